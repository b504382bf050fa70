"""Changing the tree of a network."""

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
    sum_of_products,
)

import adaptens as at
from adaptens._linalg import plain
from adaptens._linalg.restructure import restructure
from adaptens.toolkit import Network, Tree


@pytest.mark.parametrize("seed", range(80))
def test_any_tree_to_any_other_with_minimal_ranks(seed):
    rng = np.random.default_rng(seed)
    modes = 1 + seed % 8
    old, new = (random_tree(rng, modes, binary=rng.random() < 0.4) for _ in range(2))
    network = random_network(rng, old, rng.integers(1, 4, modes), max_rank=4)
    full, result = dense(network), restructure(network, new)
    assert result.tree == new
    assert_close(dense(result), full)
    assert_orthogonal(result)
    for array, below in zip(result.arrays, modes_below(new), strict=True):
        s = singular_values(full, below)
        assert array.shape[-1] == np.count_nonzero(s > 1e-13 * s[0])


@pytest.mark.parametrize("trees", [(Tree.balanced, Tree.linear), (Tree.linear, Tree.balanced)])
def test_a_thousand_modes_whose_norm_underflows(trees):
    rng, modes = np.random.default_rng(0), 1000
    frames = [np.linalg.qr(rng.standard_normal((4, 2)))[0] / 3 for _ in range(modes)]
    result = restructure(sum_of_products(trees[0](modes), frames, [3.0, 4.0]), trees[1](modes))
    expected = plain.orthogonalise(sum_of_products(result.tree, frames, [3.0, 4.0]))
    assert max(array.shape[-1] for array in result.arrays) == 2
    log_square = plain.inner(result, expected).log()
    assert log_square == pytest.approx(2 * (np.log(5) - modes * np.log(3)), abs=1e-10)


def test_zero_has_rank_one():
    network = random_network(np.random.default_rng(0), Tree.linear(5), [3] * 5)
    zero = Network(network.tree, [*network.arrays[:-1], 0 * network.arrays[-1]])
    result = restructure(zero, Tree.balanced(5))
    assert not dense(result).any()
    assert {array.shape[-1] for array in result.arrays} == {1}


def test_the_widest_tucker_core_and_one_that_cannot_fit():
    tree, flat = Tree.balanced(62), at.format("tucker").tree(62)
    narrow = restructure(sum_of_products(tree, [np.ones((2, 2))] * 62, [1.0, 1.0]), flat)
    back = restructure(narrow, tree)
    assert float(plain.inner(back, back)) == pytest.approx(4 * 2.0**62)
    with pytest.raises(MemoryError, match='"ht"'):
        restructure(sum_of_products(tree, [np.eye(2)] * 62, [1.0, 1.0]), flat)
