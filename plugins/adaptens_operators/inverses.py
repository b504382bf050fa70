"""Approximate inverses of Kronecker products and Kronecker sums, as preconditioners.

A product is inverted factor by factor, on each mode's frame, (n, r). The inverse of a sum is
approximated by a short sum of Kronecker products of matrix exponentials. Both act on the frames
alone. No error bound rests on them, so their constants affect only the cost of a solve. Throughout,
`lowest` is a lower bound of the operator's spectrum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TypeVar, final

import numpy as np

from adaptens import Factor, Tensor
from adaptens.toolkit import (
    Array,
    Eigenspace,
    Identity,
    Indices,
    Metric,
    PerMode,
    Preconditioner,
    Scale,
    count_operations,
    exponential_sum,
    frames_of,
    gather,
    recompressed,
    with_frames,
)
from adaptens.toolkit.provisional import running_sum

from .galerkin import galerkin_space
from .products import Term

T = TypeVar("T")


def _by_mode(r: Tensor, values: dict[int, T]) -> PerMode[T | None]:
    return PerMode.of((values.get(mode) for mode in range(len(r.bases))), key=lambda value: value)


def _probe(factor: Factor) -> tuple[Indices, Array]:
    """The smallest frame, with which to ask a factor whether it offers an operation."""
    return factor.basis.first(1), np.ones((1, 1))


def _truncated_residual(r: Tensor, accuracy: float, tol: float, lowest: float) -> Tensor:
    """r with lower ranks, so that the inverse costs less.

    The inverse may magnify what is dropped by 1 / lowest, and what is kept not at all. So a cut
    relative to ||r|| could drop the whole error, while the cut that is always safe keeps high
    ranks. The geometric mean of the two is the compromise.
    """
    coarse, safe = accuracy / 4 * r.norm(), tol * lowest
    return recompressed(r, min(coarse, math.sqrt(coarse) * math.sqrt(safe))).tensor


def _can_diagonalise(factor: Factor) -> bool:
    return factor.diagonalise(*_probe(factor), 0.5) is not None


@final
class KronInverse(Preconditioner):
    """The inverse of weight * kron(factors)."""

    exact = True

    def __init__(self, weight: float, factors: dict[int, Factor], lowest: float) -> None:
        self._weight, self._factors, self._lowest = weight, factors, lowest

    @staticmethod
    def of(terms: Sequence[Term]) -> KronInverse | None:
        """None unless the terms are one product of definite factors that can solve."""
        weight, product = terms[0]
        if len(terms) > 1 or not weight or product.bounds().norm == math.inf:
            return None
        for factor, _ in product.distinct:
            definite = factor.bounds().lower > 0 or factor.bounds().upper < 0
            if not definite or factor.solve(*_probe(factor)) is None:
                return None
        factors = dict(zip(product.modes, product.factors, strict=True))
        return KronInverse(weight, factors, max(product.bounds().scaled(weight).lower, 0.0))

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        def solved(job: tuple[Factor | None, tuple[Indices, Array]]) -> tuple[Indices, Array]:
            return (job[0] and job[0].solve(*job[1])) or job[1]

        r = _truncated_residual(r, accuracy, tol, self._lowest)
        frames = PerMode.zip(_by_mode(r, self._factors), frames_of(r)).map(solved)
        return with_frames(r, frames).scaled(Scale.of(1.0) / self._weight)


@final
class KronsumInverse(Preconditioner):
    """The inverse of shift * I + the sum of weights[i] * factors[i] on mode i.

    As 1 / t is near a sum of w_k exp(-a_k t), the inverse is near a sum of Kronecker products of
    matrix exponentials. These are diagonal in each factor's eigenvectors.
    """

    def __init__(
        self, shift: float, terms: dict[int, tuple[float, Factor]], lowest: float, metric: Metric
    ) -> None:
        self._shift, self._terms, self._lowest, self._metric = shift, terms, lowest, metric
        self.exact = all(map(_can_diagonalise, {factor for _, factor in terms.values()}))

    @staticmethod
    def of(terms: Sequence[Term], metric: Metric) -> KronsumInverse | None:
        """None unless the terms are a positive definite Kronecker sum of symmetric factors."""
        if any(len(product.modes) > 1 for _, product in terms):
            return None
        shift = sum(weight for weight, product in terms if not product.modes)
        by_mode = {p.modes[0]: (weight, p.factors[0]) for weight, p in terms if p.modes}
        lowest = shift + sum(f.bounds().scaled(w).lower for w, f in by_mode.values())
        for factor in {factor for _, factor in by_mode.values()}:
            bounds = factor.bounds()
            if not (bounds.symmetric and (bounds.norm < math.inf or _can_diagonalise(factor))):
                return None
        return KronsumInverse(shift, by_mode, lowest, metric) if lowest > 0 else None

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        def diagonalised(
            job: tuple[tuple[float, Factor] | None, tuple[Indices, Array]],
        ) -> tuple[Eigenspace, Array]:
            """The mode's eigenpairs, and its frame in their coordinates."""
            (weight, factor), (indices, frame) = job[0] or (0.0, Identity(r.bases[0])), job[1]
            # Together, the Galerkin matrices move the spectrum by at most a tenth of `lowest`.
            space = factor.diagonalise(indices, frame, accuracy) or galerkin_space(
                factor, indices, frame, 0.1 * self._lowest / abs(weight) / len(self._terms)
            )
            frame = gather(indices, frame, space.indices)
            if space.vectors is not None:
                count_operations(2 * space.vectors.size * frame.shape[1])
                frame = space.vectors.T @ frame
            return Eigenspace(space.indices, space.vectors, weight * space.values), frame

        if self._metric.is_l2:
            r = _truncated_residual(r, accuracy, tol, self._lowest)
        else:  # an l2 error e of r moves the result by about e / (lowest * embedding)
            r = recompressed(r, tol * self._lowest * self._metric.embedding).tensor
        modes = PerMode.zip(_by_mode(r, self._terms), frames_of(r)).map(diagonalised, parallel=True)
        ranges = np.array([(space.values.min(), space.values.max()) for space, _ in modes.distinct])
        low, high = self._shift + modes.counts() @ ranges
        # Eigenvalues below 1e-16 of the largest are lost in rounding.
        low = max(low, 1e-16 * high)
        weights, rates = exponential_sum(low, high, accuracy / 2)

        def exponential(mode: tuple[Eigenspace, Array], rate: float) -> tuple[Indices, Array]:
            space, frame = mode
            # The least eigenvalue goes into the weight, so that no exponential exceeds 1. The cap
            # keeps the squares of the entries from underflowing.
            decay = np.minimum(rate * (space.values - space.values.min()), 300)
            frame = np.exp(-decay)[:, None] * frame
            if space.vectors is None:
                return space.indices, frame
            count_operations(2 * space.vectors.size * frame.shape[1])
            return space.indices, space.vectors @ frame

        # Truncation errors are far from aligned, so they count in squares. The terms take tol / 2,
        # the partial sums as much, and the last cut 0.7 tol: their squares add up to about tol^2.
        truncated, share = self._metric.recompress, tol / 2 / math.sqrt(len(weights))
        terms = (
            truncated(
                with_frames(r, modes.map(partial(exponential, rate=rate)))
                * (weight * math.exp(-rate * low)),
                share,
            )
            for weight, rate in zip(weights[::-1], rates[::-1], strict=True)
        )
        return truncated(running_sum(terms, lambda total, *_: truncated(total, share)), 0.7 * tol)
