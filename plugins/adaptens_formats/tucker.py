"""The Tucker format. Its one large core leaves all the work to BLAS.

The data is a `Network` with a frame, (n, r), for each mode, and one core, (r_1, ..., r_d, 1). Only
sums differ from the defaults of `TensorFormat`: a block-diagonal core of k terms would be k^d times
the size of one, so the frames are orthogonalised first and the cores added afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from adaptens import TensorFormat
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Network,
    PerMode,
    Placement,
    Tree,
    count_operations,
    reserve,
)
from adaptens.toolkit.provisional import qr

MAX_MODES = 62  # NumPy has 64 axes; the root's rank takes one, and changing trees another


@final
class Tucker(TensorFormat[Network]):
    """One core with an axis for each mode. Its size is the product of the ranks."""

    name = "tucker"

    def tree(self, modes: int) -> Tree:
        if modes > MAX_MODES:
            raise ArgumentError(
                f'format "tucker" holds at most {MAX_MODES} modes, not {modes}, as its one core '
                'has an axis for each: use format="ht"'
            )
        return Tree.flat(modes)

    def quasi_optimality(self, modes: int) -> float:
        return math.sqrt(modes) if modes > 2 else 1.0

    def from_network(self, network: Network) -> Network:
        return network

    def network(self, data: Network) -> Network:
        return data

    def combine(
        self, terms: Sequence[Network], weights: Sequence[float], placements: PerMode[Placement]
    ) -> tuple[Network, int]:
        parts = []
        for k, (term, weight) in enumerate(zip(terms, weights, strict=True)):
            frames = [
                np.zeros((size, r))
                for (size, _), r in zip(placements, term.cores[0].shape, strict=False)
            ]
            for frame, term_frame, (_, rows) in zip(frames, term.frames, placements, strict=True):
                frame[slice(None) if rows[k] is None else rows[k]] = term_frame
            parts.append([*frames, weight * term.cores[0]])
        # Each term costs a pass over the whole result, so the small ones are added up first.
        parts.sort(key=lambda arrays: arrays[-1].size)
        *frames, core = _added([_added(parts[:-1]), parts[-1]] if len(parts) > 2 else parts)
        exponent = math.frexp(np.abs(core).max())[1]
        np.ldexp(core, -exponent, out=core)
        shift = math.frexp(np.linalg.norm(core))[1]
        return Network(terms[0].tree, [*frames, np.ldexp(core, -shift, out=core)]), exponent + shift


def _added(parts: list[list[Array]]) -> list[Array]:
    """The orthonormal frames and the core of a sum, with no block-diagonal core on the way."""
    factors = [qr(np.hstack(frames)) for frames in list(zip(*parts, strict=True))[:-1]]
    shape = [len(r) for _, r in factors]
    remedy = 'loosen the tolerance, or use format="ht", whose cores have three axes'
    reserve(4 * math.prod(shape), "a core of a sum", remedy)
    total, starts = np.zeros(math.prod(shape)), [0] * len(shape)
    for *frames, core in parts:
        for mode, (frame, (_, r)) in enumerate(zip(frames, factors, strict=True)):
            rank = frame.shape[1]
            count_operations(2 * core.size * len(r))
            # The product moves the first axis to the end.
            core = core.reshape(rank, -1).T @ r[:, starts[mode] : starts[mode] + rank].T
            starts[mode] += rank
        total += core.ravel()
    return [*(q for q, _ in factors), total.reshape(*shape, 1)]
