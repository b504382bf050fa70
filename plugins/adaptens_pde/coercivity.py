"""Bounds of a differential operator from below, in L2 and in its own norm.

1. The blocks of second order are at least the sum of kappa_i ||du/dx_i||^2. kappa_i bounds block
   (i, i) from below, and mixed derivatives lower it to the least eigenvalue of a small matrix.
2. The terms of first order become a potential and a remainder, see `convection`. Young's inequality
   gives speed ||u'|| ||u|| <= e ||u'||^2 + speed^2 ||u||^2 / (4 e).
3. That leaves the sum of kappa_i times -d^2/dx_i^2, plus a potential. It is a sum of Kronecker
   products, which the proofs for any such operator bound in L2.

With N the operator of the norm, theta is a coercivity if A - theta N is semidefinite. So the same
three steps give it. If A - theta N >= g(theta) in L2 for two values of theta, then this holds on
the chord between them too.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence, Set
from typing import final

import numpy as np

from adaptens import Basis, Factor, Operator
from adaptens.toolkit import Array, Bounds, Identity
from adaptens.toolkit.provisional import (
    EPS,
    KroneckerTerm,
    built_in_factor,
    eigenvalue_range,
    likeness,
    operator,
    weight_product,
)

from .convection import Convection
from .factors import Differential
from .lines import Line, RealLine
from .monomials import Block, Monomial
from .words import FLUX

_SHARPNESS = 1.2  # the search for theta ends once it is known within this factor
_MOST_TRIALS = 16  # of theta; each that fails outright divides it by 16


@final
class Coercivity:
    """The bounds of the sum of these monomials, which differentiate the modes in `lines`."""

    def __init__(
        self,
        bases: tuple[Basis, ...],
        lines: Mapping[int, Line],
        advected: Set[int],
        monomials: Sequence[Monomial],
    ) -> None:
        self._bases, self._lines = bases, {m: lines[m] for m in lines if m not in advected}
        blocks: dict[Block, list[Monomial]] = defaultdict(list)
        for monomial in monomials:
            blocks[monomial.block].append(monomial)
        self._potential = [(m.weight, m.coefficients) for m in blocks[None, None]]
        self.ellipticity = _ellipticity(bases, self._lines, blocks)
        first_order = [m for m in monomials if m.block.count(None) == 1]
        self._convections = [Convection.of(first_order, lines, by_parts=True)]
        if self._convections[0].potential:
            self._convections.append(Convection.of(first_order, lines, by_parts=False))
        # An advected variable has no energy that could pay for a remainder.
        self._convections = [c for c in self._convections if advected.isdisjoint(c.speeds)]
        self._laplacians = {line: _laplacian(line) for line in set(lines.values())}
        self._squares = {
            line: (x := built_in_factor("position", line.basis)) @ x
            for line in self._laplacians
            if isinstance(line, RealLine) and line.confined
        }

    def in_norm(self, reaction: float, embedding: float) -> float:
        """lambda, in the norm whose square is the energies plus reaction * ||v||^2."""
        if not self.ellipticity:
            return self.in_l2(enough=math.inf) / reaction
        high = min(self.ellipticity.values())
        if high <= 0:
            return -math.inf
        if (at_high := self.in_l2(high, reaction)) >= 0:
            return high
        low, at_low = 0.0, self.in_l2(enough=math.inf)
        if at_low <= 0:
            return at_low * embedding**2 * (1 + 8 * EPS)
        for _ in range(_MOST_TRIALS):
            chord = (low + (high - low) * (at_low / (at_low - at_high))) * (1 - 8 * EPS)
            if _SHARPNESS * chord >= high:
                break
            trial = math.sqrt(chord) * math.sqrt(high) if chord else high / 16
            if (at_trial := self.in_l2(trial, reaction)) >= 0:
                low, at_low = trial, at_trial
            else:
                high, at_high = trial, at_trial
        return chord

    def in_l2(self, theta: float = 0.0, reaction: float = 0.0, enough: float = 0.0) -> float:
        """A bound of A - theta N from below in L2. The proofs end once it reaches `enough`."""
        best = -math.inf
        for terms in self._reduced(theta):
            terms.append((weight_product(-theta, reaction), {}))
            best = max(best, _lower_bound(self._bases, terms, enough))
            if best >= enough:
                break
        return best

    def floors(self, count: int) -> Array:
        """Bounds from below of the lowest eigenvalues of A's symmetric part."""
        floors = np.full(count, -math.inf)
        for terms in self._reduced(0.0):
            floors = np.maximum(floors, _formal(self._bases, terms).eigenvalue_floors(count))
        return floors

    def _reduced(self, theta: float) -> Iterator[list[KroneckerTerm]]:
        """Operators below A - theta * the energies that have no derivatives but Laplacians."""
        if min(self.ellipticity.values(), default=theta) < theta:
            return
        for convection in self._convections:
            # Spending all of the energy on a remainder leaves none to cover the potential.
            for sparing in (True, False) if convection.speeds else (False,):
                terms = [*self._potential, *convection.potential]
                for mode, line in self._lines.items():
                    kappa = (self.ellipticity[mode] - theta) * (1 - 2 * EPS * bool(theta))
                    if speed := convection.speeds.get(mode, 0.0):
                        wave_number = max(math.sqrt(line.poincare), 1 / line.length)
                        spent = min(kappa, speed / (2 * wave_number) if sparing else kappa)
                        cost = speed / (4 * spent) * speed if spent else math.inf
                        if cost == math.inf:
                            break
                        terms.append((-cost * (1 + 8 * EPS), {}))
                        kappa = (kappa - spent) * (1 - 2 * EPS)
                    terms.append((kappa, {mode: self._laplacians[line]}))
                    if line in self._squares:
                        terms.append((-theta, {mode: self._squares[line]}))
                else:
                    yield terms


