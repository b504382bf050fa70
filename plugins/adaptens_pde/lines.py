"""The variables of a differential operator, and what the norm needs to know of each.

The norm's square is a sum of one *energy* for each variable, plus a multiple of the squared L2
norm. The energy of v is ||dv/dx||^2 for a `Line`, a variable with terms of second order, and 0 for
any other. A frame, (n, r), holds the coefficients of r functions on n indices. A *full* frame has a
row for each label from 0 on.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, final

import numpy as np

from adaptens import Basis, Operator
from adaptens.toolkit import Array, Eigenspace, Indices, Mask, count_operations
from adaptens.toolkit.provisional import EPS, FormDomain, filled, index_range, operator

from .polynomials import eigenpairs, rounded_count


def full_frame(indices: Indices, frame: Array, least: int = 0) -> Array:
    """The frame with a row for every label, and at least `least` rows. Do not write to it."""
    return filled(indices, frame, 0, max(int(indices[-1, 0]) + 1, least))


def with_rows(full: Array, count: int) -> Array:
    """The full frame, continued by zeros if it has fewer rows."""
    return full_frame(index_range(0, len(full)), full, count)


@dataclass(frozen=True)
class Variable:
    """A mode that is not differentiated, such as a finite one or a parameter."""

    @property
    def poincare(self) -> float:
        """A mu with mu ||v||^2 <= the energy of v."""
        return 0.0

    def energies(self, indices: Indices, frame: Array) -> Array:
        """The energy of each column."""
        return np.zeros(frame.shape[1])

    def largest_energy(self, indices: Indices) -> float:
        """A bound of the energy of a unit vector on these indices."""
        return 0.0

    def diagonal(self, indices: Indices) -> Array:
        """The entries of a diagonal matrix that lies below the energy."""
        return np.zeros(len(indices))

    def below_energy(self, indices: Indices, frame: Array) -> tuple[Array, Array]:
        """The eigenvalues of a matrix below the energy, and the frame in its eigenvectors."""
        return self.diagonal(indices), frame

    def admitted(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        """The L2 projection on the functions that meet the boundary conditions."""
        return indices, frame

    def violation(self, indices: Indices, frame: Array) -> float:
        """The squared Frobenius norm of what `admitted` takes away."""
        return 0.0

    def contractions(self, indices: Indices, frame: Array, others: float) -> Array:
        """What dropping each row would cost, if the other variables have the energy `others`."""
        return np.linalg.norm(frame, axis=1) * np.sqrt(self.diagonal(indices) + others)  # type: ignore[no-any-return]

    def coarsened(self, indices: Indices, frame: Array, keep: Mask) -> tuple[Indices, Array]:
        """The frame with those rows of `contractions` that `keep` marks, or else its largest."""
        keep = keep if keep.any() else np.arange(len(keep)) == np.abs(frame[:, 0]).argmax()
        return indices[keep], frame[keep]


@dataclass(frozen=True)
class Line(Variable, FormDomain):
    """A variable that is differentiated.

    Attributes:
        length: That of the domain, or on the real line the scale of the basis.
        max_count: The most members that a preconditioner works with.
    """

    basis: Basis
    length: float
    max_count: ClassVar[int] = 2560  # the dense eigenvectors then take 50 MiB

    @property
    def neumann(self) -> tuple[bool, bool]:
        """For each end, whether functions need not vanish there."""
        return False, False

    @abstractmethod
    def derivative(self, full: Array) -> Array:
        """d/dx of a full frame."""

    def without_outflow(self, flux: Array) -> Array:
        """The nearest full frame that vanishes at the Neumann ends."""
        return flux

    def energies(self, indices: Indices, frame: Array) -> Array:
        return np.square(self.derivative(full_frame(indices, frame))).sum(axis=0)  # type: ignore[no-any-return]

    def trial_functions(self, count: int) -> Array:
        """A basis of what the first members span of the domain, with well-conditioned slopes."""
        return np.eye(count)

    def eigenspace(self, count: int) -> Eigenspace | None:
        """The Ritz pairs of -d^2/dx^2 among the first members, if there is a quick way to them."""
        return None

    def energy_floor(self, count: int) -> tuple[Array, float]:
        """A matrix on the first members and a number for all others, that lie below the energy."""
        values = self.diagonal(index_range(0, count + 1))
        return np.diag(values[:-1]), float(values[-1])

    def least_count(self, modes: int, accuracy: float) -> float:
        """How many members any solution needs in so many variables, however smooth the data."""
        return 0.0

    def members(self, indices: Indices) -> tuple[Indices, Array]:
        return indices, np.eye(len(indices))

    def dual_norm(self, indices: Indices, frame: Array) -> float:
        values, coordinates = self.below_energy(indices, frame)
        return math.sqrt(np.square(coordinates).sum(axis=1) @ (1 / (1 + values)))

    def measured(self, formal: Operator) -> Operator:
        return operator("differential", formal=formal)


@final
@dataclass(frozen=True)
class Advected(Variable):
    """A variable with terms of first order alone. It keeps its line's ends, but has no energy."""

    line: Line

    def admitted(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        return self.line.admitted(indices, frame)

    def violation(self, indices: Indices, frame: Array) -> float:
        return self.line.violation(indices, frame)

    def contractions(self, indices: Indices, frame: Array, others: float) -> Array:
        return self.line.contractions(indices, frame, others)

    def coarsened(self, indices: Indices, frame: Array, keep: Mask) -> tuple[Indices, Array]:
        return self.line.coarsened(indices, frame, keep)


@final
@dataclass(frozen=True)
class Circle(Line):
    """Periodic functions on "fourier", where the energy is diagonal."""

    def _frequencies(self, labels: Array) -> Array:
        return 2 * math.pi / self.length * ((labels + 1) // 2)

    def derivative(self, full: Array) -> Array:
        full = with_rows(full, len(full) | 1)  # so that the last cosine has its sine
        count_operations(full.size)
        rates = self._frequencies(np.arange(1.0, len(full), 2))[:, None]
        slopes = np.zeros_like(full)
        slopes[1::2], slopes[2::2] = rates * full[2::2], -rates * full[1::2]
        return slopes

    def diagonal(self, indices: Indices) -> Array:
        return self._frequencies(indices[:, 0].astype(np.float64)) ** 2

    def largest_energy(self, indices: Indices) -> float:
        return float(self.diagonal(indices[-1:])[0])

    def eigenspace(self, count: int) -> Eigenspace:
        return Eigenspace(index_range(0, count), None, self.diagonal(index_range(0, count)))


@final
@dataclass(frozen=True)
class RealLine(Line):
    """The line under "hermite_functions". If it is `confined`, the energy also holds ||x v||^2."""

    confined: bool = False
    max_count: ClassVar[int] = 960  # "multiply" takes 1025 members, and slopes have a few more

    @property
    def poincare(self) -> float:
        return float(self.confined)  # Heisenberg's inequality

    def _ladder(self, full: Array, sign: float) -> Array:
        """(lowering + sign * raising) / sqrt(2), which is d/dt for -1, and t = x / scale for 1."""
        count_operations(4 * full.size)
        beta = np.sqrt(np.arange(1, len(full) + 1) / 2)[:, None]
        image = np.zeros((len(full) + 1, full.shape[1]))
        image[1:] = sign * beta * full
        image[:-2] += beta[:-1] * full[1:]
        return image

    def derivative(self, full: Array) -> Array:
        return self._ladder(full, -1.0) / self.length

    def energies(self, indices: Indices, frame: Array) -> Array:
        energies = super().energies(indices, frame)
        if self.confined:
            moments = self.length * self._ladder(full_frame(indices, frame), 1.0)
            energies += np.square(moments).sum(axis=0)
        return energies

    def largest_energy(self, indices: Indices) -> float:
        weight = max(self.length**-2, self.confined * self.length**2)
        return weight * (2 * int(indices[-1, 0]) + 1)

    def below_energy(self, indices: Indices, frame: Array) -> tuple[Array, Array]:
        if self.confined:
            return super().below_energy(indices, frame)
        vectors, values = _below_slopes(rounded_count(1.5 * indices[-1, 0] + 16))
        count_operations(2 * len(values) * frame.size)
        return values / self.length**2, vectors[indices[:, 0]].T @ frame

    def diagonal(self, indices: Indices) -> Array:
        if not self.confined:  # -d^2/dx^2 alone has a continuous spectrum from 0 on
            return np.zeros(len(indices))
        # The energy is at least ratio * (2 n + 1), and at least 1. So it is at least their mean.
        ratio = min(self.length**2, self.length**-2)
        share = (1 + ratio) / 2
        return share * ratio * (2.0 * indices[:, 0] + 1) + (1 - share)


@lru_cache(maxsize=8)
def _below_slopes(count: int) -> tuple[Array, Array]:
    """Eigenpairs of the squared norm of those rows of d/dt that hold only the first members."""
    n = np.arange(count, dtype=np.float64)
    diagonal = (n + np.where(n < count - 2, n + 1, 0.0)) / 2
    vectors, values = eigenpairs(diagonal, -np.sqrt(n[1:-1] * n[2:]) / 2)
    return vectors, np.maximum(values - 4 * (count + 8) * EPS * values.max(), 0.0)  # for rounding
