"""Every method of every format, against dense arrays and against the plain defaults."""

import pickle

import numpy as np
import pytest
from random_networks import (
    assert_close,
    assert_orthogonal,
    dense,
    modes_below,
    random_network,
    random_tree,
    singular_values,
)

import adaptens as at
from adaptens._linalg import plain
from adaptens.toolkit import Network, PerMode

pytestmark = pytest.mark.kernels


class Case:
    """A format, and a source of random tensors in it."""

    def __init__(self, name, modes, shared, max_rank):
        self.rng = rng = np.random.default_rng([modes, shared, len(name), max_rank])
        options = {"tree": random_tree(rng, modes)} if name == "any tree" else {}
        self.format = at.format("ht" if options else name, **options)
        self.modes, self.shared, self.max_rank = modes, shared, max_rank
        self.tree = self.format.tree(modes)
        self.sizes = [max_rank] * modes if shared else rng.integers(1, max_rank + 2, modes).tolist()

    def network(self, sizes=None, decay=1.0):
        sizes = sizes or self.sizes
        return random_network(self.rng, self.tree, sizes, self.max_rank, self.shared, decay)

    def data(self, sizes=None, decay=1.0):
        return self.format.orthogonalise(self.network(sizes, decay))[0]

    def per_mode(self, make, keys):
        """make(key) for each mode; if shared, once for each key."""
        known = {key: make(key) for key in keys}
        return PerMode.of([known[key] if self.shared else make(key) for key in keys])

    def dense(self, data, exponent=0):
        """The full array of data that must be normal."""
        network = self.format.network(data)
        assert_orthogonal(network)
        full = dense(network)
        assert self.format.norm(data) == pytest.approx(np.linalg.norm(full), rel=1e-13)
        assert not full.any() or 0.49 < self.format.norm(data) < 1.01
        assert self.format.ranks(data).tolist() == [a.shape[-1] for a in network.arrays]
        return np.ldexp(full, exponent)


@pytest.fixture(
    params=[
        (name, modes, shared, max_rank)
        for name in ("ht", "any tree", "tt", "tucker")
        for modes, max_rank in ((1, 4), (2, 4), (2, 40), (3, 6), (4, 17), (5, 4), (7, 3))
        for shared in (False, True)
        if name != "tucker" or (modes < 6 and max_rank != 17)
    ],
    ids=str,
)
def case(request):
    return Case(*request.param)


def along(full, matrices):
    for matrix in matrices:
        full = np.tensordot(full, matrix, (0, 1))
    return full


def test_storage_gives_back_what_went_in(case):
    network = case.network()
    data = pickle.loads(pickle.dumps(case.format.from_network(network)))
    back = case.format.network(data)
    assert all(map(np.array_equal, back.arrays, network.arrays))
    assert len(set(map(id, back.arrays))) == len(set(map(id, network.arrays)))


def test_orthogonalise(case):
    network = case.network()
    before = [array.copy() for array in network.arrays]
    result = case.format.orthogonalise(Network(case.tree, network.arrays, 7))
    assert_close(case.dense(*result), dense(network, 7))
    assert all(map(np.array_equal, before, network.arrays))


def test_outer(case):
    columns = case.per_mode(case.rng.standard_normal, case.sizes)
    expected = along(np.ones([1] * case.modes), [column[:, None] for column in columns])
    assert_close(case.dense(*case.format.outer(columns)), expected)


def test_combine(case):
    def placement(n):
        return n + 2, [None, np.sort(case.rng.permutation(n + 2)[:n]), np.arange(n), None]

    wide = case.data([n + 2 for n in case.sizes])
    terms, weights = [wide, case.data(), case.data(), wide], [0.5, -1.0, 1e-3, 0.25]
    placements = case.per_mode(placement, case.sizes)
    expected = 0.75 * case.dense(wide)
    for k in (1, 2):
        expected[np.ix_(*(rows[k] for _, rows in placements))] += weights[k] * case.dense(terms[k])
    assert_close(case.dense(*case.format.combine(terms, weights, placements)), expected)


def test_replace_frames(case):
    data = case.data()
    old = case.format.frames(data)
    new = case.per_mode(lambda r: case.rng.standard_normal((3, r)), [u.shape[1] for u in old])
    expected = along(case.dense(data), [a @ u.T for a, u in zip(new, old, strict=True)])
    assert_close(case.dense(*case.format.replace_frames(data, new)), expected)


