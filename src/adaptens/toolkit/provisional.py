"""Names for plugin authors that are still on trial. Any release may change or drop them."""

from typing import TYPE_CHECKING

from .._algebra.affine_form import AffineForm
from .._algebra.kronecker_forms import form_of_sum, forms_on_one_tree
from .._algebra.like_terms import collected, likeness
from .._algebra.norms import DividedInverse
from .._algebra.symmetry import adjoint
from .._algebra.weighted_cells import Weight
from .._analysis.pointwise import ProjectingBasis
from .._caching import cached_property
from .._catalogue.constructors import built_in_basis, built_in_factor, built_in_method, operator
from .._compile import kernel_part
from .._fitting.accuracy import LOOSE, WEAK_PROOF, beyond_rounding, rounding_under_weight
from .._fitting.caveats import (
    caveat_subject,
    close_breaks_caveat,
    far_range_caveats,
    sampling_caveats,
)
from .._fitting.growth import far_growth
from .._fitting.identity import fit_identifies
from .._fitting.piecewise import piece_minima
from .._fitting.piecewise_fit import fit_in_norm, fit_record
from .._fitting.quadrature import Integrand, QuadratureRule
from .._fitting.spans import scattered
from .._fitting.value_range import check_norm, far_range, multiplier_bounds, optional_norm
from .._interfaces.factor import (
    FormDomain,
    GalerkinMatrix,
    caveats_of,
    norm_on_with_error,
    uncancelled_norm,
)
from .._interfaces.kronecker_form import KroneckerForm, KroneckerTerm
from .._interfaces.metric import Coordinates
from .._interfaces.operator import SizedImages
from .._interfaces.parametric_form import Nodes, ParametricForm
from .._interfaces.symbol import Symbol
from .._interfaces.tensors.compression import running_sum, total_support
from .._interfaces.tensors.conversion import tensor_sum
from .._interfaces.tensors.trains import Train
from .._linalg.bounds import is_multiple_of_identity, underflow_error, widened, with_hidden_skew
from .._linalg.channels import additions_in_a_row, without_parallel_channels
from .._linalg.cholesky import Cholesky
from .._linalg.dense import frobenius, left_singular, point_blocks, qr, scale_of
from .._linalg.eigenvalues import (
    eigenvalue_range,
    lapack_margin,
    least_eigenvalue,
    least_pencil_eigenvalue,
    matrix_floors,
    proved_floor,
    singular_value_range,
)
from .._linalg.error_free import two_product, two_sum
from .._linalg.factorisation import (
    Ordering,
    Solver,
    SparseLU,
    factorised,
    is_affordable,
    is_slow_to_factorise,
)
from .._linalg.indices import filled, index_range
from .._linalg.lanczos import largest_ritz_pair
from .._linalg.long_sums import multiplier
from .._linalg.matrices import (
    Matrix,
    absolute_norm,
    dense,
    diagonal,
    entries,
    is_diagonal,
    linear_combination,
    real_sparse,
    row_sum_norm,
    sparse,
    stored,
)
from .._linalg.rounding import (
    EPS,
    NEAR_UNDERFLOW,
    NEGLIGIBLE_SKEW,
    relative_rounding,
    rounded_down,
    sum_gain,
)
from .._linalg.row_truncation import remaining_tolerance, truncated_rows
from .._linalg.stability import Stability, product_from_below
from .._linalg.truncation import truncation
from .._linalg.weights import (
    exact_weight,
    reciprocal,
    weight_product,
    weight_remainder,
    weight_underflow,
)
from .._methods.certified import CertifiedMethod, Stepper, certified_iterate
from .._methods.eigen.problem import Eigenproblem, EigenStepper, RitzPairs
from .._methods.eigen.start import completed_start
from .._methods.equation import ContradictionError, Residual
from .._methods.updates import preconditioned
from .._resources import interruptibly, operations_so_far
from ._cholesky_coordinates import CholeskyCoordinates
from ._kernel_factor import KernelFactor
from ._listed_expansion import ListedExpansion
from ._parameters import Parameter
from ._projected_expansion import ProjectedExpansion
from ._protocols import (
    LinearMultiplier,
    MeasuredBasis,
    MultiplyingBasis,
    NumberedBasis,
    PointBasis,
    UnboundedBasis,
)

