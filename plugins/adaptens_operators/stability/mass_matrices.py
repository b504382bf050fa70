"""Kronecker sums with mass matrices, as finite elements and Lyapunov equations give them.

K_0 x M_1 x M_2 + M_0 x K_1 x M_2 + M_0 x M_1 x K_2 is a Kronecker sum in the inner product of
M_0 x M_1 x M_2. If each K_i is at least mu_i M_i, the whole is at least the sum of the mu_i times
that product, whose least eigenvalue is the product of those of the M_i.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final

from adaptens import Basis, Factor
from adaptens.toolkit import Bounds, Identity
from adaptens.toolkit.provisional import (
    EPS,
    NEAR_UNDERFLOW,
    Matrix,
    absolute_norm,
    least_pencil_eigenvalue,
    linear_combination,
    product_from_below,
    weight_underflow,
)

from ..products import Term
from .matrices import whole_matrix

# Choices of masses to try. Where factors are equally common, each may be the mass, and the number
# of choices can grow exponentially with the modes.
_MOST_CHOICES = 16


@final
@dataclass(frozen=True)
class Pencil:
    """One mode of a Kronecker sum: K is the sum of weight * factor over `stiffness`."""

    stiffness: tuple[tuple[float, Factor], ...]
    mass: Factor


@final
@dataclass(frozen=True)
class KroneckerSum:
    """`shift` times the product of all masses, plus each mode's K times the others' masses."""

    shift: float
    pencils: list[Pencil]


def splittings(bases: Sequence[Basis], terms: Sequence[Term]) -> Iterator[KroneckerSum]:
    """The ways to read the terms as a Kronecker sum. A mode's mass is its commonest factor."""
    uses: list[Counter[Factor]] = [Counter() for _ in bases]
    for _, product in terms:
        for mode, factor in zip(product.modes, product.factors, strict=True):
            uses[mode][factor] += 1
    candidates = []
    for basis, counts in zip(bases, uses, strict=True):
        counts[Identity(basis)] = len(terms) - counts.total()
        candidates.append([factor for factor in counts if counts[factor] == max(counts.values())])
    for masses in itertools.islice(itertools.product(*candidates), _MOST_CHOICES):
        if (split := _split(terms, masses)) is not None:
            yield split


def _split(terms: Sequence[Term], masses: Sequence[Factor]) -> KroneckerSum | None:
    """None unless each term differs from the product of the masses in one mode at most."""
    identities = {
        m: Identity(mass.basis) for m, mass in enumerate(masses) if not isinstance(mass, Identity)
    }
    shift = 0.0
    stiffness: list[tuple[tuple[float, Factor], ...]] = [()] * len(masses)
    for weight, product in terms:
        by_mode = identities | dict(zip(product.modes, product.factors, strict=True))
        differing = [mode for mode, factor in by_mode.items() if factor != masses[mode]]
        if len(differing) > 1:
            return None
        if differing:
            stiffness[differing[0]] += ((weight, by_mode[differing[0]]),)
        else:
            shift += weight
    return KroneckerSum(shift, [Pencil(*pair) for pair in zip(stiffness, masses, strict=True)])


def coercivity_with_masses(operator: KroneckerSum) -> float:
    """A bound of the coercivity. It is -inf unless it is positive."""
    pencils = Counter(operator.pencils)
    if all(isinstance(pencil.mass, Identity) for pencil in pencils):
        return -math.inf  # the sum of the terms' bounds is exact here, and has been tried
    parts = [Bounds(lower=least_eigenvalue_of(pencil)).scaled(n) for pencil, n in pencils.items()]
    total = Bounds.sum([Bounds(lower=operator.shift), *parts]).lower
    if not total > NEAR_UNDERFLOW:  # a mu that has underflowed would matter
        return -math.inf
    return product_from_below([total, *(pencil.mass.bounds().lower for pencil in operator.pencils)])


def least_eigenvalue_of(pencil: Pencil) -> float:
    """A mu with <K v, v> >= mu <M v, v>. It is -inf unless M is symmetric and positive definite."""
    mass = pencil.mass.bounds()
    if not (mass.symmetric and mass.lower > 0):
        return -math.inf
    lower = Bounds.sum(factor.bounds().scaled(w) for w, factor in pencil.stiffness).lower
    crude = lower / (mass.upper if lower >= 0 else mass.lower)
    if mass.lower == mass.upper or not pencil.stiffness:
        return crude
    K, M = stiffness_matrix(pencil), whole_matrix(pencil.mass)
    if K is None or M is None or not K[1] / mass.lower < 1e280:  # mu might overflow
        return crude
    sharp = least_pencil_eigenvalue((K[0] + K[0].T) / 2, M, mass.lower) - K[1] / mass.lower
    return max(crude, sharp)


def stiffness_matrix(pencil: Pencil) -> tuple[Matrix, float] | None:
    """K and a bound of its rounding error, if it can be written out."""
    terms = [(weight, whole_matrix(factor)) for weight, factor in pencil.stiffness]
    if not terms or any(matrix is None for _, matrix in terms):
        return None
    size = sum(abs(weight) * absolute_norm(matrix) for weight, matrix in terms)
    underflow = sum(
        (pencil.mass.basis.size or 0) * math.ulp(0.0)
        + weight_underflow(weight) * absolute_norm(matrix)
        for weight, matrix in terms
    )
    return linear_combination(terms), (len(terms) + 1) * EPS * size + underflow
