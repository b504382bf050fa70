"""Galerkin matrices of the wavelet factors.

`apply` refines its tree until the image's tail meets a tolerance. A Galerkin matrix needs no tail:
on a tree that holds all its members, the coefficients are exact without any refinement.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from adaptens.toolkit import Array, Coefficients, Indices
from adaptens.toolkit.provisional import GalerkinMatrix

from .projection import ROUNDING, Projection


def galerkin_matrix(
    indices: Indices, projected: Callable[[Array], Projection], guaranteed: bool = True
) -> GalerkinMatrix:
    """`projected` maps a frame on `indices` to its image, projected on the frame's own tree."""

    def image(block: slice) -> Coefficients:
        units = np.eye(len(indices), len(indices[block]), -block.start)
        exact = projected(units).within(0.0, guaranteed)
        # Vanishing moments leave rounding in place of zeros, which would make the matrix dense.
        sizes = np.abs(exact.values)
        values = np.where(sizes > ROUNDING * sizes.max(axis=0), exact.values, 0.0)
        return Coefficients(exact.indices, values, 0.0, exact.defect, guaranteed)

    return GalerkinMatrix.from_images(indices, image)