def _laplacian(line: Line) -> Factor:
    plain = RealLine(line.basis, line.length) if isinstance(line, RealLine) else line
    return Differential(plain, ((FLUX, Identity(line.basis)),))


def _formal(bases: tuple[Basis, ...], terms: Sequence[KroneckerTerm]) -> Operator:
    return operator("products", terms=[term for term in terms if term[0]], bases=bases)


def _lower_bound(bases: tuple[Basis, ...], terms: Sequence[KroneckerTerm], enough: float) -> float:
    formal = _formal(bases, terms)
    lower = formal.bounds().lower
    return lower if lower >= enough else max(lower, formal.stability().coercivity)


def _ellipticity(
    bases: tuple[Basis, ...], lines: Mapping[int, Line], blocks: Mapping[Block, list[Monomial]]
) -> dict[int, float]:
    """kappa_i for each differentiated mode."""
    known: dict[Hashable, Bounds] = {}

    def bounds_of(block: Block) -> Bounds:
        """The block is taken on the modes that it holds, so that equal ones are bounded once."""
        monomials = blocks.get(block, [])
        modes = sorted({mode for monomial in monomials for mode in monomial.coefficients})
        place = {mode: k for k, mode in enumerate(modes)}
        terms = [(m.weight, {place[i]: B for i, B in m.coefficients.items()}) for m in monomials]
        key = tuple((w, *((k, likeness(B)) for k, B in factors.items())) for w, factors in terms)
        if key not in known:
            held = tuple(bases[mode] for mode in modes) or bases[:1]
            bounds = operator("products", terms=terms, bases=held).bounds()
            lower = _lower_bound(held, terms, math.ulp(0.0)) if block[0] == block[1] else -math.inf
            known[key] = bounds.narrowed(Bounds(lower=lower))
        return known[key]

    kappa = {mode: bounds_of((mode, mode)).lower for mode in lines}
    mixed = [(i, j) for i, j in blocks if i is not None and j is not None and i != j]
    place = {mode: k for k, mode in enumerate(sorted({mode for pair in mixed for mode in pair}))}
    if place:
        matrix = np.diag([kappa[mode] for mode in place])
        for i, j in mixed:  # a block is its centre times I, up to its radius
            bounds, pair = bounds_of((i, j)), [place[i], place[j]]
            matrix[pair, pair[::-1]] += bounds.center / 2
            matrix[pair, pair] -= bounds.radius / 2
        least = -math.inf
        if np.isfinite(matrix).all():
            least = eigenvalue_range(matrix)[0] - len(place) * EPS * max(map(kappa.get, place))  # type: ignore[type-var,operator]
        kappa |= dict.fromkeys(place, least)
    return kappa
