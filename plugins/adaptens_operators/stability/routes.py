"""Tries the proofs, from the cheap to the costly, until one suffices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from adaptens import Basis
from adaptens.toolkit import Bounds
from adaptens.toolkit.provisional import (
    Stability,
    product_from_below,
    weight_product,
    weight_underflow,
)

from ..products import Term
from .couplings import against_kronecker_sum
from .gramians import by_gramians
from .local_terms import by_local_groups
from .mass_matrices import coercivity_with_masses, splittings
from .matrices import least_singular_value


def stability_of_terms(
    bases: Sequence[Basis], terms: Sequence[Term], bounds: Bounds, rounding_error: float
) -> Stability:
    """The best stability that can be proved for the sum of these terms, whose bounds are given."""
    best = Stability.of(bounds)
    proofs = _proofs(bases, terms, bounds, rounding_error)
    while not best.suffices(bounds) and (proof := next(proofs, None)) is not None:
        best = best.sharpened(proof)
    return best


def _proofs(
    bases: Sequence[Basis], terms: Sequence[Term], bounds: Bounds, error: float
) -> Iterator[Stability]:
    """Those that read the factors' matrices lose `error`, by which these have been rounded."""
    if len(terms) == 1:
        weight, product = terms[0]
        values = [abs(weight) - weight_underflow(weight)]
        for factor, count in product.distinct:
            values += [least_singular_value(factor)] * count
        yield Stability(product_from_below(values), guaranteed=bounds.guaranteed)
        return
    # The side to which the bounds lean is the likelier one, but crude bounds can mislead.
    sign, is_proved = -1.0 if bounds.upper < -bounds.lower else 1.0, False
    for proof in _proofs_with_sign(bases, terms, sign, bounds, error):
        is_proved = is_proved or proof.least_singular > 0
        yield proof
    if not is_proved and bounds.lower <= 0 <= bounds.upper:
        yield from _proofs_with_sign(bases, terms, -sign, bounds, error)


def _proofs_with_sign(
    bases: Sequence[Basis], terms: Sequence[Term], sign: float, bounds: Bounds, error: float
) -> Iterator[Stability]:
    """Those that hold if `sign` times the sum is coercive, or stable."""
    guaranteed = bounds.guaranteed
    signed = [(weight_product(sign, weight), product) for weight, product in terms]

    def coercive(lowest: float) -> Stability:
        return Stability(coercivity=lowest, guaranteed=guaranteed).scaled(sign)

    sums = list(splittings(bases, signed))
    for kronecker_sum in sums:
        yield coercive(coercivity_with_masses(kronecker_sum)).lowered(error)
    if any(len(product.modes) > 1 for _, product in terms):
        local = (coercive(lowest).lowered(error) for lowest in by_local_groups(bases, signed))
        if (of_smallest_groups := next(local, Stability())).least_singular:
            yield of_smallest_groups
        yield coercive(against_kronecker_sum(signed))
        yield from local
    if not bounds.symmetric:
        for kronecker_sum in sums:
            yield Stability(by_gramians(kronecker_sum), guaranteed=guaranteed).lowered(error)
