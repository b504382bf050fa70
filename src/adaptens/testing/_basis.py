"""The checks of a basis, apart from its expansions.

Whatever a basis states in closed form, such as its integrals, is compared with quadrature over the
values that `evaluate` gives for its first members.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.format import as_format
from .._types import Array, Indices
from . import _expansions
from ._dense import on_rows, random_tensor
from ._hints import Hints
from ._quadrature import accuracy, rule_for
from ._require import (
    ConformanceError,
    norm,
    require,
    require_close,
    require_index_set,
    require_repeatable,
    unwritten,
)
from ._values import is_registered, require_named_value, require_survives_file


def _tolerance(basis: Basis) -> float:
    """The accuracy of the quadrature, for a Frobenius norm over many integrals."""
    return 10 * accuracy(basis)


def _members(basis: Basis) -> Indices:
    """The members to check: fewer in several variables, where the rule is a product of rules."""
    return basis.first(100 if len(basis.parts) == 1 else 12)


def _points(basis: Basis, hints: Hints) -> Array:
    """A few points, where the measure has weight."""
    x, weights = rule_for(basis, basis.first(3), hints)
    if basis.mass == np.inf:  # then it is the members that have weight
        weights = weights * np.square(basis.evaluate(basis.first(3), x)).sum(axis=1)
    return x[np.random.default_rng(0).choice(len(x), 25, p=weights / weights.sum())]


def index_sets(basis: Basis, hints: Hints) -> None:
    for count in (1, 2, 7, 40):
        indices = basis.first(count)
        require_index_set(indices, basis.width, f"first({count})")
        wanted = min(count, basis.size or count)
        require(len(indices) == wanted, f"first({count}) has {len(indices)} rows, not {wanted}")
    require(sum(part.width for part in basis.parts) == basis.width, "width is not that of parts")


def labels_round_trip(basis: Basis, hints: Hints) -> None:
    def is_plain(label: Any) -> bool:
        return type(label) is int or (type(label) is tuple and all(map(is_plain, label)))

    indices = basis.first(100)
    with unwritten("labels", indices):
        labels = basis.labels(indices)
    require(all(map(is_plain, labels)), "a label must be a Python int, or a tuple of labels")
    require(len(set(labels)) == len(labels) == len(indices), "each row needs a label of its own")
    rows = basis.indices(labels[::-1])
    require(
        rows.dtype == np.int64 and np.array_equal(rows, indices[::-1]),
        "indices(labels) does not give the labels' int64 rows in the order given",
    )
    for bad in (0.5, "label", (0,) * 97):
        try:
            basis.indices([bad])
        except (ArgumentError, TypeError):
            continue
        raise ConformanceError(f"indices accepts {bad!r:.30}: raise ArgumentError for no label")


def orthonormality(basis: Basis, hints: Hints) -> None:
    indices = _members(basis)
    x, weights = rule_for(basis, indices, hints)
    values = basis.evaluate(indices, x)
    computed, gram = values.T @ (weights[:, None] * values), basis.gram(indices)
    if gram is None:
        message = "the members are not orthonormal (for an unusual measure, pass quadrature=)"
        require_close(computed, np.eye(len(indices)), _tolerance(basis), message)
    else:
        require_close(
            gram, computed, _tolerance(basis) * norm(computed), "gram is not the L2 Gram matrix"
        )
        require(np.linalg.eigvalsh(computed)[0] > 0, "the members are linearly dependent")


def integrals(basis: Basis, hints: Hints) -> None:
    indices = _members(basis)
    x, weights = rule_for(basis, indices, hints)
    if basis.mass < np.inf:
        message = "mass is not the measure's"
        require_close(basis.mass, weights.sum(), _tolerance(basis) * basis.mass, message)
    values = basis.evaluate(indices, x)
    tol = _tolerance(basis) * norm(weights @ np.abs(values))
    for rows in (slice(None), slice(len(indices) // 2, None, 3)):
        chosen = indices[rows].copy()
        with unwritten("integrals", chosen):
            stated = basis.integrals(chosen)
        require_close(stated, weights @ values[:, rows], tol, "integrals differs from quadrature")


def evaluation(basis: Basis, hints: Hints) -> None:
    indices, x = _members(basis), _points(basis, hints)
    rows = slice(len(indices) // 2, None, 3)
    some = indices[rows].copy()
    frame = np.random.default_rng(0).standard_normal((len(some), 3))
    with unwritten("evaluate, synthesis or contains", indices, some, x, frame):
        values, part = basis.evaluate(indices, x), basis.evaluate(some, x[:1])
        sums, inside = basis.synthesis(some, frame)(x), basis.contains(x)
    require(values.shape == (len(x), len(indices)), "evaluate must give (len(x), len(indices))")
    require(values.dtype == np.float64, f"evaluate must give float64, not {values.dtype}")
    require(np.shape(inside) == (len(x),) and inside.all(), "contains refuses points of the domain")
    tol = 1e-11 * norm(values)
    require_close(part, values[:1, rows], tol, "a member's value depends on the others asked for")
    require_close(sums, values[:, rows] @ frame, tol, "synthesis differs from evaluate")
    require_repeatable("evaluate", [lambda: [basis.evaluate(indices, x)]] * 2)
    if (positions := basis.positions(indices)) is not None:
        require(
            all(len(array) == len(indices) for array in positions), "positions needs one a member"
        )


def slopes(basis: Basis, hints: Hints) -> None:
    if type(basis).slopes is Basis.slopes:
        return
    indices, x = basis.first(12)[1::2].copy(), _points(basis, hints)
    frame, step = np.random.default_rng(0).standard_normal((len(indices), 3)), 1e-7 * np.ptp(x)
    x = x[basis.contains(x - step) & basis.contains(x + step)]
    with unwritten("slopes", indices, frame, x):
        stated = basis.slopes(indices, frame, x)
    quotients = (basis.evaluate(indices, x + step) - basis.evaluate(indices, x - step)) / (2 * step)
    tol = 1e-5 * (norm(quotients) + norm(basis.evaluate(indices, x)) / np.ptp(x))
    require_close(stated, quotients @ frame, tol, "slopes differs from difference quotients")


def constant(basis: Basis, hints: Hints) -> None:
    if (one := basis.constant()) is not None:
        require_index_set(one.indices, basis.width, "the indices of constant()")
        x = _points(basis, hints)
        values = basis.evaluate(one.indices, x) @ one.values
        require_close(
            values, np.ones(len(x)), _tolerance(basis), "constant() is not the function 1"
        )


def products(basis: Basis, hints: Hints) -> None:
    indices = basis.first(3)
    left, right = np.random.default_rng(0).standard_normal((2, len(indices), 2))
    with unwritten("products", indices, left, right):
        target, rows, coefficients = basis.products(indices, left, right)
    require_index_set(rows, target.width, "the indices of products")
    require(target.gram(rows[:1]) is None, "products must come in an L2-orthonormal basis")
    some = target.first(12)

    def factor_members(x: Array) -> Array:
        return basis.evaluate(indices, x)

    x, weights = rule_for(target, some, hints, factor_members)
    exact = (factor_members(x) @ left) * (factor_members(x) @ right)
    expected = target.evaluate(some, x).T @ (weights[:, None] * exact)
    tol = 1e-6 * math.sqrt(float(weights @ np.square(exact).sum(axis=1)))
    require_close(
        on_rows(rows, coefficients, some), expected, tol, "products differs from quadrature"
    )


def value_semantics(basis: Basis, hints: Hints) -> None:
    indices, x = _members(basis), _points(basis, hints)
    require_named_value("basis", basis, lambda copy: [copy.evaluate(indices, x), 1 / copy.mass])


def save_and_load(basis: Basis, hints: Hints) -> None:
    if is_registered("basis", basis):
        rng = np.random.default_rng(0)
        require_survives_file(random_tensor(rng, [basis] * 2, as_format("ht"), 20))


CHECKS = (
    index_sets,
    labels_round_trip,
    orthonormality,
    integrals,
    evaluation,
    slopes,
    constant,
    products,
    *_expansions.CHECKS,
    value_semantics,
    save_and_load,
)
