"""The checks of a tensor format: each of its methods against dense arrays."""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np

from .._catalogue.constructors import basis
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.tree import Tree
from .._types import Array
from . import _truncation
from ._dense import along, full, random_network, random_tensor, unfolding
from ._format_cases import Format, cases
from ._hints import Hints
from ._require import (
    ROUNDING,
    norm,
    require,
    require_at_most,
    require_close,
    require_orthonormal,
    unwritten,
)
from ._values import is_registered, require_named_value, require_survives_file


def network_round_trip(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        modes, given = len(case.sizes), case.network()
        require(isinstance(case.tree, Tree) and case.tree.modes == modes, "tree(modes) is wrong")
        with unwritten("from_network", *given.arrays):
            data = format.from_network(given)
        returned = format.network(data)
        require(
            returned.tree == case.tree and not returned.exponent,
            "network has the wrong tree or scale",
        )
        expected = full(given)
        require_close(
            full(returned), expected, ROUNDING * norm(expected), "network changes the tensor"
        )
        for hint in ("balanced", "linear", Tree.linear(modes)):
            require(format.with_tree(hint).tree(modes).modes == modes, "with_tree loses modes")


def orthogonalise(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        for rank in (1, 3, 6 if len(case.sizes) <= 4 else 2):  # 6 exceeds the number of rows
            given = case.network(rank)
            with unwritten("orthogonalise", *given.arrays):
                case.require_result("orthogonalise", format.orthogonalise(given), full(given))
        for step in (400, -400):  # the norm leaves the range of floats
            arrays = [np.ldexp(array, step) for array in given.arrays]
            result = format.orthogonalise(Network(case.tree, arrays, 7))
            shift = 7 + step * len(arrays)
            case.require_result("orthogonalise, far from norm 1,", result, full(given), 0, shift)
        zero = given.with_frames([0 * given.frames[0], *given.frames[1:]])
        case.require_result("orthogonalise of zero", format.orthogonalise(zero), full(zero))


def outer(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        distinct = [case.rng.standard_normal(size) for size in case.sizes]
        for columns in (distinct, distinct[:1] * len(distinct)):
            with unwritten("outer", *columns):
                result = format.outer(PerMode.of(columns))
            expected = along(np.ones([1] * len(columns)), [column[:, None] for column in columns])
            case.require_result("outer", result, expected)


def combine(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        (x, dense_x), (y, dense_y) = case.data(2), case.data(1)
        same = PerMode.of([(size, [None, None, None]) for size in case.sizes])
        with unwritten("combine", *case.held(x, y)):
            result = format.combine([x, y, x], [1.0, 1e-9, -1.0], same)
        case.require_result("combine, where terms cancel,", result, 1e-9 * dense_y, 4.0)

        def rows(size: int, rng: np.random.Generator = case.rng) -> Any:
            return np.sort(rng.choice(size + 1, size, replace=False))

        places = [(size + 1, [rows(size), rows(size)]) for size in case.sizes]
        expected = np.zeros([size for size, _ in places])
        expected[np.ix_(*(term_rows[0] for _, term_rows in places))] += 0.75 * dense_x
        expected[np.ix_(*(term_rows[1] for _, term_rows in places))] -= 0.5 * dense_y
        result = format.combine([x, y], [0.75, -0.5], PerMode.of(places))
        case.require_result("combine", result, expected)


def frames(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        data, dense = case.data()
        for variant in (data, format.singular_frames(data)[0]):
            given = list(format.frames(variant))
            for frame in given:
                require_orthonormal(frame, "frames gives columns that are not orthonormal")
            maps = [
                case.rng.standard_normal((2 + 2 * (i % 2), n)) for i, n in enumerate(case.sizes)
            ]
            images = [matrix @ frame for matrix, frame in zip(maps, given, strict=True)]
            with unwritten("replace_frames", *images, *case.held(variant)):
                result = format.replace_frames(variant, PerMode.of(images))
            case.require_result("replace_frames", result, along(dense, maps))


def apply_core(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        data, dense = case.data(2)
        core = random_network(case.rng, case.tree, [2] * len(case.sizes), 2)
        maps = [case.rng.standard_normal((3, 2, size)) for size in case.sizes]
        images = [
            matrices @ frame for matrices, frame in zip(maps, format.frames(data), strict=True)
        ]
        with unwritten("apply_core", *images, *core.arrays, *case.held(data)):
            result = format.apply_core(format.from_network(core), data, PerMode.of(images))
        terms = [
            weight * along(dense, [matrices[:, k] for matrices, k in zip(maps, n, strict=True)])
            for n, weight in np.ndenumerate(full(core))
        ]
        case.require_result("apply_core", result, np.sum(terms, axis=0), sum(map(norm, terms)))


def singular_frames(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        data, dense = case.data(3, 0.01)
        with unwritten("singular_frames", *case.held(data)):
            turned, pairs = format.singular_frames(data)
        case.require_result("singular_frames", (turned, 0), dense)
        for mode, ((u, s), frame) in enumerate(zip(pairs, format.frames(turned), strict=True)):
            require_close(u, frame, 1e-10, "singular_frames gives a U that is not the data's frame")
            require(s.shape == u.shape[1:] and (s >= 0).all(), "s needs a value >= 0 a column")
            matrix = unfolding(dense, [mode])
            # Rows of the identity give the contractions, and singular vectors the extremes.
            for row in (*np.eye(len(u)), *np.linalg.svd(matrix, full_matrices=False)[0].T):
                message = "singular values are understated: ||E tensor|| exceeds ||E U diag(s)||"
                require_at_most(norm(row @ matrix), norm(row @ u * s), ROUNDING, message)


def norm_inner_and_ranks(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        (x, dense_x), (y, dense_y) = case.data(), case.data(2)
        require_close(format.norm(x), norm(dense_x), ROUNDING, "norm differs from the dense one")
        ranks = [array.shape[-1] for array in case.held(x)]
        require(format.ranks(x).tolist() == ranks, "ranks differs from those of the network")
        for shifted in (0, 2):  # in that many modes, row j of x meets row j + 1 of y
            rows: list[Any] = [(np.arange(n - 1), np.arange(1, n)) for n in case.sizes[:shifted]]
            left = dense_x[(slice(None, -1),) * len(rows)]
            right = dense_y[(slice(1, None),) * len(rows)]
            rows += [None] * (len(case.sizes) - len(rows))
            product = float(format.inner(x, y, PerMode.of(rows)))
            require_close(
                product, np.vdot(left, right), ROUNDING, "inner differs from the dense one"
            )


def value_semantics(format: Format, hints: Hints) -> None:
    case = cases(format, hints)[-1]
    given, (data, dense) = case.network(), case.data()

    def behaviour(subject: Format) -> list[Array]:
        cut, exponent, _ = subject.truncate(subject.orthogonalise(given)[0], 0.1, None)
        return [full(subject.network(cut), exponent)]

    require_named_value("format", format, behaviour)
    copy = pickle.loads(pickle.dumps(data))
    require_close(case.dense(copy), dense, 0.0, "pickled data holds another tensor")


def save_and_load(format: Format, hints: Hints) -> None:
    if is_registered("format", format):
        for case in cases(format, hints):
            bases = [basis("legendre")] * len(case.sizes)
            require_survives_file(random_tensor(case.rng, bases, format, 3))


CHECKS = (
    network_round_trip,
    orthogonalise,
    outer,
    combine,
    frames,
    apply_core,
    singular_frames,
    norm_inner_and_ranks,
    *_truncation.CHECKS,
    value_semantics,
    save_and_load,
)
