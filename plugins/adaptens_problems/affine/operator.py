"""The operator and the load of the problem "affine"."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import final

import numpy as np
from scipy import sparse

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
    Network,
    Preconditioner,
    Tree,
    count_operations,
    gather,
    padded,
    reserve,
    tensor_from_network,
)
from adaptens.toolkit.provisional import EPS, Matrix

from ..expansions.sweep import apply_affine, on_train
from ..expansions.train import ROOT_THIRD
from .energy import Energy, MidpointInverse
from .spectrum import Pencil, row_sum, spread

_WIDEST_SCALES = 1e10


@final
class AffineMatrices(at.Operator):
    """S (M + sum of t_j H_j) S, where t_j is y_j mapped to [-1, 1] and S is diagonal.

    S brings the diagonal of the midpoint matrix M near 1. Its entries are powers of two.
    """

    tree = "linear"

    def __init__(self, matrices: list[Matrix], intervals: Sequence[tuple[float, float]]) -> None:
        self.bases = (
            at.basis("finite", size=matrices[0].shape[0]),
            *(at.basis("legendre", domain=ends, measure="probability") for ends in intervals),
        )
        centres, radii = _centres_and_radii(self.bases)
        given, matrices = matrices, [sparse.csr_array(0.5 * a + 0.5 * a.T) for a in matrices]
        reach = [1.0, *(np.abs(centres) + radii)]
        with np.errstate(over="ignore", invalid="ignore"):
            midpoint = sum((c * a for c, a in zip(centres, matrices[1:], strict=True)), matrices[0])
            gross: Matrix = sum(y * abs(a) for y, a in zip(reach, matrices, strict=True))
            skew = sum(y / 2 * abs(a - a.T) for y, a in zip(reach, given, strict=True))
        if not 1e-200 < (size := row_sum(gross)) < 1e200:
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
            return sparse.csr_array(matrix * (1 / scales) * (1 / scales[:, None]))

        terms = [scaled(h * a) for h, a in zip(radii, matrices[1:], strict=True)]
        longest = len(matrices) + int(np.diff(gross.indptr).max())
        # In unit roundoffs. Dropping the skew part is an error of the same kind.
        rounding = longest * row_sum(scaled(gross)) + row_sum(scaled(skew)) / (EPS / 2)
        pencil = Pencil(scaled(midpoint), 2 * EPS * rounding)
        found = spread(pencil, terms, scales)

        self._matrices = [pencil.midpoint, *terms]
        self._norms = np.array([1.0, *found.norms]) / (1 - pencil.doubt)
        self._bounds = Bounds(lower=1 - found.radius, upper=1 + found.radius, symmetric=True)
        self._energy = Energy(pencil, scales, rounding)

    def bounds(self) -> Bounds:
        return self._bounds

    def metric(self) -> Metric:
        return self._energy

    def preconditioner(self) -> Preconditioner:
        return MidpointInverse(self._energy)

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        energy = self._energy
        z = energy.from_solution(on_train(v, self.bases))
        tol /= energy.at_most(1.0)
        found = apply_affine(z, self._norms, self._images, tol, energy.residual_frame)
        return Approximation(found.tensor.to(v.format), energy.at_most(found.error))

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


def affine_load(vectors: Array, bases: tuple[at.Basis, ...]) -> at.Tensor:
    """vectors[0] + sum of y_j vectors[j], or vectors[0] if that is all."""
    nodes, count = bases[0].first(vectors.shape[1]), len(vectors)
    radii = _centres_and_radii(bases[:count])[1]
    mean = _mean_load(vectors, bases[:count])
    frame = np.column_stack([mean, ROOT_THIRD * radii * vectors[1:].T])
    # Edge k carries the finished terms first, and then those of the later parameters.
    cores = [np.zeros((rank, 2, rank - 1)) for rank in range(count, 1, -1)]
    for core in cores:
        core[0, 0, 0] = core[1, 1, 0] = 1.0
        core[2:, 0, 1:] = np.eye(len(core) - 2)
    arrays = [frame, *[np.eye(2)] * (count - 1), *(cores or [np.ones((1, 1))])]
    indices = [nodes, *(basis.first(2) for basis in bases[1:count])]
    network, format = Network(Tree.linear(count), arrays), at.format("ht", tree="linear")
    return padded(tensor_from_network(bases[:count], indices, network, format), bases)


def _mean_load(vectors: Array, bases: tuple[at.Basis, ...]) -> Array:
    """The load at the midpoint. Entries that cancel far below the load's size are done exactly."""
    centres, radii = _centres_and_radii(bases)
    mean, slopes = vectors[0] + centres @ vectors[1:], np.abs(vectors[1:])
    exact = [(Fraction(own.domain[0]) + Fraction(own.domain[1])) / 2 for own in bases[1:]]
    for node in np.flatnonzero(np.abs(centres) @ slopes > 8 * (np.abs(mean) + radii @ slopes)):
        entries = map(Fraction, vectors[:, node].tolist())
        mean[node] = float(sum(c * b for c, b in zip([Fraction(1), *exact], entries, strict=True)))
    return np.asarray(mean)


def _centres_and_radii(bases: tuple[at.Basis, ...]) -> tuple[Array, Array]:
    low, high = np.array([basis.domain for basis in bases[1:]]).reshape(-1, 2).T
    return low / 2 + high / 2, high / 2 - low / 2
