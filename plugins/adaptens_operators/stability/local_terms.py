"""Anderson's bound, for an operator whose terms each couple a few finite modes.

The modes are covered by overlapping *groups*, and each term is shared equally among the groups
that hold all its modes. The operator is then a sum of one operator a group, so its coercivity is
at least the sum of the least eigenvalues of their symmetric parts. These are small enough to be
written out. Larger groups give a sharper bound.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import final

import numpy as np
import scipy

from adaptens import Basis, Factor
from adaptens.toolkit import Bounds, Scale, count_operations, reserve
from adaptens.toolkit.provisional import (
    EPS,
    Matrix,
    absolute_norm,
    entries,
    is_affordable,
    largest_ritz_pair,
    least_eigenvalue,
    proved_floor,
    row_sum_norm,
    scale_of,
    sparse,
)

from ..products import Term
from .matrices import whole_matrix

Group = tuple[int, ...]
"""Modes, ascending."""
_Share = tuple[float, tuple[Factor | None, ...]]  # a weight, and a factor or None for each mode
_Operator = tuple[tuple[int, ...], tuple[_Share, ...]]  # the sizes of a group's modes, its shares

# Unknowns of a group. Up to the first size, LAPACK is quicker than a sparse factorisation. Groups
# grow up to the second, where one that fills in takes a second. A single term may have the third.
_LARGEST_DENSE, _LARGEST_GROWN, _LARGEST_GROUP = 256, 2**12, 2**17
_MOST_ENTRIES = 2**22  # of one term's matrix; it limits the memory of the assembly
_UNDERFLOW = math.ulp(0.0)  # what each entry may lose in one product
_LANCZOS_STEPS = 50  # for an estimate only: too few can weaken the bound, but not falsify it
_SHARE_FOR_MARGINS = 0.05  # of the sum of the estimates, so that the proofs succeed at once


def by_local_groups(bases: Sequence[Basis], terms: Sequence[Term]) -> Iterator[float]:
    """Bounds of the coercivity from ever larger groups, while a positive one is in sight."""
    previous = -math.inf
    for estimate, proved in _coverings(bases, terms, _LARGEST_GROWN):
        yield proved() if estimate > 0 else -math.inf
        # The deficit about halves as groups double, so all further growth gains what the last did.
        if not 2 * (estimate - previous) > -estimate:
            return
        previous = estimate


def floor_by_local_groups(bases: Sequence[Basis], terms: Sequence[Term]) -> float:
    """A bound of either sign, from the best groups that are quick to bound."""
    best = max(_coverings(bases, terms, _LARGEST_DENSE), key=lambda pair: pair[0], default=None)
    return best[1]() if best and best[0] > -math.inf else -math.inf


def _coverings(
    bases: Sequence[Basis], terms: Sequence[Term], largest: int
) -> Iterator[tuple[float, Callable[[], float]]]:
    """For groups that grow up to `largest` unknowns: an estimate of their bound, and its proof."""
    matrix_of = cache(lambda factor: whole_matrix(factor, _LARGEST_GROUP))

    def unknowns(modes: Group) -> float:
        return math.prod(float(bases[mode].size or math.inf) for mode in modes)

    def is_local(term: Term) -> bool:
        product = term[1]
        if not product.modes or unknowns(product.modes) > _LARGEST_GROUP:
            return False
        if product.bounds().scaled(term[0]).norm == math.inf:
            return False
        matrices = [matrix_of(factor) for factor in product.factors]
        return all(matrix is not None for matrix in matrices) and (
            math.prod(int(np.count_nonzero(entries(matrix))) for matrix in matrices)
            <= _MOST_ENTRIES
        )

    local = [term for term in terms if is_local(term)]
    others = [product.bounds().scaled(w) for w, product in terms if not is_local((w, product))]
    groups = _maximal({product.modes for _, product in local})

    def proved(spectra: list[tuple[_Spectrum, int]], margin: float) -> float:
        parts = [Bounds(lower=spectrum.bound(margin)).scaled(count) for spectrum, count in spectra]
        return Bounds.sum([*others, *parts]).lower

    while groups:
        operators = Counter(_group_operators(bases, local, groups))
        spectra = [(_Spectrum(operator, matrix_of), count) for operator, count in operators.items()]
        estimate = Bounds.sum(others).lower + sum(
            count * spectrum.estimate for spectrum, count in spectra
        )
        yield estimate, partial(proved, spectra, _SHARE_FOR_MARGINS * abs(estimate) / len(groups))
        larger = _maximal(set(_joined(groups, lambda modes: unknowns(modes) <= largest)))
        groups = [] if larger == groups else larger


def _by_mode(groups: Sequence[Group]) -> dict[int, list[Group]]:
    """For each mode, the groups that hold it."""
    holding = defaultdict(list)
    for group in groups:
        for mode in group:
            holding[mode].append(group)
    return holding


def _maximal(groups: set[Group]) -> list[Group]:
    """The groups that lie within no other, sorted."""
    holding = _by_mode(list(groups))
    return sorted(g for g in groups if not any(set(g) < set(other) for other in holding[g[0]]))


def _joined(groups: Sequence[Group], fits: Callable[[Group], bool]) -> Iterator[Group]:
    """Each group's union with the furthest of its neighbours that still fits."""
    holding = _by_mode(groups)
    for group in groups:
        unions = [tuple(sorted({*group, *other})) for other in holding[group[-1]]]
        yield max(filter(fits, unions), key=lambda union: (len(union), union), default=group)


