"""The formats on binary trees: hierarchical Tucker and the tensor train."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, final

from adaptens.toolkit import ArgumentError, ArgumentTypeError, Tree

from .binary import BinaryFormat

_SHAPES = {"balanced": Tree.balanced, "linear": Tree.linear}


@final
class HierarchicalTucker(BinaryFormat):
    """Cores on a binary tree: nested pairs of modes, a `Tree`, "balanced" or "linear"."""

    name = "ht"

    def __init__(self, tree: Any = None) -> None:
        self._tree = _checked("balanced" if tree is None else tree)

    def options(self) -> dict[str, Any]:
        return {"tree": self._tree}

    def tree(self, modes: int) -> Tree:
        if isinstance(self._tree, str):
            return _SHAPES[self._tree](modes)
        known = self._tree.modes
        if known != modes:
            fault = f"misses mode {known}" if known < modes else f"has a mode {modes} too many"
            raise ArgumentError(
                f"tree {fault}: it has {known} modes and the tensor has {modes}. "
                f"Give a tree whose leaves are the modes 0 to {modes - 1}, or if a series "
                'changes their number, pass format="tt"'
            )
        return self._tree

    def with_tree(self, tree: Tree | str) -> HierarchicalTucker:
        return HierarchicalTucker(_binarised(tree) if isinstance(tree, Tree) else tree)


@final
class TensorTrain(BinaryFormat):
    """The linear tree (((0, 1), 2), 3) and so on. Its leaves have minimal frames too."""

    name = "tt"

    def tree(self, modes: int) -> Tree:
        return Tree.linear(modes)


def _checked(tree: Any) -> Tree | str:
    if isinstance(tree, str):
        if tree not in _SHAPES:
            raise ArgumentError(
                f'tree must be "balanced", "linear" or nested pairs of modes, not {tree!r}'
            )
        return tree
    if not isinstance(tree, Tree | tuple | list):
        raise ArgumentTypeError(
            f"tree must be nested pairs of modes, such as ((0, 1), (2, 3)), not {tree!r}"
        )
    checked = tree if isinstance(tree, Tree) else Tree.nested(tree)
    if checked.modes == 1:
        return Tree.flat(1)
    for children in checked.children:
        if len(children) != 2:
            raise ArgumentError(
                f"tree must be binary, but one of its tuples has length {len(children)}: "
                "write nested pairs, such as ((0, 1), 2)"
            )
    return checked


def _binarised(tree: Tree) -> Tree:
    """Halve the children of wide nodes, and skip nodes that have a single child."""

    def split(nodes: Sequence[int]) -> int | list[Sequence[int]]:
        while len(nodes) == 1 and nodes[0] >= tree.modes:
            nodes = tree.children[nodes[0] - tree.modes]
        half = len(nodes) // 2
        return [nodes[:half], nodes[half:]] if half else nodes[0]

    return Tree.grown((tree.root,), split)[0]
