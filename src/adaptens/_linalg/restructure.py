"""The same tensor on another tree.

The old cores form a network whose free axes, the legs, lead to the frames. One core is the centre,
and all others are orthonormal towards it, so an SVD of the centre is one of the whole tensor. For
each new node, from the leaves up, the centre is moved along the old edges to collect the legs of
that node's children. An SVD then splits the new core off, and leaves one leg in their place.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import count
from typing import final

import numpy as np

from .._resources import count_operations, reserve
from .._types import Array
from . import plain
from .dense import qr, svd
from .network import Network
from .tree import Tree

_ROUNDING = 1e-15  # of one factorisation, relative to the norm
_REMEDY = 'recompress first, or use format="ht" on a tree that keeps coupled modes together'


def restructure(network: Network, tree: Tree) -> Network:
    """The same tensor up to rounding, on `tree`: orthogonal, and with minimal ranks.

    The new nodes are split off from the leaves up. The cost is that of one small SVD for each
    edge of the old tree that lies between two children of a new node.
    """
    threshold = _ROUNDING * math.sqrt(tree.modes + 4)
    network = _minimal(network, threshold)
    arrays = list(network.frames)
    for children in tree.children:
        ranks = [arrays[child].shape[1] for child in children if child < tree.modes]
        if len(ranks) > 2:
            reserve(4 * math.prod(ranks), "a core over many modes", plain.WIDE_CORE_REMEDY)
    remainder = _Remainder(network, threshold)
    legs = list(range(tree.modes))  # the label of each finished node's columns
    for node, children in enumerate(tree.children, tree.modes):
        leg = remainder.gather([legs[child] for child in children])
        core = remainder.centre.array if node == tree.root else remainder.split_off()
        arrays.append(core.reshape(*(arrays[child].shape[-1] for child in children), -1))
        legs.append(leg)
    return Network(tree, arrays, network.exponent)


def _minimal(network: Network, threshold: float) -> Network:
    """Orthogonal, and without the directions whose singular values are mere rounding."""
    network = plain.orthogonalise(network)
    if all(array.shape[-1] == 1 for array in network.arrays):
        return network
    return plain.orthogonalise(plain.truncate(network, 0.0, None, floor=threshold)[0])


@final
@dataclass(eq=False, repr=False)
class _LabelledCore:
    """An array with a label on each axis. An edge is a label that two cores share."""

    array: Array
    labels: list[int]
    towards_centre: _LabelledCore | None = None

    def arranged(self, labels: list[int]) -> Array:
        return self.array.transpose([self.labels.index(label) for label in labels])


@final
class _Remainder:
    """The cores that are not yet on the new tree. All but the centre are orthonormal.

    A *leg* is an axis that joins them to a finished node of the new tree.
    """

    def __init__(self, network: Network, threshold: float) -> None:
        tree = network.tree
        self.threshold = threshold
        self.fresh = count(tree.root + 1)
        self.holder: dict[int, _LabelledCore] = {}  # of each leg
        pieces: list[_LabelledCore] = []
        for node, children in enumerate(tree.children, tree.modes):
            pieces.append(piece := _LabelledCore(network.arrays[node], [*children, node]))
            for child in children:
                if child < tree.modes:
                    self.holder[child] = piece
                else:
                    pieces[child - tree.modes].towards_centre = piece
        self.centre = pieces[-1]
        self.centre.array = self.centre.array[..., 0]
        self.centre.labels.pop()

    def gather(self, legs: list[int]) -> int:
        """Bring the legs to the centre, and fuse them into one: its first axis."""
        fused = legs[0]
        self._walk(fused, [])
        self._fuse([fused])
        for leg in legs[1:]:
            self._walk(leg, [fused])
            self._fuse([fused, leg])
        return fused

    def split_off(self) -> Array:
        """Take the left singular vectors, (n, r), off the centre's first axis."""
        shape = self.centre.array.shape
        u, weighted = self._factorise(self.centre.array.reshape(shape[0], -1))
        self.centre.array = weighted.reshape(-1, *shape[1:])
        return u

    def _fuse(self, legs: list[int]) -> None:
        centre = self.centre
        others = [label for label in centre.labels if label not in legs]
        array = centre.arranged(legs + others)
        centre.array, centre.labels = (
            array.reshape(-1, *array.shape[len(legs) :]),
            legs[:1] + others,
        )

    def _walk(self, leg: int, carried: list[int]) -> None:
        """Move the centre, with the carried legs, to the piece that holds `leg`."""
        path = [self.holder[leg]]
        while (closer := path[-1].towards_centre) is not None:
            path.append(closer)
        for piece in reversed([piece for piece in path[:-1] if piece.labels]):
            self._step(piece, carried)

    def _step(self, new: _LabelledCore, carried: list[int]) -> None:
        """Move the centre to its neighbour `new`, and take the carried legs along."""
        old = self.centre
        (edge,) = set(old.labels) & set(new.labels)
        staying = [label for label in old.labels if label != edge and label not in carried]
        moving = old.arranged([*staying, *carried, edge])
        if len(staying) > 1:
            kept, moved = moving.shape[: len(staying)], moving.shape[len(staying) :]
            matrix = moving.reshape(math.prod(kept), -1)
            u, weighted = self._factorise(matrix) if carried else qr(matrix)
            link = next(self.fresh)
            old.array, old.labels = u.reshape(*kept, -1), [*staying, link]
            moving, staying = weighted.reshape(-1, *moved), [link]
        else:  # a mere matrix would stay behind, so it comes along, and paths skip it
            old.array, old.labels = np.empty(0), []
        size = (moving.size // moving.shape[-1]) * (new.array.size // moving.shape[-1])
        reserve(4 * size, "a core on the way to another tree", _REMEDY)
        count_operations(2 * size * moving.shape[-1])
        new.array = np.tensordot(moving, new.array, (-1, new.labels.index(edge)))
        new.labels = [*staying, *carried, *(label for label in new.labels if label != edge)]
        for label in (*staying, *carried):
            if label in self.holder:
                self.holder[label] = new
        old.towards_centre, new.towards_centre, self.centre = new, None, new

    def _factorise(self, matrix: Array) -> tuple[Array, Array]:
        """The pair (u, s vt) of an SVD, with as few orthonormal columns in u as rounding allows."""
        u, s, vt = svd(matrix)
        rank = max(1, int(np.count_nonzero(s > self.threshold)))
        return u[:, :rank], s[:rank, None] * vt[:rank]