if TYPE_CHECKING:
    from .._fitting.boxes import BoxBounds
else:

    def __getattr__(name):
        if name != "BoxBounds":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .._fitting.boxes import BoxBounds  # it needs python-flint, which is slow to import

        return BoxBounds


__all__ = [
    "EPS",
    "LOOSE",
    "NEAR_UNDERFLOW",
    "NEGLIGIBLE_SKEW",
    "WEAK_PROOF",
    "AffineForm",
    "BoxBounds",
    "CertifiedMethod",
    "Cholesky",
    "CholeskyCoordinates",
    "ContradictionError",
    "Coordinates",
    "DividedInverse",
    "EigenStepper",
    "Eigenproblem",
    "FormDomain",
    "GalerkinMatrix",
    "Integrand",
    "KernelFactor",
    "KroneckerForm",
    "KroneckerTerm",
    "LinearMultiplier",
    "ListedExpansion",
    "Matrix",
    "MeasuredBasis",
    "MultiplyingBasis",
    "Nodes",
    "NumberedBasis",
    "Ordering",
    "Parameter",
    "ParametricForm",
    "PointBasis",
    "ProjectedExpansion",
    "ProjectingBasis",
    "QuadratureRule",
    "Residual",
    "RitzPairs",
    "SizedImages",
    "Solver",
    "SparseLU",
    "Stability",
    "Stepper",
    "Symbol",
    "Train",
    "UnboundedBasis",
    "Weight",
    "absolute_norm",
    "additions_in_a_row",
    "adjoint",
    "beyond_rounding",
    "built_in_basis",
    "built_in_factor",
    "built_in_method",
    "cached_property",
    "caveat_subject",
    "caveats_of",
    "certified_iterate",
    "check_norm",
    "close_breaks_caveat",
    "collected",
    "completed_start",
    "dense",
    "diagonal",
    "eigenvalue_range",
    "entries",
    "exact_weight",
    "factorised",
    "far_growth",
    "far_range",
    "far_range_caveats",
    "filled",
    "fit_identifies",
    "fit_in_norm",
    "fit_record",
    "form_of_sum",
    "forms_on_one_tree",
    "frobenius",
    "index_range",
    "interruptibly",
    "is_affordable",
    "is_diagonal",
    "is_multiple_of_identity",
    "is_slow_to_factorise",
    "kernel_part",
    "lapack_margin",
    "largest_ritz_pair",
    "least_eigenvalue",
    "least_pencil_eigenvalue",
    "left_singular",
    "likeness",
    "linear_combination",
    "matrix_floors",
    "multiplier",
    "multiplier_bounds",
    "norm_on_with_error",
    "operations_so_far",
    "operator",
    "optional_norm",
    "piece_minima",
    "point_blocks",
    "preconditioned",
    "product_from_below",
    "proved_floor",
    "qr",
    "real_sparse",
    "reciprocal",
    "relative_rounding",
    "remaining_tolerance",
    "rounded_down",
    "rounding_under_weight",
    "row_sum_norm",
    "running_sum",
    "sampling_caveats",
    "scale_of",
    "scattered",
    "singular_value_range",
    "sparse",
    "stored",
    "sum_gain",
    "tensor_sum",
    "total_support",
    "truncated_rows",
    "truncation",
    "two_product",
    "two_sum",
    "uncancelled_norm",
    "underflow_error",
    "weight_product",
    "weight_remainder",
    "weight_underflow",
    "widened",
    "with_hidden_skew",
    "without_parallel_channels",
]
