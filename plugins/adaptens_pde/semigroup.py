"""The inverse of a Kronecker sum that is not symmetric, as a preconditioner.

A^-1 r is the integral of exp(-t A) r over t > 0, and exp(-t A) is the Kronecker product of one
matrix exponential a mode. The integral is taken by the trapezoidal rule in log(t). The nodes of
one *chain* are t, 4 t, 16 t, ..., whose exponentials follow from each other by squaring. How many
chains it takes depends on how sharp the fronts are that convection carries, so their number is
doubled until the sum settles. No eigenvector of A is used: these are nearly parallel.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens import Factor, Tensor
from adaptens.toolkit import (
    Array,
    Eigenspace,
    Indices,
    Metric,
    PerMode,
    Preconditioner,
    count_operations,
    frames_of,
    recompressed,
    with_frames,
)
from adaptens.toolkit.provisional import dense, running_sum

from .factors import Differential
from .sections import Section

_STEP = math.log(4)
_MOST_CHAINS = 256  # beyond this, iterating with a rougher inverse is the cheaper way
_LARGEST_MATRIX = 1024  # rows, for a mode that is not differentiated


@final
@dataclass(frozen=True, eq=False)
class _Mode:
    """One mode's term of the sum, and its frame, on a section.

    Attributes:
        least: The least eigenvalue of the term's symmetric part.
        matrix: The term less that number, so that no exponential grows. None stands for 0.
    """

    section: Section
    coordinates: Array
    least: float
    matrix: Array | None

    @staticmethod
    def of(factor: Factor | None, indices: Indices, frame: Array, accuracy: float) -> _Mode:
        if isinstance(factor, Differential):
            section = factor.section(indices, frame, accuracy)
        elif factor and (factor.basis.size or len(indices)) <= _LARGEST_MATRIX:
            rows = factor.basis.first(factor.basis.size) if factor.basis.size else indices
            matrix = dense(factor.galerkin_matrix(rows, 1e-9 * factor.norm_on(rows)).matrix)
            section = Section(Eigenspace(rows, None, np.zeros(len(rows))), matrix)
        else:
            mean = factor.bounds().center if factor else 0.0
            return _Mode(Section(Eigenspace(indices, None, np.zeros(1))), frame, mean, None)
        matrix = section.matrix()
        count_operations(2 * len(matrix) ** 3)
        # The first members decide the least eigenvalue, and the last would round it away.
        first = np.argsort(section.space.values, kind="stable")[: _LARGEST_MATRIX // 4]
        head = matrix[np.ix_(first, first)] if section.space.vectors is not None else matrix
        least = float(np.linalg.eigvalsh(head + head.T)[0]) / 2
        matrix -= least * np.eye(len(matrix))
        return _Mode(section, section.coordinates(indices, frame), least, matrix)

    @property
    def spread(self) -> float:
        """A bound of the norm of `matrix`."""
        return 0.0 if self.matrix is None else float(np.abs(self.matrix).sum(axis=1).max())

    def evolved(self, t: float) -> Iterator[tuple[Indices, Array]]:
        """The frame at the times 0, t, 4 t, 16 t, ..., where t * spread is small."""
        yield (start := self.section.frame(self.coordinates))
        while self.matrix is None:
            yield start
        # The exponential less the identity, which keeps the digits of the slow decays.
        step = -t * self.matrix
        change = step + step @ (step / 2 + step @ step / 6)
        while True:
            yield self.section.frame(self.coordinates + change @ self.coordinates)
            count_operations(4 * len(change) ** 3)
            for _ in range(2):
                change = 2 * change + change @ change


@final
class SemigroupInverse(Preconditioner):
    """The inverse of shift * I + the sum of factors[i] on mode i, which is about >= `lowest`."""

    def __init__(
        self, shift: float, factors: Mapping[int, Factor], lowest: float, metric: Metric
    ) -> None:
        self._shift, self._factors, self._lowest, self._metric = shift, factors, lowest, metric
        self.exact = all(
            isinstance(F, Differential) or (F.basis.size or math.inf) <= _LARGEST_MATRIX
            for F in factors.values()
        )

    @staticmethod
    def least_ritz_value(factor: Factor) -> float:
        """About the least eigenvalue of the factor's symmetric part."""
        rows = factor.basis.first(16)
        return _Mode.of(factor, rows, np.eye(len(rows), 1), 0.1).least

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        metric, accuracy = self._metric, max(accuracy, 1e-15)
        r = recompressed(r, tol * self._lowest * metric.embedding).tensor
        factors = PerMode.of(map(self._factors.get, range(len(r.bases))), key=lambda F: F)
        modes = PerMode.zip(factors, frames_of(r)).map(
            lambda job: _Mode.of(job[0], job[1][0], job[1][1], accuracy), parallel=True
        )
        least, spread = modes.counts() @ [(mode.least, mode.spread) for mode in modes.distinct]
        low = max(self._shift + least, self._lowest / 2)
        first, last = math.sqrt(accuracy) / (low + spread) / 4, math.log(4 / accuracy) / low
        nodes = math.ceil(math.log(last / first) / _STEP) + 1
        share = tol / 2 / math.sqrt(nodes)

        def chain(offset: float) -> Tensor:
            """The rule with the nodes first * 4^(offset + k). Those below merge into t = 0."""
            times = first * 4.0 ** (offset + np.arange(nodes))
            weights = _STEP * np.r_[times[0] / 3, times * np.exp(-low * times)]
            frames = zip(*(mode.evolved(times[0]) for mode in modes.distinct), strict=False)
            terms = (
                metric.recompress(with_frames(r, PerMode(evolved, modes.kind)) * weight, share)
                for weight, evolved in zip(weights.tolist(), frames, strict=False)
            )
            total = running_sum(terms, lambda part, *_: metric.recompress(part, share))
            return metric.recompress(total, tol / 4)

        total, count = chain(0.0), 1
        while count < _MOST_CHAINS:
            between = (chain((k + 0.5) / count) / count for k in range(count))
            other = running_sum(between, lambda part, *_: metric.recompress(part, tol / 4))
            change = metric.norm(other - total) / 2
            total, count = metric.recompress((total + other) / 2, tol / 4), 2 * count
            # Halving the step squares the error in the end. The power 1.5 allows for less.
            if change <= max(accuracy ** (2 / 3) * metric.norm(total), 2 * tol):
                break
        return metric.recompress(total, 0.7 * tol)
