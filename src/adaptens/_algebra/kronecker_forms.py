"""The Kronecker form of a sum or a product, from those of its parts.

A Kronecker form writes an operator as a tensor of coefficients, its core, with a list of factors
for each mode. Row j of the core's frame i belongs to factor j of mode i. In a sum the cores stand
side by side, so their ranks add. In a product each array of the core is the Kronecker product of
the two operands' arrays, and each list holds all products of their factors, so the ranks multiply.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._interfaces.factor import Factor
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.operator import Operator
from .._linalg import plain
from .._linalg.channels import without_parallel_channels
from .._linalg.dense import kron, products_leave_floats
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.tree import Tree
from .._types import Array

# Beyond these sizes, a product is better applied part by part than written out.
_MOST_FACTORS = 1024  # in one mode
_LARGEST_CORE = 2**21  # entries


def forms_on_one_tree(operators: Sequence[Operator], tree: Tree) -> list[KroneckerForm] | None:
    """The operators' forms, all on the same tree, or None if there are no such forms.

    `tree` is tried first. If an operator answers on another tree, all are asked again on that one.
    """
    for _ in range(2):
        forms = [form for operator in operators if (form := operator.kronecker_form(tree))]
        if len(forms) < len(operators):
            return None
        others = [form.core.tree for form in forms if form.core.tree != tree]
        if not others:
            return forms
        tree = others[0]
    return None


def form_of_sum(weights: Sequence[float], forms: Sequence[KroneckerForm]) -> KroneckerForm:
    """The form of the sum of weight * form. All forms must be on one tree."""
    exponent = max(form.core.exponent for form in forms)
    scales = [
        math.ldexp(w, f.core.exponent - exponent) for w, f in zip(weights, forms, strict=True)
    ]
    factors = [
        tuple(dict.fromkeys(sum(lists, ())))
        for lists in zip(*(f.factors for f in forms), strict=True)
    ]
    cores = [_core_on_lists(form, factors) for form in forms]
    total = plain.combine(cores, scales, [(len(listed), [None] * len(forms)) for listed in factors])
    return _reduced(Network(total.tree, total.arrays, exponent), factors)


def form_of_product(left: KroneckerForm, right: KroneckerForm) -> KroneckerForm | None:
    """The form of left @ right, or None if it would be too large."""
    lists = PerMode.of(zip(left.factors, right.factors, strict=True), key=lambda pair: pair)
    pairs = list(zip(left.core.arrays, right.core.arrays, strict=True))
    if max(len(a) * len(b) for a, b in lists.distinct) > _MOST_FACTORS:
        return None
    if max(a.size * b.size for a, b in pairs) > _LARGEST_CORE:
        return None
    if any(products_leave_floats(a, b) for a, b in pairs):
        return None
    products = lists.map(lambda pair: tuple(f @ g for f in pair[0] for g in pair[1]))
    exponent = left.core.exponent + right.core.exponent
    core = Network(left.core.tree, [kron(a, b) for a, b in pairs], exponent)
    factors = list(products.map(lambda listed: tuple(dict.fromkeys(listed))))
    return _reduced(_core_on_lists(KroneckerForm(core, list(products)), factors), factors)


def sum_over_paths(form: KroneckerForm) -> float:
    """The sum over all paths through the core of |coefficient| times the factors' norms."""
    tree = form.core.tree
    logs: list[Array] = []  # for each node and channel, since a partial product may overflow
    with np.errstate(all="ignore"):
        for node, array in enumerate(form.core.arrays):
            if node < tree.modes:
                below = [np.log([factor.bounds().norm for factor in form.factors[node]])]
            else:
                below = [logs[child] for child in tree.children[node - tree.modes]]
            total = np.log(np.abs(array))
            for vector in below:  # fmax makes zero of zero times infinity
                total = np.logaddexp.reduce(np.fmax(total.T + vector, -np.inf).T, axis=0)
            logs.append(total)
        return float(np.exp(logs[-1].item() + form.core.exponent * math.log(2)))


def _core_on_lists(form: KroneckerForm, factors: Sequence[tuple[Factor, ...]]) -> Network:
    """The form's core, with its frames' rows moved to the places of their factors in new lists.

    Each new list holds every factor of its mode once. The rows of equal factors are added.
    """
    frames = []
    for frame, old, new in zip(form.core.frames, form.factors, factors, strict=True):
        frames.append(np.zeros((len(new), frame.shape[1])))
        np.add.at(frames[-1], [new.index(factor) for factor in old], frame)
    return form.core.with_frames(frames)


def _reduced(core: Network, factors: Sequence[tuple[Factor, ...]]) -> KroneckerForm:
    """The form, with lower ranks where the core has channels that are multiples of each other."""
    return KroneckerForm(without_parallel_channels(core), factors)