def _group_operators(
    bases: Sequence[Basis], terms: Sequence[Term], groups: Sequence[Group]
) -> Iterator[_Operator]:
    """Each group's operator, in a form in which equal ones compare equal."""
    holding, shares = _by_mode(groups), defaultdict(list)
    for weight, product in terms:
        by_mode = dict(zip(product.modes, product.factors, strict=True))
        holders = [group for group in holding[product.modes[0]] if by_mode.keys() <= set(group)]
        for group in holders:
            shares[group].append((weight / len(holders), tuple(map(by_mode.get, group))))
    for group in groups:
        yield tuple(bases[mode].size or 0 for mode in group), tuple(shares[group])


@final
class _Spectrum:
    """The least eigenvalue of the symmetric part of one group's operator.

    Attributes:
        estimate: A number near it, and hardly below it.
    """

    def __init__(self, operator: _Operator, matrix_of: Callable[[Factor], Matrix]) -> None:
        sizes, shares = operator
        terms = [_balanced(w, [f and matrix_of(f) for f in factors]) for w, factors in shares]
        whole = _assembled(sizes, terms)
        self._matrix = matrix = (whole + whole.T) / 2
        size = sum(
            abs(w) * math.prod(absolute_norm(m) for m in ms if m is not None) for w, ms in terms
        )
        self._rounding = (len(terms) + len(sizes) + 2) * (
            EPS * size + math.prod(sizes) * _UNDERFLOW
        )
        if isinstance(matrix, np.ndarray):
            self.estimate = least_eigenvalue(matrix)
        else:
            # Low eigenvectors tend to have one sign, and to lie where the diagonal is low.
            heights = matrix.diagonal() - matrix.diagonal().min()
            start = np.random.default_rng(0).uniform(0, 1, len(heights))
            start /= 1 + 100 * heights / (row_sum_norm(matrix) or 1.0)
            negated = -matrix
            self.estimate = -largest_ritz_pair(negated.dot, len(start), _LANCZOS_STEPS, start)[0]

    def bound(self, margin: float) -> float:
        """A proved bound from below, about `margin` under the estimate."""
        if isinstance(self._matrix, np.ndarray):
            return self.estimate - self._rounding
        floor = None
        if is_affordable(self._matrix):
            floor = proved_floor(self._matrix, self.estimate - margin)
        return (least_eigenvalue(self._matrix) if floor is None else floor) - self._rounding


def _balanced(weight: float, matrices: Sequence[Matrix]) -> tuple[float, list[Matrix]]:
    """The same term with entries below 2, so that no partial product leaves the floats."""
    scale, scaled = Scale.of(weight), []
    for matrix in matrices:
        if matrix is not None:
            unit = max(scale_of(entries(matrix)), 2.0**-1000)  # its reciprocal must be a float
            matrix, scale = matrix / unit, scale * unit
        scaled.append(matrix)
    return float(scale), scaled


def _assembled(sizes: Sequence[int], terms: Sequence[tuple[float, Sequence[Matrix]]]) -> Matrix:
    """The sum of the weighted Kronecker products, in which None stands for an identity."""
    total = math.prod(sizes)
    triplets = []
    for weight, matrices in terms:
        i, j, value = np.zeros(1, np.int64), np.zeros(1, np.int64), np.full(1, weight)
        for size, matrix in zip(sizes, matrices, strict=True):
            if matrix is None:
                rows = columns = np.arange(size)
                nonzeros = np.ones(size)
            else:
                rows, columns = matrix.nonzero()
                nonzeros = matrix[rows, columns]
            reserve(4 * len(terms) * len(i) * len(rows), "the matrix of a group of modes")
            i, j = (
                np.add.outer(size * i, rows).ravel(),
                np.add.outer(size * j, columns).ravel(),
            )
            value = np.outer(value, nonzeros).ravel()
        count_operations(4 * len(value))
        triplets.append((i, j, value))
    i, j, value = map(np.concatenate, zip(*triplets, strict=True))
    if total <= _LARGEST_DENSE:
        return np.bincount(total * i + j, value, total * total).reshape(total, total)
    return sparse(scipy.sparse.coo_array((value, (i, j)), (total, total)))
