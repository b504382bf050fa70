"""Kronecker products and sums, operators given by a core, and their inverses."""

from __future__ import annotations

from collections.abc import Callable

from adaptens import Operator, hookimpl


@hookimpl
def adaptens_operators() -> dict[str, Callable[..., Operator]]:
    from .affine.expansion import AffineExpansion
    from .affine.matrices import AffineMatrices
    from .core_operator import CoreOperator
    from .lognormal.operator import LogNormalMatrices
    from .product_sum import identity, kron, kronsum, products

    return {
        "affine_expansion": AffineExpansion,
        "affine_matrices": AffineMatrices,
        "identity": identity,
        "kron": kron,
        "kronsum": kronsum,
        "lognormal_matrices": LogNormalMatrices,
        "operator_from_core": CoreOperator,
        "products": products,
    }
