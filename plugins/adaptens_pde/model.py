"""The preconditioner of a differential operator: the inverse of the nearest Kronecker sum.

That sum, the *model*, keeps all that each variable has to itself: its diffusion, its convection and
its potential. In a coupling, each factor in turn meets the means of the others. Mixed derivatives
drop out. If the operator is a definite Kronecker sum, the model is the operator itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from adaptens import Basis, Factor
from adaptens.toolkit import Identity, Metric, Preconditioner
from adaptens.toolkit.provisional import (
    DividedInverse,
    KroneckerTerm,
    dense,
    operator,
)

from .factors import Differential, Setting
from .semigroup import SemigroupInverse
from .words import FLUX, POTENTIAL

# Of the largest diffusion, for a variable that has none. Without any, its sections are singular.
_LEAST_DIFFUSION = 1e-3


def model_inverse(
    terms: Sequence[KroneckerTerm], bases: tuple[Basis, ...], sign: float, metric: Metric
) -> Preconditioner | None:
    """For the sum of the terms, of which sign times those of second order are positive."""
    is_separated = all(len(factors) < 2 for _, factors in terms)
    if not is_separated:
        terms = operator("products", terms=_separated(terms), bases=bases).kronecker_terms() or ()
    shift = 0.0
    given: dict[int, Factor] = {}
    scaled = cache(lambda weight, factor: weight * factor)  # so that equal modes stay one object
    for weight, factors in terms:
        shift += 0.0 if factors else sign * weight
        given |= {mode: scaled(sign * weight, factor) for mode, factor in factors.items()}
    differential = [F for F in given.values() if isinstance(F, Differential)]
    diffusion = max((_flux(F).bounds().norm for F in set(differential)), default=0.0)
    elliptic = cache(lambda F: _elliptic(F, diffusion if 0 < diffusion < math.inf else 1.0))
    model = {mode: elliptic(F) for mode, F in given.items()}
    is_exact = is_separated and model == given

    least = {F: _least_eigenvalue(F) for F in set(model.values())}
    lowest = shift + sum(least[F] for F in model.values())
    if not lowest > 0:  # a definite model steers better, even where A has no such part
        waves = (F for F in model.values() if isinstance(F, Differential))
        lift = sum(_flux(F).bounds().lower / F.line.length**2 for F in waves) or 1.0
        shift, lowest, is_exact = shift - lowest + lift, lift, False
    told: dict[Factor, Factor] = {
        F: replace(F, setting=Setting(modes=len(differential), shift=lowest - value))
        for F, value in least.items()
        if isinstance(F, Differential)
    }
    model = {mode: told.get(F, F) for mode, F in model.items()}
    one_mode = [(1.0, {mode: F}) for mode, F in model.items()]
    inverse = operator("products", terms=[(shift, {}), *one_mode], bases=bases).inverse(metric)
    inverse = inverse or SemigroupInverse(shift, model, lowest, metric)
    return DividedInverse(inverse, sign, exact=is_exact)


def _separated(terms: Sequence[KroneckerTerm]) -> Iterator[KroneckerTerm]:
    """The terms, with each coupling expanded to first order about the means of its factors."""
    mean = cache(_mean)
    for weight, factors in terms:
        if len(factors) < 2:
            yield weight, factors
            continue
        means = {mode: mean(F) for mode, F in factors.items()}
        for mode, F in factors.items():
            yield weight * math.prod(m for other, m in means.items() if other != mode), {mode: F}
        yield (1 - len(factors)) * weight * math.prod(means.values()), {}


def _mean(factor: Factor) -> float:
    """The middle of the spectrum. A derivative has the mean 0."""
    if isinstance(factor, Differential):
        potential = factor.coefficients.get(POTENTIAL)
        return _mean(potential) if potential else 0.0
    bounds = factor.bounds()
    if bounds.norm < math.inf:
        return (bounds.lower + bounds.upper) / 2
    return float(dense(factor.galerkin_matrix(factor.basis.first(1), 0.0).matrix)[0, 0])


def _flux(factor: Differential) -> Factor:
    return factor.coefficients.get(FLUX) or 0.0 * Identity(factor.basis)


def _elliptic(factor: Factor, diffusion: float) -> Factor:
    """The factor, with a number in the place of a diffusion that is not positive."""
    if not isinstance(factor, Differential):
        return factor
    bounds = _flux(factor).bounds()
    if bounds.lower > 0 and bounds.symmetric:
        return factor
    a = max(_mean(_flux(factor)), _LEAST_DIFFUSION * diffusion) * Identity(factor.basis)
    return Differential.of(factor.line, {**factor.coefficients, FLUX: a}.items())


def _least_eigenvalue(factor: Factor) -> float:
    """Of the symmetric part: a bound from below, or failing that a Ritz value."""
    if isinstance(factor, Differential) and not factor.bounds().symmetric:
        return SemigroupInverse.least_ritz_value(factor)
    lower = factor.sharpened().bounds().lower
    return lower if lower > -math.inf else SemigroupInverse.least_ritz_value(factor)
