"""Finite sections of a differential factor, for preconditioners. No bound depends on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, final

import numpy as np
import scipy

from adaptens.toolkit import Array, Eigenspace, Indices, count_operations, gather, reserve, svd
from adaptens.toolkit.provisional import EPS, GalerkinMatrix, index_range, interruptibly

from .lines import Line, with_rows
from .polynomials import rounded_count
from .words import FLUX, POTENTIAL, Word, is_number

# The growth of the degree from a residual to its correction. More reaches the final degree in fewer
# steps, but makes each of them larger.
_GROWTH = 1.3
_KEPT_SECTIONS = 6  # each holds a dense matrix, so this trades memory against recomputing
# Up to this count, a section grows until it resolves its solution. A rough one never is resolved,
# so beyond it the iteration decides whether more members pay.
_LARGEST_TRIAL = 400


@final
@dataclass(frozen=True, eq=False)
class Section:
    """A factor in the vectors of `space`: the diagonal matrix of its values, plus `rest`."""

    space: Eigenspace
    rest: Array | None = None

    def coordinates(self, indices: Indices, frame: Array) -> Array:
        """Those of the frame's projection on the space."""
        frame, vectors = gather(indices, frame, self.space.indices), self.space.vectors
        count_operations(0 if vectors is None else 2 * vectors.size * frame.shape[1])
        return frame if vectors is None else vectors.T @ frame

    def frame(self, coordinates: Array) -> tuple[Indices, Array]:
        """The functions with these coordinates."""
        vectors = self.space.vectors
        count_operations(0 if vectors is None else 2 * vectors.size * coordinates.shape[1])
        return self.space.indices, coordinates if vectors is None else vectors @ coordinates

    def matrix(self) -> Array:
        """The whole factor."""
        return np.diag(self.space.values) + (0.0 if self.rest is None else self.rest)


def _between(left: Array, matrix: Any, right: Array) -> Array:
    return np.asarray(left.T @ (matrix @ right))


def form_matrix(line: Line, words: Sequence[Word], functions: Array) -> GalerkinMatrix:
    """The words' form between the columns of a full frame."""
    reserve(6 * functions.size, "the matrix of a differential factor")
    slopes = line.derivative(functions)
    count = max(len(functions), len(slopes))
    rows, sides = index_range(0, count), [with_rows(side, count) for side in (functions, slopes)]
    matrix, error, guaranteed = np.zeros((functions.shape[1],) * 2), 0.0, True
    for (left, right), B in words:
        section = B.galerkin_matrix(rows, 1e-13 * B.norm_on(rows))
        count_operations(flops := 4 * count * matrix.size)
        matrix += interruptibly(partial(_between, sides[left], section.matrix, sides[right]), flops)
        error += section.error * float(np.linalg.norm(sides[left]) * np.linalg.norm(sides[right]))
        guaranteed = guaranteed and section.guaranteed
    return GalerkinMatrix(matrix, error, guaranteed)


@final
class Sections:
    """Those of one factor, whose flux has a positive coefficient."""

    def __init__(self, line: Line, words: Sequence[Word]) -> None:
        self._line, self._coefficients = line, dict(words)
        self._main = [
            (sides, B)
            for sides, B in words
            if sides == FLUX or (sides == POTENTIAL and B.bounds().symmetric)
        ]
        self._rest = [word for word in words if word not in self._main]
        self._kept: dict[int, Section] = {}

    def resolving(
        self, indices: Indices, frame: Array, accuracy: float, least: float, shift: float
    ) -> Section:
        """One of at least `least` members that holds (F + shift)^-1 frame to this accuracy."""
        wanted = max(_GROWTH * indices[-1, 0] + 3, least + 1)
        while True:
            count = min(rounded_count(wanted), self._line.max_count)
            section = self._on_first(count)
            if count > _LARGEST_TRIAL or self._tail(section, indices, frame, shift) <= accuracy:
                return section
            wanted = _GROWTH * count

    def _tail(self, section: Section, indices: Indices, frame: Array, shift: float) -> float:
        """The share of the solution's norm that lies on the section's last members."""
        values, load = section.space.values, section.coordinates(indices, frame)
        # The shift lifts the least eigenvalue at least to that of a wave as long as the domain.
        least = self._coefficients[FLUX].bounds().lower / self._line.length**2
        shift = max(shift, least - values.min())
        if section.rest is None:
            solution = load / (values + shift)[:, None]
        else:
            count_operations(len(values) ** 3)
            shifted = section.matrix() + shift * np.eye(len(values))
            solution = np.asarray(np.linalg.lstsq(shifted, load)[0], np.float64)
        rows, full = section.frame(solution / (np.abs(solution).max() or 1.0))
        sizes = self._line.contractions(rows, full, self._line.length**-2)
        # A constant has no slopes, and their rounding must not pass for a tail.
        size = math.hypot(*sizes, float(np.linalg.norm(full)) / self._line.length)
        return math.hypot(*sizes[-max(len(sizes) // 6, 2) :]) / (size or 1.0)

    def _on_first(self, count: int) -> Section:
        section = self._kept.get(count)
        if section is None:
            if len(self._kept) >= _KEPT_SECTIONS:
                self._kept.clear()
            space = self._eigenspace(count)
            vectors = np.eye(count) if self._rest and space.vectors is None else space.vectors
            rest = None
            if self._rest and vectors is not None:
                rest = np.asarray(form_matrix(self._line, self._rest, vectors).matrix)
            section = self._kept[count] = Section(space, rest)
        return section

    def _eigenspace(self, count: int) -> Eigenspace:
        """Ritz pairs of the symmetric words. Their inverse keeps the digits of the small values."""
        line, main = self._line, dict(self._main)
        if all(map(is_number, main.values())) and (space := line.eigenspace(count)):
            c = main[POTENTIAL].bounds().center if POTENTIAL in main else 0.0
            return replace(space, values=main[FLUX].bounds().center * space.values + c)
        functions, rows = line.trial_functions(count), index_range(0, count)
        shift = main[FLUX].bounds().lower / line.length**2
        if POTENTIAL in main:
            V = main[POTENTIAL]
            shift -= max(V.bounds().lower, -V.norm_on(rows)) - 1e-12 * V.norm_on(rows)
        form = form_matrix(line, self._main, functions).matrix + shift * functions.T @ functions
        count_operations(25 * count**3)
        lower = _cholesky_despite_rounding((form + form.T) / 2)
        vectors, values, _ = svd(scipy.linalg.solve_triangular(lower, functions.T, lower=True).T)
        return Eigenspace(*line.admitted(rows, vectors), values**-2 - shift)


def _cholesky_despite_rounding(form: Array) -> Array:
    """The factor of a definite form, with its diagonal raised if rounding has made it indefinite.

    That happens where coefficients differ by sixteen digits.
    """
    margin = 0.0
    while True:
        try:
            return np.asarray(np.linalg.cholesky(form + margin * np.eye(len(form))))
        except np.linalg.LinAlgError:
            if not margin < len(form) * np.abs(form).max():  # the diagonal would dominate by now
                raise
            margin = 16 * margin or EPS * float(np.abs(form).max())
