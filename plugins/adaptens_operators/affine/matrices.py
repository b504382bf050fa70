"""An affine family of sparse symmetric matrices, in the energy norm of its midpoint.

In that norm the midpoint matrix acts as the identity, so the condition depends on how much the
parameters change the matrix, and not on the mesh. `spectrum` proves the bounds, `energy` changes to
coordinates in which the norm is l2, and `image` applies the operator in these.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Indices,
    Integers,
    Metric,
    Preconditioner,
    Tree,
    count_operations,
    gather,
    reserve,
)
from adaptens.toolkit.provisional import EPS, KroneckerForm, Matrix, cached_property, row_sum_norm

from .energy import Energy, MidpointInverse
from .factors import as_products
from .image import MOST_FOR_A_FORM, apply_affine, on_train
from .spectrum import Pencil, spread

_WIDEST_SCALES = 1e10  # rounding is relative to the nodal values, and the scales magnify it


@final
class AffineMatrices(at.Operator):
    """The operator "affine_matrices": A_0 + sum of y_j A_j, with y_j uniform on its interval.

    It is held as S (M + sum of t_j H_j) S, where t_j is y_j mapped to [-1, 1]. The diagonal matrix
    S brings the diagonal of the midpoint matrix M near 1. Its entries are powers of two.

    Args:
        matrices: [A_0, ..., A_m], sparse, of one size, and symmetric up to rounding.
        intervals: (low, high) for each parameter.
    """

    tree = "linear"

    def __init__(self, matrices: list[Matrix], intervals: Sequence[tuple[float, float]]) -> None:
        self.bases = (
            at.basis("finite", size=matrices[0].shape[0]),
            *(at.basis("legendre", domain=ends, measure="probability") for ends in intervals),
        )
        centres, radii = _centres_and_radii(self.bases)
        given, matrices = matrices, [scipy.sparse.csr_array(0.5 * a + 0.5 * a.T) for a in matrices]
        max_abs_y = [1.0, *(np.abs(centres) + radii)]
        with np.errstate(over="ignore", invalid="ignore"):
            midpoint = sum((c * a for c, a in zip(centres, matrices[1:], strict=True)), matrices[0])
            absolute: Matrix = sum(y * abs(a) for y, a in zip(max_abs_y, matrices, strict=True))
            skew = sum(y / 2 * abs(a - a.T) for y, a in zip(max_abs_y, given, strict=True))
        # The limits leave room for products with scales and tolerances.
        if not 1e-200 < (size := row_sum_norm(absolute)) < 1e200:
            raise ArgumentError(
                f"matrices times intervals have the size {size:.3g}, which must lie between "
                "1e-200 and 1e200: choose other units"
            )
        scales = np.ldexp(1.0, np.frexp(midpoint.diagonal())[1] // 2)
        if scales.max() > _WIDEST_SCALES * scales.min():
            raise ArgumentError(
                f"matrices: the diagonal spans a factor above {_WIDEST_SCALES**2:.0e}, so rounding "
                "would hide the energy norm. Eliminate Dirichlet nodes in place of a penalty"
            )

        def scaled(matrix: Matrix) -> Matrix:
            return scipy.sparse.csr_array(matrix * (1 / scales) * (1 / scales[:, None]))

        terms = [scaled(h * a) for h, a in zip(radii, matrices[1:], strict=True)]
        summands = len(matrices) + int(np.diff(absolute.indptr).max())
        # In unit roundoffs. Dropping the skew part is an error of the same kind.
        rounding = summands * row_sum_norm(scaled(absolute))
        rounding += row_sum_norm(scaled(skew)) / (EPS / 2)
        pencil = Pencil(scaled(midpoint), 2 * EPS * rounding)
        variation = spread(pencil, terms, scales)

        self._matrices, self._scales = [pencil.midpoint, *terms], scales
        self._norms = np.array([1.0, *variation.norms]) / (1 - pencil.factor_error)
        self._bounds = Bounds(
            lower=1 - variation.radius, upper=1 + variation.radius, symmetric=True
        )
        self._energy = Energy(pencil, scales, rounding)

    def bounds(self) -> Bounds:
        return self._bounds

    def metric(self) -> Metric:
        return self._energy

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return (
            MidpointInverse(self._energy) if not metric.is_l2 else self.shifted_inverse(0, metric)
        )

    def shifted_inverse(self, shift: float, metric: Metric) -> Preconditioner | None:
        """The inverse of the midpoint matrix plus shift * I."""
        midpoint = self._factor(0) + shift * at.factor("identity", self.bases[0])
        return at.kron({0: midpoint}, self.bases).inverse(metric)

    def _factor(self, j: int) -> at.Factor:
        matrix = self._matrices[j] * self._scales * self._scales[:, None]
        return at.factor("matrix", self.bases[0], matrix=matrix)

    @cached_property
    def _products(self) -> at.Operator:
        return as_products([self._factor(j) for j in range(len(self.bases))], self.bases)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self._products.kronecker_form(tree) if len(self.bases) <= MOST_FOR_A_FORM else None

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        energy = self._energy
        z = energy.from_solution(on_train(v, self.bases))
        tol /= energy.at_most(1.0)
        image = apply_affine(z, self._norms, self._images, tol, energy.residual_frame)
        return Approximation(image.tensor.to(v.format), energy.at_most(image.error))

    def _images(
        self, indices: Indices, frame: Array, ranks: Integers, tolerances: Array
    ) -> list[Coefficients]:
        """C^-1 H_j C^-T frame, exactly: from the norm's coordinates to the dual norm's."""
        factor, nodes = self._energy.factor, self.bases[0].first(self._matrices[0].shape[0])
        reserve(4 * len(nodes) * int(ranks.sum()), "the images of a frame")
        nodal = factor.transposed_solve(gather(indices, frame, nodes))
        images = []
        for matrix, rank in zip(self._matrices, ranks.tolist(), strict=True):
            count_operations(2 * matrix.nnz * rank)
            images.append(Coefficients(nodes, factor.solve(matrix @ nodal[:, :rank])))
        return images


def _centres_and_radii(bases: tuple[at.Basis, ...]) -> tuple[Array, Array]:
    low, high = np.array([basis.domain for basis in bases[1:]]).reshape(-1, 2).T
    return low / 2 + high / 2, high / 2 - low / 2