@pytest.mark.parametrize("sparse", [False, True])
def test_apply_core(case, sparse):
    data = case.data()
    core = random_network(case.rng, case.tree, [2] * case.modes, 3, case.shared)
    for array in core.cores if sparse else ():
        array[np.abs(array) < 0.5] = 0.0
    ranks = [u.shape[1] for u in case.format.frames(data)]
    images = case.per_mode(lambda r: case.rng.standard_normal((4, 2, r)), ranks)
    expected = dense(plain.apply_core(core, case.format.network(data), images))
    result = case.format.apply_core(case.format.from_network(core), data, images)
    assert_close(case.dense(*result), expected)


def test_inner(case):
    x, y = case.data(), case.data()
    expected = np.vdot(case.dense(x), case.dense(y))
    found = case.format.inner(x, y, PerMode.of([None] * case.modes))
    assert float(found) == pytest.approx(expected, abs=1e-14)

    z = case.data([n + 2 for n in case.sizes])
    rows = case.per_mode(lambda n: (np.arange(n // 2, n), np.arange(n // 2, n) + 2), case.sizes)
    left, right = (np.ix_(*(pair[side] for pair in rows)) for side in (0, 1))
    expected = np.vdot(case.dense(x)[left], case.dense(z)[right])
    assert float(case.format.inner(x, z, rows)) == pytest.approx(expected, abs=1e-14)


def test_singular_frames(case):
    data = case.data(decay=0.3)
    full = case.dense(data)
    turned, pairs = case.format.singular_frames(data)
    assert_close(case.dense(turned), full)
    for mode, ((u, s), frame) in enumerate(zip(pairs, case.format.frames(turned), strict=True)):
        assert_close(frame, u)
        rows = u.T @ np.moveaxis(full, mode, 0).reshape(len(u), -1)
        expected = singular_values(rows, [0])
        assert s == pytest.approx(np.pad(expected, (0, len(s) - len(expected))), 1e-5, 1e-14)
        assert np.all(np.linalg.norm(rows, axis=1) <= s + 1e-14)


@pytest.mark.parametrize("tol", [0.0, 1e-11, 1e-4, 0.03, 0.3, 10.0])
def test_truncate_keeps_its_tolerance(case, tol):
    data = case.data(decay=0.2)
    lower, exponent, bound = case.format.truncate(data, tol, None)
    error = np.linalg.norm(case.dense(lower, exponent) - case.dense(data))
    assert error - 1e-14 <= bound <= tol
    assert bound <= case.format.quasi_optimality(case.modes) * error * 1.0001 + 1e-13
    if tol and not case.shared:
        reference, reference_bound = plain.truncate(case.format.network(data), tol, None)
        assert bound == pytest.approx(reference_bound, abs=1e-14)
        # In all, as edges with equal singular values may be served in either order.
        assert case.format.ranks(lower).sum() <= sum(a.shape[-1] for a in reference.arrays)


@pytest.mark.parametrize("max_rank", [1, 2])
def test_truncate_to_a_rank_is_quasi_optimal(case, max_rank):
    data = case.data(decay=0.7)
    full = case.dense(data)
    lower, exponent, bound = case.format.truncate(data, 0.0, max_rank)
    assert case.format.ranks(lower).max() <= max_rank
    # No tensor of these ranks errs less than the best matrix at any one edge.
    tails = [singular_values(full, modes)[max_rank:] for modes in modes_below(case.tree)]
    best = max(map(np.linalg.norm, tails))
    assert np.linalg.norm(case.dense(lower, exponent) - full) <= bound + 1e-14
    assert bound <= case.format.quasi_optimality(case.modes) * best * 1.0001 + 1e-14


def test_zero(case):
    network, format = case.network(), case.format
    zero, exponent = format.orthogonalise(network.with_frames(0 * u for u in network.frames))
    assert (format.norm(zero), exponent) == (0, 0)
    assert not case.dense(format.singular_frames(zero)[0]).any()
    lower, _, bound = format.truncate(zero, 0.0, None)
    assert (format.ranks(lower).max(), format.norm(lower), bound) == (1, 0, 0)
    x, placements = case.data(), PerMode.of([(n, [None, None]) for n in case.sizes])
    assert not format.inner(zero, x, PerMode.of([None] * case.modes))
    assert_close(
        case.dense(*format.combine([zero, x], [1.0, 1e-200], placements)) * 1e200, case.dense(x)
    )
    assert np.linalg.norm(case.dense(*format.combine([x, x], [1.0, -1.0], placements))) < 1e-14
