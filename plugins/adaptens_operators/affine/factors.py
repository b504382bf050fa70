"""A_0 + sum of t_j A_j for factors A_j, and how to recognise this form in a sum of products."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import adaptens as at
from adaptens.toolkit import Approximation, Array, Coefficients, Indices, Integers, parallel_map
from adaptens.toolkit.provisional import LinearMultiplier

from ..products import Term
from .image import apply_affine, on_train

_FEWEST_COUPLINGS = 3  # with fewer, the core is small enough to apply whole


def apply_factors(
    factors: Sequence[at.Factor], bases: tuple[at.Basis, ...], v: at.Tensor, tol: float
) -> Approximation:
    """(factors[0] + sum of t_j factors[j]) v, in l2."""

    def images(rows: Indices, frame: Array, ranks: Integers, tols: Array) -> list[Coefficients]:
        def image(j: int) -> Coefficients:
            return factors[j].apply(rows, frame[:, : ranks[j]].copy(), float(tols[j]))

        return parallel_map(image, range(len(factors)))

    bounds = [factor.bounds() for factor in factors]
    image = apply_affine(on_train(v, bases), np.array([b.norm for b in bounds]), images, tol)
    guaranteed = image.guaranteed and all(b.guaranteed for b in bounds)
    return replace(image, tensor=image.tensor.to(v.format), guaranteed=guaranteed)


def as_products(factors: Sequence[at.Factor], bases: tuple[at.Basis, ...]) -> at.Operator:
    """factors[0] + sum of t_j factors[j], from `kron`."""
    parameters = {basis: _parameter(basis) for basis in bases[1:]}
    terms = (
        at.kron({0: factors[j], j: parameters[bases[j]]}, bases) for j in range(1, len(factors))
    )
    return sum(terms, at.kron({0: factors[0]}, bases))


def _parameter(basis: at.Basis) -> at.Factor:
    """The factor that multiplies by t."""
    assert basis.domain is not None
    low, high = basis.domain
    slope = 2 / (high - low)
    return at.factor(
        "multiply",
        basis,
        function=lambda y: slope * (y - low) - 1,
        derivative_bound=lambda n: slope**n if n < 2 else 0.0,
    )


def affine_factors(bases: Sequence[at.Basis], terms: Sequence[Term]) -> list[at.Factor] | None:
    """The factors A_0, A_1, ... of a sum of products, or None if it is not affine.

    Each term must be a bounded factor on mode 0, times a linear function in at most one other mode.
    """
    if sum(len(product.modes) == 2 for _, product in terms) < _FEWEST_COUPLINGS:
        return None
    identity = at.factor("identity", bases[0])
    summands: dict[int, list[at.Factor]] = defaultdict(list)
    for weight, product in terms:
        by_mode = dict(zip(product.modes, product.factors, strict=True))
        factor = by_mode.pop(0, identity)
        if len(by_mode) > 1 or factor.bounds().norm == np.inf:
            return None
        constant = 1.0
        for mode, multiplier in by_mode.items():
            line = multiplier.line() if isinstance(multiplier, LinearMultiplier) else None
            if line is None or not multiplier.bounds().guaranteed:
                return None
            constant, slope = line
            summands[mode].append(weight * slope * factor)
        if constant:
            summands[0].append(weight * constant * factor)
    if len(summands) < len(bases):
        return None
    return [sum(summands[j][1:], summands[j][0]) for j in range(len(bases))]
