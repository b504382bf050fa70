"""What a plugin may use besides the names in `adaptens`. Our own plugins use nothing else."""

from .._algebra.factors import Identity
from .._algebra.symmetry import sum_bounds
from .._algebra.term_by_term import apply_terms
from .._checks import (
    call_with_options,
    integer,
    interval,
    mode_count,
    real_array,
    real_number,
)
from .._compile import kernel
from .._errors import ArgumentError, ArgumentTypeError
from .._fitting.kernel_fit import fit_kernel
from .._fitting.kernel_fit_operator import KernelFit
from .._fitting.legendre import gauss, legendre_values
from .._fitting.piecewise import PiecewisePolynomial
from .._fitting.piecewise_fit import fit_piecewise
from .._fitting.user_function import UserFunction
from .._interfaces.basis import Expansion
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Eigenspace
from .._interfaces.method import Iterate
from .._interfaces.metric import Metric, Preconditioner
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.compression import accumulate, coarsened, largest_rank, recompressed
from .._interfaces.tensors.conversion import (
    network_of,
    padded,
    supports,
    tensor_from_columns,
    tensor_from_network,
)
from .._interfaces.tensors.frames import (
    frames_of,
    operator_core,
    singular_frames,
    with_frames,
    with_images,
)
from .._linalg.bounds import Bounds
from .._linalg.dense import svd
from .._linalg.exponential_sum import exponential_sum
from .._linalg.indices import add_blocks, gather, locate, union
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.plain import Placement
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._methods.equation import Equation
from .._resources import count_operations, parallel_map, reserve, thread_count
from .._types import Array, Indices, Integers, Mask
from ._compressible import CompressibleFactor
from ._quadrature_expansion import QuadratureExpansion

__all__ = [
    "Approximation",
    "ArgumentError",
    "ArgumentTypeError",
    "Array",
    "Bounds",
    "Coefficients",
    "CompressibleFactor",
    "Eigenspace",
    "Equation",
    "Expansion",
    "Identity",
    "Indices",
    "Integers",
    "Iterate",
    "KernelFit",
    "Mask",
    "Metric",
    "Network",
    "PerMode",
    "PiecewisePolynomial",
    "Placement",
    "Preconditioner",
    "QuadratureExpansion",
    "Scale",
    "Tree",
    "UserFunction",
    "accumulate",
    "add_blocks",
    "apply_terms",
    "call_with_options",
    "coarsened",
    "count_operations",
    "exponential_sum",
    "fit_kernel",
    "fit_piecewise",
    "frames_of",
    "gather",
    "gauss",
    "integer",
    "interval",
    "kernel",
    "largest_rank",
    "legendre_values",
    "locate",
    "mode_count",
    "network_of",
    "operator_core",
    "padded",
    "parallel_map",
    "real_array",
    "real_number",
    "recompressed",
    "reserve",
    "singular_frames",
    "sum_bounds",
    "supports",
    "svd",
    "tensor_from_columns",
    "tensor_from_network",
    "thread_count",
    "union",
    "with_frames",
    "with_images",
]
