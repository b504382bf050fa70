"""A differential operator as a matrix of operators without derivatives, and its continuity.

Its form is a sum of *monomials* <B R u, L v>. B is a Kronecker product of coefficients. R is the
identity or the derivative in one variable, and so is L. The monomials with the same L and R make
up one *block*, as the entries of the matrix a do in -div(a grad u).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import final

from adaptens import Factor
from adaptens.toolkit import ArgumentError, Scale
from adaptens.toolkit.provisional import EPS, KroneckerTerm

from .factors import Differential
from .sobolev import SobolevMetric
from .words import ORDER_REFUSAL, is_zero, slope_of

Block = tuple[int | None, int | None]
"""The modes in which the test function and the solution are differentiated, if they are."""

_MIXED_REFUSAL = (
    "a mixed derivative needs one derivative on the solution and one on the test function, so "
    "one of its two variables must have no Neumann end, where a term on the boundary would arise. "
    "With coefficients that are no polynomials, write it as kron({i: a @ D, j: D @ b}, bases)"
)


@final
@dataclass(frozen=True, eq=False)
class Monomial:
    """weight * <kron(coefficients) R u, L v>."""

    weight: float
    coefficients: Mapping[int, Factor]
    block: Block


def require_bounded_form(factors: Mapping[int, Factor]) -> None:
    """Refuse a Kronecker product that is no bounded form on H1."""
    differential = [F for F in factors.values() if isinstance(F, Differential)]
    for F in differential:
        F.require_bounded_form()
    if len(differential) > 1:
        if (order := sum(max(sum(sides) for sides, _ in F.words) for F in differential)) > 2:
            raise ArgumentError(ORDER_REFUSAL.format(order=order))
        list(monomials_of([(1.0, factors)]))  # a mixed derivative must allow integration by parts


def monomials_of(terms: Iterable[KroneckerTerm]) -> Iterator[Monomial]:
    """Those of the terms, which must be bounded forms."""
    for weight, factors in terms:
        differential = {m: F for m, F in factors.items() if isinstance(F, Differential)}
        for choice in product(*(F.words for F in differential.values())):
            words = dict(zip(differential, choice, strict=True))
            coefficients = {**factors, **{mode: B for mode, (_, B) in words.items()}}
            tests, trials = ([m for m in words if words[m][0][side]] for side in (0, 1))
            if len(tests) == 2:
                raise ArgumentError(_MIXED_REFUSAL)
            if len(trials) == 2:
                yield from _by_parts(weight, coefficients, differential)
            else:
                block = next(iter(tests), None), next(iter(trials), None)
                yield Monomial(weight, coefficients, block)


def _by_parts(
    weight: float, coefficients: Mapping[int, Factor], differential: Mapping[int, Differential]
) -> Iterator[Monomial]:
    """Moves one of two derivatives to the test function: B D = -D^T B - B'."""
    first, second = differential
    for moved, other in ((first, second), (second, first)):
        if not any(differential[moved].line.neumann) and (slope := slope_of(coefficients[moved])):
            yield Monomial(-weight, coefficients, (moved, other))
            if not is_zero(slope):
                yield Monomial(-weight, {**coefficients, moved: slope}, (None, other))
            return
    raise ArgumentError(_MIXED_REFUSAL)


def norm_of_product(weight: float, norms: Iterable[float]) -> float:
    """|weight| times the norms, from above, even if a partial product would leave the floats."""
    factors = [abs(weight), *norms]
    if math.inf in factors:
        return math.inf if all(factors) else 0.0
    return math.prod(map(Scale.of, factors), start=Scale.of(1.0)).rounded_up()


def without_powers(monomial: Monomial, confined: Container[int]) -> Iterator[Monomial]:
    """Monomials whose norms bound this one's, with x in the place of a derivative where it can be.

    On a `confined` mode the energy holds ||x v|| too, so it bounds x as it does a derivative.
    """
    powers = {
        mode: symbol.powers
        for mode, B in monomial.coefficients.items()
        if mode in confined and (symbol := B.symbol())
    }
    degree = sum(max((k for k, c in enumerate(p) if c), default=0) for p in powers.values())
    if not degree or degree > monomial.block.count(None):
        yield monomial
        return
    rest = {mode: B for mode, B in monomial.coefficients.items() if mode not in powers}
    options = [[(m, k, c) for k, c in enumerate(p) if c] for m, p in powers.items()]
    for choice in product(*options):
        modes = [mode for mode, power, _ in choice for _ in range(power)]
        test, trial = (m if m is not None or not modes else modes.pop() for m in monomial.block)
        weight = monomial.weight * math.prod(float(c) for _, _, c in choice)
        yield Monomial(weight, rest, (test, trial))


def continuity(
    monomials: Sequence[Monomial], norm_of: Callable[[int, Factor], float], metric: SobolevMetric
) -> float:
    """A bound of the form on the unit ball of the norm, from the norms of the coefficients."""
    norms: dict[Block, float] = defaultdict(float)
    for monomial in monomials:
        parts = (norm_of(m, B) for m, B in monomial.coefficients.items())
        norms[monomial.block] += norm_of_product(monomial.weight, parts)
    embedding, reaction = metric.embedding, metric.reaction
    second = _schur_bound({block: norm for block, norm in norms.items() if None not in block})
    drift = math.hypot(*(norm for (i, j), norm in norms.items() if i is None and j is not None))
    transport = math.hypot(*(norm for (i, j), norm in norms.items() if i is not None and j is None))
    bound = second + embedding * (drift + transport) + embedding**2 * norms[None, None]
    if reaction:  # the L2 norm is then one more part of the norm, beside the energies
        scaled = {b: norm / math.sqrt(reaction) ** b.count(None) for b, norm in norms.items()}
        bound = min(bound, _schur_bound(scaled))
    return bound * (1 + 4 * (len(monomials) + 4) * EPS)


def _schur_bound(matrix: Mapping[Block, float]) -> float:
    """Of the spectral norm: the geometric mean of the largest row sum and column sum."""
    sums: list[dict[int | None, float]] = [defaultdict(float), defaultdict(float)]
    for block, entry in matrix.items():
        for side, mode in zip(sums, block, strict=True):
            side[mode] += entry
    return math.prod(math.sqrt(max(side.values(), default=0.0)) for side in sums)
