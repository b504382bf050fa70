"""Tensors whose norms or parts lie far outside the range of a float, and very long ones."""

import numpy as np
import pytest
from random_networks import assert_close, dense, sum_of_products

import adaptens as at
from adaptens._linalg import plain
from adaptens.toolkit import Network, PerMode, network_of, tensor_from_network

pytestmark = pytest.mark.kernels


def tensor(network, format):
    sizes = PerMode.of(map(len, network.frames), key=int)
    bases = sizes.map(lambda n: at.basis("finite", size=n))
    indices = PerMode.zip(bases, sizes).map(lambda pair: pair[0].first(pair[1]))
    return tensor_from_network(bases, indices, network, format)


@pytest.mark.parametrize("name", ["ht", "tt"])
@pytest.mark.parametrize(("modes", "square"), [(500, 64 / 3), (1000, 1 / 3)])
def test_norms_beyond_floats(name, modes, square):
    format, column = at.format(name), np.sqrt(square) * np.array([[0.6], [0.8]])
    u = tensor(sum_of_products(format.tree(modes), [column] * modes, [1.0]), format)
    v = tensor(
        sum_of_products(u.format.tree(modes), [+column for _ in range(modes)], [1.0]), format
    )
    total = (u + v).recompress(rtol=1e-12)
    assert max(total.ranks) == 1
    assert total.log_norm() == pytest.approx(np.log(2) + modes / 2 * np.log(square), abs=1e-10)


@pytest.mark.parametrize("name", ["ht", "tt", "tucker"])
@pytest.mark.parametrize("factor", [1e150, 1e300])
@pytest.mark.parametrize("place", ["frames", "cores"])
def test_terms_whose_weight_sits_in_different_places(name, factor, place):
    rng, tree = np.random.default_rng(0), at.format("tt" if name == "tt" else "ht").tree(5)
    network = sum_of_products(tree, list(rng.standard_normal((5, 4, 3))), [1.0, 1.0, 1e-4])
    arrays, spread = list(network.arrays), np.array([factor, 1 / factor, 1.0])
    first, second = (0, 4) if place == "frames" else (5, 7)
    arrays[first], arrays[second] = arrays[first] * spread, arrays[second] / spread
    u = tensor(Network(tree, arrays), at.format(name))
    assert_close(dense(network_of(u.recompress(rtol=1e-10))), dense(network), 1e-10)
    rough = u.recompress(rtol=1e-2)
    assert max(rough.ranks) == 2
    assert_close(dense(network_of(rough)), dense(network), 1e-2)


@pytest.mark.parametrize("name", ["ht", "tt"])
@pytest.mark.parametrize("modes", [128, 3000])
def test_rounding_stays_small_over_many_modes(name, modes):
    rng, format = np.random.default_rng(0), at.format(name)
    frames = 1 + rng.standard_normal((modes, 6, 3)) / np.sqrt(modes)
    frames /= np.linalg.norm(frames, axis=1, keepdims=True)
    x = tensor(sum_of_products(format.tree(modes), list(frames), [1.0, 0.5, 0.25]), format)
    doubled = [np.hstack([frame, frame[:, ::-1]]) for frame in frames]
    z = tensor(sum_of_products(format.tree(modes), doubled, [1, 0.5, 0.25, 0.25, 0.5, 1]), format)
    assert max(z.ranks) == 3  # with no truncation
    difference = plain.combine(
        [
            network_of(z.recompress(rtol=1e-11)),
            sum_of_products(format.tree(modes), list(frames), [1, 0.5, 0.25]),
        ],
        [1.0, -2.0],
        [(6, [None, None])] * modes,
    )
    assert 2.0 ** plain.orthogonalise(difference).exponent < 1e-15 * modes * z.norm()
    assert (z - 2 * x).norm() < 1e-15 * modes * z.norm()
    gram = np.einsum("ixa,ixb->iab", frames, frames).prod(axis=0)
    assert z.inner(x) == pytest.approx(2 * gram @ [1, 0.5, 0.25] @ [1, 0.5, 0.25], rel=1e-11)


@pytest.mark.parametrize("name", ["ht", "tt"])
def test_a_hundred_nearly_dependent_terms_shed_their_rank(name):
    format, x = at.format(name), np.linspace(0, 1, 150)
    columns = [np.exp(-t * x)[:, None] for t in np.geomspace(0.01, 10, 100)]
    terms = [
        tensor(sum_of_products(format.tree(3), [c, c[::5], c[::9]], [1.0]), format) for c in columns
    ]
    total = sum(terms)
    assert max(total.ranks) <= 18
    assert_close(dense(network_of(total)), sum(dense(network_of(term)) for term in terms), 1e-14)


@pytest.mark.parametrize("name", ["ht", "tt"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("node", [0, 3, 4])
def test_an_entry_that_is_not_finite_is_never_lost(name, value, node):
    format = at.format(name)
    network = sum_of_products(format.tree(3), [np.eye(2)] * 3, [1.0, 1.0])
    arrays = [array.copy() for array in network.arrays]
    arrays[node].flat[0] = value
    with pytest.raises(ValueError, match="NaN or inf"):
        format.orthogonalise(Network(network.tree, arrays))
