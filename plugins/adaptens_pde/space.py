"""The space of a differential operator, which follows from its factors.

A mode is a line if some term differentiates it. The norm holds the derivative in each line, but for
the *advected* ones, which have terms of first order alone: no residual bounds that derivative.

The real line is *confined*, so that the norm holds ||x v|| too, if a potential grows in it. Without
such a potential no operator is coercive in that norm, and none is if the potential is flat along a
valley, as (x - y)^2 is. The norm is then H1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from operator import mul
from typing import final

from adaptens import Basis, Factor
from adaptens.toolkit import Scale
from adaptens.toolkit.provisional import KroneckerTerm, cached_property

from .coercivity import Coercivity
from .factors import Differential
from .lines import Advected, Line, RealLine, Variable
from .monomials import Monomial
from .sobolev import sobolev_metric


@final
class Space:
    """The lines of an operator A, its norm, and its bounds from below in that norm.

    Attributes:
        advected: The lines that no term of second order differentiates.
        confined: The modes in which the norm holds ||x v||.
        sign: That of the terms of second order. A generator, such as +Laplace, has -1.
    """

    def __init__(
        self,
        bases: tuple[Basis, ...],
        lines: dict[int, Line],
        monomials: Sequence[Monomial],
        reaction: float,
    ) -> None:
        self.lines, self.sign = lines, _sign(monomials)
        self._bases, self._monomials = bases, monomials
        self.confined = {m for m, line in lines.items() if getattr(line, "confined", False)}
        self.advected = lines.keys() - _diffusing(monomials)
        variables = [Variable()] * len(bases)
        for mode, line in lines.items():
            variables[mode] = Advected(line) if mode in self.advected else line
        suffix = _other_norms(bases)
        if diffusing := lines.keys() - self.advected:
            # The name "energy" promises a derivative in every variable, so all others are listed.
            suffix += _in_l2(
                bases, set(range(len(bases))) - diffusing if reaction else self.advected
            )
        else:
            reaction = 0.0  # it would only scale the norm of L2
        self.metric = sobolev_metric(tuple(variables), reaction, suffix)

    @cached_property
    def coercivity(self) -> Coercivity:
        """Of sign * A."""
        return self._coercivity_of(self.sign)

    def _coercivity_of(self, sign: float) -> Coercivity:
        signed = [replace(m, weight=-m.weight) if sign < 0 else m for m in self._monomials]
        return Coercivity(self._bases, self.lines, self.advected, signed)

    @cached_property
    def lower(self) -> float:
        """lambda of sign * A."""
        return self.coercivity.in_norm(self.metric.reaction, self.metric.embedding)

    @cached_property
    def upper(self) -> float:
        """A bound of sign * A from above. Only without diffusion can it be negative."""
        if self.lines.keys() - self.advected or self.lower > 0:
            return math.inf
        return -self._coercivity_of(-self.sign).in_norm(self.metric.reaction, self.metric.embedding)


def space_of(
    bases: tuple[Basis, ...],
    terms: Sequence[KroneckerTerm],
    monomials: Sequence[Monomial],
    reaction: float,
) -> Space:
    """For the operator with these terms, whose monomials are given."""
    lines = {m: F.line for _, on in terms for m, F in on.items() if isinstance(F, Differential)}
    diffusing = _diffusing(monomials)
    growing = [
        (mode, monomial)
        for monomial in monomials
        for mode, B in monomial.coefficients.items()
        if isinstance(lines.get(mode), RealLine)
        and mode in diffusing
        and monomial.block == (None, None)
        and (B.bounds().lower == -math.inf) != (B.bounds().upper == math.inf)
    ]

    @cache
    def confined_in(modes: frozenset[int]) -> Space:
        stronger = {mode: replace(lines[mode], confined=True) for mode in modes}  # type: ignore[call-arg]
        return Space(bases, lines | stronger, monomials, reaction)

    if not growing:
        return confined_in(frozenset())
    alone = frozenset(mode for mode, monomial in growing if _never_vanishes(monomial, mode))
    spaces = map(confined_in, [frozenset(mode for mode, _ in growing), alone, frozenset()])
    return next((space for space in spaces if space.lower > 0), confined_in(alone))


def _never_vanishes(monomial: Monomial, mode: int) -> bool:
    """Whether its coefficients in the other modes stay away from 0, as that of x^2 y^2 does not."""
    others = (B.bounds() for m, B in monomial.coefficients.items() if m != mode)
    return all(bounds.lower > 0 or bounds.upper < 0 for bounds in others)


def _diffusing(monomials: Sequence[Monomial]) -> set[int | None]:
    return {mode for monomial in monomials if None not in monomial.block for mode in monomial.block}


def _other_norms(bases: tuple[Basis, ...]) -> str:
    """For the norm's name: the variables whose bases are not orthonormal in L2."""
    parts = enumerate(part for basis in bases for part in basis.parts)
    return "".join(f"; {p.orthonormal_in} in variable {k}" for k, p in parts if p.orthonormal_in)


def _in_l2(bases: tuple[Basis, ...], modes: set[int]) -> str:
    """For the norm's name: the variables of these modes, unless their bases have another norm."""
    parts = ((mode, part) for mode, basis in enumerate(bases) for part in basis.parts)
    is_plain = (mode in modes and not part.orthonormal_in for mode, part in parts)
    variables = [str(k) for k, plain in enumerate(is_plain) if plain] if modes else []
    return f"; L2 in variable {', '.join(variables)}" if variables else ""


def _sign(monomials: Sequence[Monomial]) -> float:
    """That of the diffusion's trace on the first members, which a definite diffusion shares."""

    @cache
    def mean(B: Factor) -> float:
        first = B.basis.first(2)  # a semidefinite coefficient may vanish on the very first
        return float(B.galerkin_matrix(first, 1e-6 * B.norm_on(first)).matrix.diagonal().mean())

    total = Scale.sum(
        reduce(mul, map(mean, m.coefficients.values()), Scale.of(m.weight))
        for m in monomials
        if m.block[0] is not None and m.block[0] == m.block[1]
    )
    return -1.0 if total.mantissa < 0 else 1.0
