"""What only large cores meet: Gram matrices, spectra cut short, strips, and room set aside."""

import numpy as np
import pytest
from adaptens_formats import orthogonal, singular
from random_networks import assert_close, assert_orthogonal, dense, sum_of_products

import adaptens as at
from adaptens._linalg import plain
from adaptens._resources import Budget, spending
from adaptens.toolkit import Network, PerMode

pytestmark = pytest.mark.kernels

SMALL = 1e-9


def products(format, weights, modes=4, points=26):
    rng = np.random.default_rng(0)
    frames = [np.linalg.qr(rng.standard_normal((points, len(weights))))[0] for _ in range(modes)]
    frames = [frame + 0.02 * rng.standard_normal(frame.shape) for frame in frames]
    return format.orthogonalise(sum_of_products(format.tree(modes), frames, weights))[0]


@pytest.mark.parametrize("name", ["ht", "tt"])
@pytest.mark.parametrize("decay", [0.25, 0.7])
@pytest.mark.parametrize("tol", [0.0, 1e-11, 1e-7, 1e-4, 1e-2, 0.5])
def test_truncation_agrees_with_plain_numpy(name, decay, tol):
    format = at.format(name)
    data = products(format, decay ** np.arange(24))
    network = format.network(data)
    lower, exponent, bound = format.truncate(data, tol, None)
    assert_orthogonal(format.network(lower))
    error = np.linalg.norm(dense(format.network(lower), exponent) - dense(network))
    assert error - 1e-14 <= bound <= tol
    if tol:
        reference, _ = plain.truncate(network, 0.95 * tol, None)
        assert format.ranks(lower).sum() <= sum(a.shape[-1] for a in reference.arrays)


def test_directions_that_the_sweep_leaves_out_are_counted():
    """The root's edge keeps all its directions, so only the count of losses sees the small one."""
    format, rng = at.format("ht"), np.random.default_rng(0)
    left = np.zeros((20, 20, 20))
    left[:19, :19, :19] = np.linalg.qr(rng.standard_normal((361, 19)))[0].reshape(19, 19, 19)
    left[19, 19, 19] = 1.0
    root = np.diag([*[0.2] * 19, SMALL])[..., None]
    frames = [np.eye(20) for _ in range(4)]
    data, _ = format.orthogonalise(Network(format.tree(4), [*frames, left, left.copy(), root]))
    _, table, _, spectra, lost = singular._spectra(data, 0.0, 2 * SMALL**2, mixtures=False)
    assert spectra[table[0, singular.FACTOR] + 19] < 1e-3 * SMALL  # a leaf no longer sees it
    assert lost == pytest.approx(4 * SMALL**2, rel=1e-4, abs=0)  # as each of four leaves would
    assert format.truncate(data, 100 * SMALL, None)[2] == pytest.approx(5**0.5 * SMALL, 1e-4, 0)


@pytest.mark.parametrize("name", ["ht", "tt"])
def test_what_gram_matrices_cannot_see_is_counted(name):
    format = at.format(name)
    data = products(format, np.array([*[1.0] * 20, *[SMALL] * 4]))
    lower, exponent, bound = format.truncate(data, 1e-3, None)
    error = np.linalg.norm(dense(format.network(lower), exponent) - dense(format.network(data)))
    assert format.ranks(lower).max() == 20
    assert 100 * error < bound < 1e-5


@pytest.mark.parametrize("shape", [(5000, 31), (1100, 32), (700, 140)])
def test_long_frames_are_orthogonalised_strip_by_strip(shape):
    format, rng, rank = at.format("ht"), np.random.default_rng(0), shape[1]
    frame = rng.standard_normal(shape) * 0.8 ** np.arange(rank) @ rng.standard_normal((rank, rank))
    network = Network(format.tree(2), [frame, np.eye(rank), np.eye(rank)[..., None]])
    data, exponent = format.orthogonalise(network)
    assert_orthogonal(format.network(data))
    assert_close(dense(format.network(data), exponent), frame)


@pytest.mark.parametrize("set_aside", [0, 10_000, 2**27])
def test_a_sum_in_several_batches_does_not_depend_on_the_room_set_aside(monkeypatch, set_aside):
    format = at.format("ht")
    x, y = (products(format, decay ** np.arange(40), 12, 90) for decay in (0.9, 0.8))
    z = products(format, np.ones(30), 12, 90)
    terms = [x, y, z], [1.0, 2.0, 3.0], PerMode.of([(90, [None] * 3)] * 12)
    with spending(Budget(memory=1.5e8)):  # too little to set any aside
        expected, _ = format.combine(*terms)
    monkeypatch.setattr(orthogonal, "_MOST_SET_ASIDE", set_aside)
    found, _ = format.combine(*terms)
    assert np.array_equal(found.cores, expected.cores)
    assert len(found.cores) == sum(core.size for core in format.network(found).cores)
