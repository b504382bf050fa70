"""Equal subtrees are worked on once, and only while their surroundings agree."""

import numpy as np
import pytest
from random_networks import assert_close, dense, sum_of_products

import adaptens as at
from adaptens._resources import Budget, spending
from adaptens.toolkit import Network, PerMode, Tree

pytestmark = pytest.mark.kernels


def distinct(format, data):
    return len(set(map(id, format.network(data).arrays)))


def powers(format, modes, weights, frame):
    """The sum of weights[k] * (column k in every mode), built as a solver would."""
    columns = [column / np.linalg.norm(column) for column in frame.T]
    terms = [format.outer(PerMode.of([column] * modes)) for column in columns]
    weights = [weight * 2.0**exponent for weight, (_, exponent) in zip(weights, terms, strict=True)]
    placements = PerMode.of([(len(frame), [None] * len(terms))] * modes)
    return format.combine([data for data, _ in terms], weights, placements)


@pytest.mark.parametrize("modes", [2, 100, 128, 4096])
def test_work_grows_with_the_logarithm_of_the_modes(modes):
    format, rng = at.format("ht"), np.random.default_rng(0)
    frame = 1 + rng.standard_normal((30, 4)) / np.sqrt(modes)
    with spending(budget := Budget()):
        data, _ = powers(format, modes, [1.0, -0.5, 0.3, 1e-12], frame)
        lower, _, bound = format.truncate(data, 1e-9, None)
        turned, pairs = format.singular_frames(lower)
    assert 0 < bound < 1e-9
    assert format.ranks(turned).max() == 3
    assert len(pairs.distinct) == 1
    assert distinct(format, turned) <= 2 * np.log2(modes) + 1
    assert budget.operations() < 3e4 * np.log2(modes)


def test_a_train_shares_its_leaves():
    format, rng = at.format("tt"), np.random.default_rng(0)
    data, _ = powers(format, 200, [1.0, -0.5, 1e-12], 1 + rng.standard_normal((30, 3)) / 10)
    lower = format.truncate(data, 1e-9, None)[0]
    assert format.ranks(lower).max() == 2
    assert len(format.singular_frames(lower)[1].distinct) == 1


@pytest.mark.parametrize("modes", [2, 4, 8])
@pytest.mark.parametrize("weights", [(1.0, 1.0, 1.0), (1.0, -1.0, 0.5), (1.0, 0.3, -0.3)])
@pytest.mark.parametrize("max_rank", [1, 2])
def test_repeated_singular_values(modes, weights, max_rank):
    format = at.format("ht")
    frame = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    data, _ = powers(format, modes, weights, frame)
    lower, exponent, bound = format.truncate(data, 0.0, max_rank)
    error = np.linalg.norm(dense(format.network(lower), exponent) - dense(format.network(data)))
    assert error <= bound + 1e-14
    assert distinct(format, lower) == np.log2(modes) + 1
    if modes == 2:
        assert bound == pytest.approx(error, rel=1e-5)


@pytest.mark.parametrize("size", [2, 4, 20])
@pytest.mark.parametrize("kind", ["swap", "skew", "rotation"])
def test_the_sides_of_the_root_are_paired_when_all_values_are_equal(size, kind):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    swap = np.eye(size)[::-1]
    matrix = {"swap": swap, "skew": np.triu(swap) - np.tril(swap), "rotation": rotation}[kind]
    format = at.format("ht")
    data, _ = format.orthogonalise(
        Network(Tree.balanced(2), [rotation, rotation, matrix[..., None]])
    )
    lower, exponent, bound = format.truncate(data, 0.0, size // 2)
    error = np.linalg.norm(dense(format.network(lower), exponent) - dense(format.network(data)))
    assert error == pytest.approx(format.norm(data) / np.sqrt(2))
    assert error - 1e-15 <= bound <= error * (1 + 1e-5)


@pytest.mark.parametrize("name", ["ht", "tt"])
def test_one_frame_in_unequal_surroundings_is_split(name):
    """Mode 0 uses one column of the common frame, and the others use all three."""
    format, frame = at.format(name), np.eye(3)
    network = sum_of_products(format.tree(4), [frame] * 4, [1.0, 0.5, 0.25])
    arrays = list(network.arrays)
    arrays[4] = np.einsum("a,bc->abc", [1.0, 0.0, 0.0], np.eye(3))
    data, _ = format.orthogonalise(Network(network.tree, arrays))
    assert len(format.frames(data).distinct) == 1
    lower, exponent, _ = format.truncate(data, 1e-13, None)
    assert format.ranks(lower)[:4].tolist() == [1, 3, 3, 3]
    assert_close(dense(format.network(lower), exponent), dense(format.network(data)))


@pytest.mark.parametrize("skew", [1e-16, 1e-12, 1e-9, 1e-7, 1e-5, 1e-2])
def test_singular_values_cover_occurrences_that_nearly_agree(skew):
    format, rng = at.format("ht"), np.random.default_rng(1)
    network = sum_of_products(Tree.balanced(4), [np.eye(3)] * 4, [1.0, 1e-3, 1e-9])
    core = network.arrays[4] + skew * rng.standard_normal((3, 3, 3))
    data, _ = format.orthogonalise(
        Network(network.tree, [*network.frames, core, core, network.arrays[-1]])
    )
    full = dense(format.network(data))
    for mode, (u, s) in enumerate(format.singular_frames(data)[1]):
        rows = u.T @ np.moveaxis(full, mode, 0).reshape(3, -1)
        assert np.linalg.norm(rows / (s[:, None] + 1e-15), 2) <= 1 + 1e-9


@pytest.mark.parametrize(("name", "modes"), [("ht", 4), ("ht", 7), ("tt", 6)])
def test_sharing_survives_cancellation_and_the_bounds_still_hold(name, modes):
    """A residual is a small difference, in which rounding is no longer small."""
    format, frame = at.format(name), 1 + np.random.default_rng(0).standard_normal((3, 3)) / 2
    (x, e), (y, f) = (
        powers(format, modes, w, frame) for w in ([1, 1, 1], [1, 1 + 1e-9, 1 - 1e-11])
    )
    placements = PerMode.of([(3, [None, None])] * modes)
    residual, _ = format.combine([x, y], [2.0**e, -(2.0**f)], placements)
    full, (_, pairs) = dense(format.network(residual)), format.singular_frames(residual)
    assert len(pairs.distinct) == 1
    for mode, (u, s) in enumerate(pairs):
        rows = u.T @ np.moveaxis(full, mode, 0).reshape(3, -1)
        assert np.linalg.norm(rows / s[:, None], 2) <= 1 + 1e-9
    for tol in (1e-1, 1e-3, 1e-5, 1e-9):
        lower, exponent, bound = format.truncate(residual, tol, None)
        assert np.linalg.norm(dense(format.network(lower), exponent) - full) - 1e-14 <= bound <= tol
