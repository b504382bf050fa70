"""Dimension trees, stored flat so that no operation recurses in their depth."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, final

from .._caching import cached_property
from .._checks import MAX_MODES
from .._errors import ArgumentError


@final
@dataclass(frozen=True, repr=False)
class Tree:
    """Nodes 0 to modes - 1 are the leaves; node modes + k has the children `children[k]`.

    Inner nodes are numbered in post-order, so the root is last and equal trees compare equal.
    The root is always an inner node: over a single mode it has one child.
    """

    modes: int
    children: tuple[tuple[int, ...], ...]

    @staticmethod
    def nested(tree: Any) -> Tree:
        """From nested tuples of modes, such as ((0, 1), (2, 3))."""

        def split(node: Any) -> int | Sequence[Any]:
            if isinstance(node, numbers.Integral) and not isinstance(node, bool):
                return int(node)
            if not isinstance(node, tuple | list) or not node:
                raise ArgumentError(f"tree must be nested tuples of modes, but holds {node!r}")
            return node

        return Tree.grown(tree, split)[0]

    @staticmethod
    def grown(root: Any, split: Callable[[Any], int | Sequence[Any]]) -> tuple[Tree, list[Any]]:
        """The tree in which `split(node)` is a leaf's mode or an inner node's children.

        Also returns the given inner nodes in the order of `children`.
        """
        leaves: list[int] = []
        inner: list[Any] = []
        rows: list[list[int]] = []  # a mode, or ~k for inner node k
        top = split(root)
        stack: list[tuple[Any, Sequence[Any], list[int]]] = [
            (root, [root] if isinstance(top, int) else top, [])
        ]
        while stack:
            node, parts, done = stack[-1]
            if len(leaves) > MAX_MODES or len(stack) > MAX_MODES:
                raise ArgumentError(f"tree has more than {MAX_MODES} modes or levels")
            if len(done) == len(parts):
                stack.pop()
                inner.append(node)
                rows.append(done)
                if stack:
                    stack[-1][2].append(~(len(rows) - 1))
            elif isinstance(part := split(parts[len(done)]), int):
                leaves.append(part)
                done.append(part)
            else:
                stack.append((parts[len(done)], part, []))
        if missing := sorted(set(range(len(leaves))) - set(leaves)):
            raise ArgumentError(
                f"tree misses mode {missing[0]}: its {len(leaves)} leaves must be the modes "
                f"0 to {len(leaves) - 1}, each once"
            )
        modes = len(leaves)
        return Tree(
            modes, tuple(tuple(c if c >= 0 else modes + ~c for c in r) for r in rows)
        ), inner

    @staticmethod
    @lru_cache(maxsize=64)
    def balanced(modes: int) -> Tree:
        """The binary tree that halves the modes, in order."""

        def split(span: range) -> int | list[range]:
            return span[0] if len(span) == 1 else [span[: len(span) // 2], span[len(span) // 2 :]]

        return Tree.grown(range(modes), split)[0]

    @staticmethod
    @lru_cache(maxsize=64)
    def linear(modes: int) -> Tree:
        """The train (((0, 1), 2), 3) and so on."""
        return Tree.train(range(modes))

    @staticmethod
    def train(order: Sequence[int]) -> Tree:
        """The train over the modes in this order."""
        modes = len(order)
        later = ((modes + k - 2, order[k]) for k in range(2, modes))
        return Tree(modes, (tuple(order[:2]), *later))

    @staticmethod
    @lru_cache(maxsize=64)
    def two_trains(modes: int) -> Tree:
        """The linear tree with its root moved to the middle: (((0, 1), 2), (3, (4, 5)))."""
        left: Any = 0
        right: Any = modes - 1
        for mode in range(1, modes // 2):
            left = left, mode
        for mode in reversed(range(modes // 2, modes - 1)):
            right = mode, right
        return Tree.nested((left, right))

    @staticmethod
    def flat(modes: int) -> Tree:
        """One node over all the leaves."""
        return Tree(modes, (tuple(range(modes)),))

    def extended(self, count: int) -> Tree:
        """With so many further modes, each joined above the root."""
        old_modes, modes = self.modes, self.modes + count
        children = [tuple(c + count * (c >= old_modes) for c in row) for row in self.children]
        if len(children[-1]) == 1:  # such a root takes the first new mode as its second child
            children[-1] = (*children[-1], old_modes)
            old_modes += 1
        for mode in range(old_modes, modes):
            children.append((modes + len(children) - 1, mode))
        return Tree(modes, tuple(children))

    @property
    def root(self) -> int:
        """The root's number."""
        return self.modes + len(self.children) - 1

    @cached_property
    def is_binary(self) -> bool:
        """Whether each inner node has two children. The tree of a single mode counts as binary."""
        return all(len(children) == min(self.modes, 2) for children in self.children)

    @cached_property
    def preorder(self) -> tuple[int, ...]:
        """All nodes, each before its children, from left to right."""
        order, stack = [], [self.root]
        while stack:
            order.append(node := stack.pop())
            if node >= self.modes:
                stack.extend(reversed(self.children[node - self.modes]))
        return tuple(order)

    @cached_property
    def _hash(self) -> int:
        return hash((self.modes, self.children))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        if self.modes > 32:
            return f"<Tree of {self.modes} modes>"
        text = [str(mode) for mode in range(self.modes)]
        for children in self.children:
            text.append(f"({', '.join(text[child] for child in children)})")
        return f"Tree{text[-1]}"
