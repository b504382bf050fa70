"""What a plugin may use besides the names in `adaptens`. Our own plugins use nothing else."""

from ._algebra.compressible import CompressibleFactor
from ._algebra.factors import Identity
from ._algebra.operators import apply_terms
from ._algebra.quadrature_expansion import QuadratureExpansion
from ._algebra.symmetry import sum_bounds
from ._checks import (
    call_with_options,
    integer,
    interval,
    mode_count,
    real_array,
    real_number,
)
from ._compile import kernel
from ._data.exponential_sum import exponential_sum
from ._data.kernel_fit import fit_kernel
from ._data.kernel_fit_operator import KernelFit
from ._data.legendre import gauss, legendre_values
from ._data.piecewise import PiecewisePolynomial
from ._data.piecewise_fit import fit_piecewise
from ._data.user_function import UserFunction
from ._errors import ArgumentError, ArgumentTypeError
from ._interfaces.basis import Expansion
from ._interfaces.bounds import Bounds
from ._interfaces.coefficients import Coefficients
from ._interfaces.factor import Eigenspace
from ._interfaces.method import Iterate
from ._interfaces.metric import Metric, Preconditioner
from ._interfaces.rhs import Approximation
from ._resources import count_operations, parallel_map, reserve, thread_count
from ._solvers.equation import Equation
from ._tensors.compression import accumulate, coarsened, largest_rank, recompressed
from ._tensors.conversion import (
    network_of,
    padded,
    supports,
    tensor_from_columns,
    tensor_from_network,
)
from ._tensors.dense import svd
from ._tensors.frames import frames_of, operator_core, singular_frames, with_frames, with_images
from ._tensors.indices import add_blocks, gather, locate, union
from ._tensors.network import Network
from ._tensors.per_mode import PerMode
from ._tensors.plain import Placement
from ._tensors.scale import Scale
from ._tensors.tree import Tree
from ._types import Array, Indices, Integers, Mask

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
