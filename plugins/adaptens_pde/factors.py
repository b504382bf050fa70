"""A differential operator of one variable, as a factor. `words` explains its normal form."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Eigenspace,
    Identity,
    Indices,
    count_operations,
)
from adaptens.toolkit.provisional import (
    EPS,
    GalerkinMatrix,
    adjoint,
    cached_property,
    caveats_of,
    frobenius,
    index_range,
    norm_on_with_error,
)

from .least_eigenvalue import least_eigenvalues
from .lines import Line, full_frame, with_rows
from .sections import Section, Sections, form_matrix
from .words import (
    DRIFT,
    FLUX,
    NEUMANN_REFUSAL,
    POTENTIAL,
    TRANSPORT,
    UNFINISHED,
    Sides,
    Word,
    is_number,
    is_zero,
    normalised,
    word_product,
)


@final
@dataclass(frozen=True)
class Setting:
    """What a factor is told of the operator in which it stands.

    Attributes:
        embedding: That of the operator's norm. An error of the flux counts as one in L2 that is
            larger by its inverse, since the operator multiplies all errors by it.
        modes: The number of differentiated variables. The corners sharpen with it.
        shift: The least eigenvalue of the other modes' terms. Boundary layers thin out with it.
        strong: Whether the argument may have a slope at a Neumann end. Otherwise the flux that an
            exact factor finds there is rounding, and is taken off.
    """

    embedding: float = 1.0
    modes: int = 1
    shift: float = 0.0
    strong: bool = False


@final
@dataclass(frozen=True)
class Differential(Factor):
    """The sum of `words`, of which at least one has a derivative.

    Attributes:
        floor: A bound of its spectrum from below, which `sharpened` has proved.
    """

    line: Line
    words: tuple[Word, ...]
    setting: Setting = field(default_factory=Setting)
    floor: float = -math.inf

    def __post_init__(self) -> None:
        # A coefficient that mixes points may give a flux that does not vanish at a Neumann end.
        flux = self.coefficients.get(FLUX)
        is_local = flux is None or not any(self.line.neumann) or flux.is_pointwise()
        exact = is_local and all(B.exact for _, B in self.words)
        vars(self).update(basis=self.line.basis, form_domain=self.line, exact=exact)

    @staticmethod
    def of(line: Line, words: Iterable[Word]) -> Factor:
        """The sum of any words. If no derivative is left, that is a plain factor."""
        summands: dict[Sides, list[Factor]] = defaultdict(list)
        for word in words:
            for sides, coefficient in normalised(line, word):
                summands[sides].append(coefficient)
        sums = {sides: reduce(add, parts) for sides, parts in sorted(summands.items())}
        kept = tuple((sides, B) for sides, B in sums.items() if not is_zero(B))
        if any(sides != POTENTIAL for sides, _ in kept):
            return Differential(line, kept)
        return kept[0][1] if kept else 0.0 * Identity(line.basis)

    @cached_property
    def coefficients(self) -> dict[Sides, Factor]:
        """The words, by their sides."""
        return dict(self.words)

    @cached_property
    def _hash(self) -> int:
        return hash((self.line, self.words))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Differential], tuple[object, ...]]:
        return Differential, (self.line, self.words, self.setting, self.floor)

    def __repr__(self) -> str:
        return f"<differential factor on {self.basis!r}>"

    def require_bounded_form(self) -> None:
        """Refuse a factor that brings terms on the boundary."""
        if any(self.line.neumann) and {TRANSPORT, UNFINISHED} & self.coefficients.keys():
            raise ArgumentError(NEUMANN_REFUSAL)

    def _words_of(self, factor: Factor) -> tuple[Word, ...]:
        if not isinstance(factor, Differential):
            return ((POTENTIAL, factor),)
        if factor.line != self.line:
            raise ArgumentError(
                f"the factors have different bases, {self.basis!r} and {factor.basis!r}: build "
                "both on the same basis"
            )
        return factor.words

    def simplified_sum(self, terms: Sequence[tuple[float, Factor]]) -> Factor:
        words = ((sides, w * B) for w, factor in terms for sides, B in self._words_of(factor))
        return Differential.of(self.line, words)

    def simplified_product(self, factors: Sequence[Factor]) -> Factor:
        product = factors[0]
        for factor in factors[1:]:
            pairs = ((a, b) for a in self._words_of(product) for b in self._words_of(factor))
            words = (word for pair in pairs for word in word_product(self.line, *pair))
            product = Differential.of(self.line, words)
        return product

    def transpose(self) -> Factor:
        if UNFINISHED in self.coefficients:
            raise ArgumentError(NEUMANN_REFUSAL)
        return Differential.of(self.line, (((r, left), B.T) for (left, r), B in self.words))

    @cached_property
    def _bounds(self) -> Bounds:
        parts = {sides: B.bounds() for sides, B in self.words}
        first_order = [(sides, B) for sides, B in self.words if sides not in (FLUX, POTENTIAL)]
        is_closed = not any(self.line.neumann)
        speed = sum(B.bounds().norm for _, B in first_order if not (is_closed and is_number(B)))
        zero = Bounds(0.0, symmetric=True)
        flux, potential = parts.get(FLUX, zero), parts.get(POTENTIAL, zero)
        lower, upper = (
            sign * _least_value(flux.scaled(sign).lower, speed, self.line.poincare)
            for sign in (1.0, -1.0)
        )
        total = Bounds.sum([Bounds(lower=lower, upper=upper), potential])
        drift, transport = map(self.coefficients.get, (DRIFT, TRANSPORT))
        is_paired = not first_order or bool(drift and transport and adjoint(drift) == transport)
        return Bounds(
            lower=max(total.lower, self.floor),
            upper=total.upper,
            symmetric=flux.symmetric and potential.symmetric and is_paired,
            guaranteed=all(part.guaranteed for part in parts.values()),
        )

    def bounds(self) -> Bounds:
        return self._bounds

    @cached_property
    def _sharpened(self) -> Factor:
        if (potential := self.coefficients.get(POTENTIAL)) is None or is_number(potential):
            return self
        floor = float(self.eigenvalue_floors(1)[0])
        return replace(self, floor=floor) if floor > self._bounds.lower else self

    def sharpened(self) -> Factor:
        return self._sharpened if self.floor == -math.inf else self

    def eigenvalue_floors(self, count: int) -> Array:
        flux = self.coefficients.get(FLUX)
        if flux is None or self.coefficients.keys() - {FLUX, POTENTIAL}:
            return np.full(count, self._bounds.lower)
        potential = self.coefficients.get(POTENTIAL) or 0.0 * Identity(self.basis)
        floors = least_eigenvalues(self.line, flux.bounds().lower, potential, count)
        return np.maximum(floors, self._bounds.lower)

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(B for _, B in self.words)

    def norm_on(self, indices: Indices) -> float:
        rows = index_range(0, int(indices[-1, 0]) + 3)
        rate = math.sqrt(self.line.largest_energy(rows))
        return sum(B.norm_on(rows) * rate ** (abs(left) + right) for (left, right), B in self.words)

    def size_of_words(self, indices: Indices, frame: Array, *, is_mixed: bool) -> float:
        """The norms of the words' images of a frame of norm 1, added up.

        If `is_mixed`, another mode is differentiated too, and may be roughest where this one is.
        """
        slopes = self.line.derivative(full_frame(indices, frame))
        first, second = frobenius(slopes), frobenius(self.line.derivative(slopes))
        rates = 1.0, max(first, math.sqrt(second)) if is_mixed else first, max(second, first**2)
        rows = index_range(0, int(indices[-1, 0]) + 3)
        # A derivative on the left also acts on the rounding of its coefficient.
        least = self.line.largest_energy(index_range(0, 2)) ** 0.5
        return sum(
            norm_on_with_error(B, rows)
            * max(rates[abs(left) + right], abs(left) * least * rates[right])
            for (left, right), B in self.words
        )

    def gain_on(self, indices: Indices, frame: Array) -> float:
        """In the measure of `apply`'s errors, in which the flux counts before it is derived."""
        slopes = self.line.derivative(full_frame(indices, frame))
        rate, rows = float(np.linalg.norm(slopes, 2)), index_range(0, int(indices[-1, 0]) + 3)
        return sum(
            (B.bounds().norm if B.bounds().norm < math.inf else B.norm_on(rows))
            * rate**right
            / self.setting.embedding**left
            for (left, right), B in self.words
        )

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        self.require_bounded_form()
        line, images, error, guaranteed = self.line, [], 0.0, True
        slopes = line.derivative(full_frame(indices, frame))
        arguments = (indices, frame), (index_range(0, len(slopes)), slopes)
        # The outflow that is taken off an approximate flux is about as large as its error.
        share = tol / max(sum(not B.exact for _, B in self.words), 1) / (1 + any(line.neumann))
        for (left, right), B in self.words:
            weight = self.setting.embedding**left
            image = B.apply(*arguments[right], share * weight)
            values, outflow = full_frame(image.indices, image.values), 0.0
            if left:
                is_kept = self.exact and self.setting.strong
                flux = values if is_kept else line.without_outflow(values)
                # Of an exact flux it is rounding, which the distance from the space covers.
                outflow = 0.0 if self.exact or flux is values else frobenius(flux - values)
                values = -line.derivative(flux)
            images.append(values)
            error += (image.error + outflow) / weight
            guaranteed = guaranteed and image.guaranteed
        count = max(map(len, images))
        count_operations(len(images) * count * frame.shape[1])
        total = reduce(add, (with_rows(image, count) for image in images))
        return Coefficients(index_range(0, count), total, 0.0, error, guaranteed)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        """Of the weak form. The coefficients' matrices are taken as accurately as is practical."""
        self.require_bounded_form()
        members = full_frame(indices, np.eye(len(indices)))
        return form_matrix(self.line, self.words, members)

    @cached_property
    def _sections(self) -> Sections:
        return Sections(self.line, self.words)

    def section(self, indices: Indices, frame: Array, accuracy: float) -> Section:
        """F on a space in which (F + s)^-1 frame lies for all s >= 0. The flux must be positive."""
        least = self.line.least_count(self.setting.modes, accuracy)
        return self._sections.resolving(indices, frame, accuracy, least, self.setting.shift)

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace | None:
        flux = self.coefficients.get(FLUX)
        if not (
            self._bounds.symmetric and len(self.words) < 3 and flux and flux.bounds().lower > 0
        ):
            return None
        return self.section(indices, frame, accuracy).space


def _least_value(a: float, speed: float, poincare: float) -> float:
    """The minimum of a s^2 - speed * s over s^2 >= poincare, from below."""
    if a <= 0:
        return 0.0 if a == speed == 0 else -math.inf
    s = max(math.sqrt(poincare), speed / (2 * a))
    return a * s * s * (1 - 4 * EPS) - speed * s * (1 + 4 * EPS) if s < math.inf else -math.inf
