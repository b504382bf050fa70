"""A_0 + sum of t_j A_j for factors A_j, and how to recognise this form in a sum of products."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    Array,
    Coefficients,
    Identity,
    Indices,
    Integers,
    parallel_map,
)
from adaptens.toolkit.provisional import AffineForm, LinearMultiplier, NumberedBasis, likeness

from ..products import Term
from .image import apply_affine, on_train

_FEWEST_COUPLINGS = 3  # with fewer, the core is small enough to apply whole
_LARGEST_PARAMETER = 128  # points of a finite basis; the sweeps solve at each of them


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


def as_products(spatial: Sequence[at.Factor], parametric: Sequence[at.Factor]) -> at.Operator:
    """spatial[0] + sum of spatial[j] x T_j, from `kron`."""
    bases = [spatial[0].basis, *(T.basis for T in parametric)]
    terms = (at.kron({0: spatial[j], j: T}, bases) for j, T in enumerate(parametric, 1))
    return sum(terms, at.kron({0: spatial[0]}, bases))


def affine_form(bases: tuple[at.Basis, ...], terms: Sequence[Term]) -> AffineForm | None:
    """The form of a sum of products in which one mode is coupled to parameters, if it is such.

    Each term has a factor on that mode, and on one parameter at most. All terms of a parameter have
    the same factor there.
    """
    couplings = [set(product.modes) for _, product in terms if len(product.modes) > 1]
    shared = set.intersection(*couplings) if couplings else {0}
    if not shared or any(len(modes) > 2 for modes in couplings):
        return None
    # Of two modes, the parameter is the one on polynomials, or else the smaller.
    large = min(
        shared, key=lambda k: (isinstance(bases[k], NumberedBasis), -(bases[k].size or np.inf), k)
    )
    order = (large, *(mode for mode in range(len(bases)) if mode != large))
    spatial: dict[int, list[tuple[float, at.Factor]]] = defaultdict(list)
    parametric: dict[int, at.Factor] = {}
    for weight, product in terms:
        by_mode = dict(zip(product.modes, product.factors, strict=True))
        factor = by_mode.pop(large, Identity(bases[large]))
        for mode, T in by_mode.items():
            if likeness(parametric.setdefault(mode, T)) != likeness(T) or not _is_parameter(T):
                return None
        spatial[next(iter(by_mode), large)].append((float(weight), factor))
    factors = [factor for _, product in terms for factor in product.factors]
    if any(factor.form_domain or factor.bounds().norm == np.inf for factor in factors):
        return None
    return AffineForm(
        bases,
        order,
        [tuple(spatial[mode]) for mode in order],
        [parametric.get(mode, Identity(bases[mode])) for mode in order[1:]],
    )


def _is_parameter(factor: at.Factor) -> bool:
    """Whether it is cheap to diagonalise on the members that a solution will need."""
    basis = factor.basis
    is_small = basis.size <= _LARGEST_PARAMETER if basis.size else isinstance(basis, NumberedBasis)
    return is_small and factor.bounds().symmetric and not factor.rounding_error()


def affine_factors(bases: Sequence[at.Basis], terms: Sequence[Term]) -> list[at.Factor] | None:
    """The factors A_0, A_1, ... of a sum of products, or None if it is not affine.

    Each term must be a bounded factor on mode 0, times a linear function in at most one other mode.
    """
    if sum(len(product.modes) == 2 for _, product in terms) < _FEWEST_COUPLINGS:
        return None
    identity = Identity(bases[0])
    summands: dict[int, list[at.Factor]] = defaultdict(list)
    for weight, product in terms:
        by_mode = dict(zip(product.modes, product.factors, strict=True))
        factor = by_mode.pop(0, identity)
        if len(by_mode) > 1 or factor.bounds().norm == np.inf:
            return None
        constant = 1.0
        for mode, multiplier in by_mode.items():
            line = (
                multiplier.linear_coefficients()
                if isinstance(multiplier, LinearMultiplier)
                else None
            )
            if line is None or not multiplier.bounds().guaranteed:
                return None
            constant, slope = line
            summands[mode].append(weight * slope * factor)
        if constant:
            summands[0].append(weight * constant * factor)
    if len(summands) < len(bases):
        return None
    return [sum(summands[j][1:], summands[j][0]) for j in range(len(bases))]
