"""Naming a format, and its tree."""

import pickle

import numpy as np
import pytest

import adaptens as at
from adaptens.toolkit import Network, PerMode, Tree


@pytest.mark.parametrize(
    "tree", [None, "linear", ((2, 0), 1), [[0, 1], np.int64(2)], Tree.linear(3)]
)
def test_options_rebuild_the_format(tree):
    format = at.format("ht", tree=tree)
    for other in (at.format("ht", **format.options()), pickle.loads(pickle.dumps(format))):
        assert other == format
        assert other.tree(3) == format.tree(3)


def test_a_tree_of_any_depth():
    nested = 0
    for mode in range(1, 5000):
        nested = (nested, mode)
    assert at.format("ht", tree=nested).tree(5000) == at.format("tt").tree(5000)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (((0, 1), 3), "misses mode 2"),
        (((0, 1), 1), "misses mode 2"),
        ((0, 1), "misses mode 2"),
        (((0, 1), (2, 3)), "has 4 modes and the tensor has 3"),
        ((0, 1, 2), "must be binary"),
        ("bushy", '"balanced", "linear"'),
        (1.5, "nested pairs"),
    ],
)
def test_bad_trees(tree, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.format("ht", tree=tree).tree(3)


def test_hints():
    hint = Tree.nested((((4, 0, 1, 2),), 3))
    assert at.format("ht").with_tree(hint).tree(5) == Tree.nested((((4, 0), (1, 2)), 3))
    assert at.format("ht").with_tree("linear").tree(5) == Tree.linear(5)
    assert at.format("tt").with_tree(hint).tree(5) == Tree.linear(5)
    assert at.format("tucker").with_tree(hint).tree(5) == Tree.flat(5)


def test_tucker_refuses_what_cannot_fit():
    tucker = at.format("tucker")
    with pytest.raises(ValueError, match='"ht"'):
        tucker.tree(128)
    x, y = (tucker.outer(PerMode.of([column] * 50))[0] for column in np.eye(2))
    with pytest.raises(MemoryError, match='"ht"'):
        tucker.combine([x, y], [1.0, 1.0], PerMode.of([(2, [None, None])] * 50))
    doubled, _ = tucker.apply_core(x, y, PerMode.of([np.ones((4, 2, 1))] * 50))
    assert tucker.ranks(doubled).max() == 1


@pytest.mark.kernels
def test_shapes_that_do_not_fit_are_refused():
    format, frame = at.format("ht"), np.eye(3)
    with pytest.raises(ValueError, match="do not fit"):
        format.orthogonalise(Network(format.tree(2), [frame, frame, np.ones((3, 4, 1))]))
    x, _ = format.outer(PerMode.of([np.ones(3)] * 2))
    with pytest.raises(ValueError, match="do not fit"):
        format.replace_frames(x, PerMode.of([frame] * 2))
    with pytest.raises(ValueError, match="do not fit"):
        format.combine([x], [1.0], PerMode.of([(4, [np.array([0, 1, 4])])] * 2))
    with pytest.raises(ValueError, match="outside"):
        format.inner(x, x, PerMode.of([(np.array([3]), np.array([0]))] * 2))
