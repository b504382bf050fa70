"""Random trees, formats, ranks and scales: sums and truncations keep their promises."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from random_networks import assert_close, assert_orthogonal, dense, random_network, random_tree

import adaptens as at
from adaptens._interfaces.tensors.stored import take_in
from adaptens.toolkit import Network, PerMode, Tree

pytestmark = pytest.mark.kernels

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32)


def regauged(rng, network, spread):
    """The same tensor, with powers of two moved between each frame and its parent."""
    arrays = list(network.arrays)
    for node, children in enumerate(network.tree.children, network.tree.modes):
        axis = int(rng.integers(len(children)))
        if (child := children[axis]) < network.tree.modes:
            factors = 2.0 ** rng.integers(-spread, spread + 1, arrays[child].shape[1])
            arrays[child] = arrays[child] * factors
            arrays[node] = (arrays[node].swapaxes(axis, -1) / factors).swapaxes(axis, -1)
    return Network(network.tree, arrays)


@quick
@given(
    seed=seeds,
    name=st.sampled_from(["ht", "tt", "tucker"]),
    modes=st.integers(1, 6),
    max_rank=st.integers(1, 7),
    shared=st.booleans(),
    spread=st.sampled_from([0, 40, 900]),
    digits=st.integers(0, 13),
)
def test_a_truncated_sum_is_within_its_bound(seed, name, modes, max_rank, shared, spread, digits):
    rng = np.random.default_rng(seed)
    format = at.format(name).with_tree(random_tree(rng, modes, binary=False))
    terms, weights, expected, size = [], [], 0.0, 0.0
    for _ in range(3):
        tree = format.tree(modes) if rng.random() < 0.7 else random_tree(rng, modes, binary=False)
        network = random_network(rng, tree, [3] * modes, max_rank, shared, rng.random())
        data, exponent = take_in(regauged(rng, network, spread) if spread else network, format)
        terms.append(data)
        weights.append(rng.standard_normal() * 10.0 ** -rng.integers(8))
        expected = expected + weights[-1] * dense(network, -exponent)
        size += abs(weights[-1])
    total, shift = format.combine(terms, weights, PerMode.of([(3, [None] * 3)] * modes))
    lower, exponent, bound = format.truncate(total, 10.0**-digits, None)
    assert_orthogonal(format.network(lower))
    error = np.linalg.norm(dense(format.network(lower), shift + exponent) - expected)
    assert bound <= 10.0**-digits
    assert error <= bound * 2.0**shift + 1e-13 * size


@quick
@given(
    seed=seeds,
    rows=st.integers(1, 90),
    columns=st.integers(1, 70),
    kind=st.sampled_from(["graded", "deficient", "kahan", "powers", "repeated"]),
)
@example(seed=1091, rows=142, columns=84, kind="kahan")  # ill-conditioned beyond what pivots show
@example(seed=1234, rows=51, columns=90, kind="kahan")
@example(seed=1751, rows=58, columns=78, kind="kahan")
def test_hard_matrices_are_orthogonalised_to_rounding(seed, rows, columns, kind):
    rng = np.random.default_rng(seed)
    rank = int(rng.integers(1, min(rows, columns) + 1))
    left = np.linalg.qr(rng.standard_normal((rows, rank)))[0]
    right = rng.standard_normal((rank, columns))
    kahan = (np.eye(rank, columns) - 0.6 * np.triu(np.ones_like(right), 1)).T * 0.8 ** np.arange(
        rank
    )
    frame = {
        "graded": left * np.geomspace(1, 10.0 ** -rng.integers(20), rank) @ right,
        "deficient": left @ right,
        "kahan": left @ kahan.T,
        "powers": np.vander(np.linspace(0.1, 1, rows), columns),
        "repeated": np.sign(left)[:, rng.integers(rank, size=columns)],
    }[kind]
    # Every column gets the same weight, however short it is.
    core = np.diag(1 / np.linalg.norm(frame, axis=0))[..., None]
    network, format = Network(Tree.balanced(2), [frame, np.eye(columns), core]), at.format("ht")
    data, exponent = format.orthogonalise(network)
    assert_orthogonal(format.network(data))
    assert_close(dense(format.network(data), exponent), dense(network), 3e-15)
    if kind == "repeated" and columns <= rows:
        assert format.ranks(data)[0] <= rank


def test_columns_that_are_dependent_up_to_rounding_are_dropped():
    # A rounded product has full rank, with a rest near the threshold, so a direction may stay.
    rng, format, extra = np.random.default_rng(0), at.format("ht"), []
    for rank in rng.integers(1, 40, size=300):
        frame = np.linalg.qr(rng.standard_normal((70, rank)))[0] @ rng.standard_normal((rank, 50))
        network = Network(Tree.balanced(2), [frame, np.eye(50), np.eye(50)[..., None]])
        extra.append(format.ranks(format.orthogonalise(network)[0])[0] - rank)
    assert set(extra) <= {0, 1}
    assert np.mean(extra) < 0.05
