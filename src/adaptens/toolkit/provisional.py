"""Names for plugin authors that are still on trial. Any release may change or drop them."""

from .._fitting.caveats import (
    caveat_subject,
    close_breaks_caveat,
    far_range_caveats,
    sampling_caveats,
)
from .._fitting.quadrature import Integrand, QuadratureRule
from .._fitting.value_range import check_norm, far_range, multiplier_bounds, optional_norm
from .._linalg.dense import frobenius, point_blocks, scale_of
from .._linalg.indices import filled, index_range
from .._linalg.rounding import EPS
from ._kernel_factor import KernelFactor
from ._listed_expansion import ListedExpansion
from ._projected_expansion import ProjectedExpansion
from ._protocols import MultiplyingBasis, NumberedBasis, PointBasis, UnboundedBasis
from ._truncation import remaining_tolerance, truncated_rows

__all__ = [
    "EPS",
    "Integrand",
    "KernelFactor",
    "ListedExpansion",
    "MultiplyingBasis",
    "NumberedBasis",
    "PointBasis",
    "ProjectedExpansion",
    "QuadratureRule",
    "UnboundedBasis",
    "caveat_subject",
    "check_norm",
    "close_breaks_caveat",
    "far_range",
    "far_range_caveats",
    "filled",
    "frobenius",
    "index_range",
    "multiplier_bounds",
    "optional_norm",
    "point_blocks",
    "remaining_tolerance",
    "sampling_caveats",
    "scale_of",
    "truncated_rows",
]
