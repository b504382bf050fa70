"""RECOMPRESS and COARSEN, and sums that are recompressed as they grow.

RECOMPRESS lowers the ranks by truncating the higher-order SVD, which the format does. COARSEN drops
indices by their contractions: the contraction of an index is the norm of the tensor's slice there,
which is the norm of that row of U diag(s) in the mode's SVD. Both return the error that they made.

Formats and coarseners see tensors of a norm near 1, so a tolerance is scaled before it is passed
on. It is capped at 1e10, which allows anything and keeps its square finite.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

import numpy as np

from ..._linalg.per_mode import PerMode
from ..._linalg.rounding import relative_rounding
from ..._linalg.scale import Scale
from ..._resources import count_operations
from ..._types import Array, Indices
from ..coarsener import Coarsener
from ..rhs import Approximation
from .conversion import from_data, tensor_sum
from .frames import singular_frames, with_frames
from .tensor import Tensor

_EASY_RANK = 40  # up to here, one sweep over a sum is cheaper than several with truncations
# The rounding of a running sum grows with its length, so a longer one is added in groups.
_MOST_IN_A_ROW, _GROUPS = 64, 16


def largest_rank(v: Tensor) -> int:
    """The largest rank of v; of a sum that has not been formed yet, a bound."""
    return sum(int(v.format.ranks(term.data).max()) for term in v._terms)


def total_support(v: Tensor) -> int:
    """The number of indices, summed over the modes."""
    indices = v._stored.indices
    return int(indices.counts() @ [len(rows) for rows in indices.distinct])


def recompressed(v: Tensor, tol: float, max_rank: int | None = None) -> Approximation:
    """Truncate the higher-order SVD. The error is at most `tol` unless `max_rank` forces more."""
    stored = v._stored
    if largest_rank(v) == 1:
        return Approximation(v)
    relative = min(float(Scale.of(tol) / abs(stored.scale)), 1e10) if stored.scale else 1e10
    data, exponent, error = v.format.truncate(stored.data, relative, max_rank)
    result = from_data(v.bases, v.format, stored.indices, (data, exponent), stored.scale)
    return Approximation(result, (abs(stored.scale) * error).rounded_up())


def coarsened(v: Tensor, tol: float, coarsener: Coarsener) -> Approximation:
    """Drop the indices with the smallest contractions, but never all those of a mode."""
    norm = v.magnitude()
    v, frames = singular_frames(v)
    contractions = [np.sqrt(np.square(u) @ np.square(s)) for _, u, s in frames.distinct]
    sizes = [len(of_mode) for of_mode in contractions]
    count_operations(3 * sum(u.size for _, u, _ in frames.distinct))
    relative = min(float(Scale.of(tol) / norm), 1e10) if norm else 1e10
    counts = np.repeat(frames.counts(), sizes)
    keep, error = coarsener.select(np.concatenate(contractions), counts, relative)
    if keep.all():
        return Approximation(v)
    kept: list[tuple[Indices, Array]] = []
    masks = np.split(keep.copy(), np.cumsum(sizes[:-1], dtype=int))
    for (indices, u, _), of_mode, mask in zip(frames.distinct, contractions, masks, strict=True):
        mask[of_mode.argmax()] = True
        kept.append((indices, u) if mask.all() else (indices[mask], u[mask]))
    return Approximation(with_frames(v, PerMode(kept, frames.kind)), (norm * error).rounded_up())


def within(
    v: Tensor, rtol: float, atol: float, compress: Callable[[Tensor, float], Approximation]
) -> Tensor:
    """`compress` to a user's tolerances, whatever the norm of v."""
    v = Tensor(v.bases, v.format, v._stored)
    unit = Scale.of(1.0, v.magnitude().exponent)
    v = v.scaled(Scale.of(1.0) / unit)
    tol = max(rtol * v.norm(), min(float(Scale.of(atol) / unit), 1e10))
    return compress(v, tol).tensor.scaled(unit)


def running_sum(terms: Iterable[Tensor], truncate: Callable[[Tensor, int, int], Tensor]) -> Tensor:
    """The sum of the terms, truncated whenever its ranks would grow by half.

    `truncate(partial_sum, done, batch)` is told how many terms the sum holds, and how many tensors
    have been put together since the last truncation.
    """
    batch: list[Tensor] = []
    rank, limit = 0, _EASY_RANK
    for done, term in enumerate(terms):
        if len(batch) > 1 and rank + largest_rank(term) > limit:
            batch = [truncate(tensor_sum(batch), done, len(batch))]
            rank = largest_rank(batch[0])
            limit = max(_EASY_RANK, 3 * rank // 2)
        batch.append(term)
        rank += largest_rank(term)
    return tensor_sum(batch)


def accumulate(terms: Iterable[Tensor], count: int, tol: float) -> Approximation:
    """The sum of up to `count` terms, recompressed by `tol` in all when its ranks grow large."""
    spent = 0.0
    if count > _MOST_IN_A_ROW:
        remaining, size = iter(terms), math.ceil(count / _GROUPS)

        def groups() -> Iterator[Tensor]:
            nonlocal spent
            for first in remaining:
                members = chain([first], islice(remaining, size - 1))
                group = accumulate(members, size, tol / 2 / _GROUPS)
                spent += group.error
                # Formed now, or its terms would join the running sum one by one after all.
                yield Tensor(group.tensor.bases, group.tensor.format, group.tensor._stored)

        whole = accumulate(groups(), _GROUPS, tol / 2)
        # The usual allowance covers one running sum, and this is a further one.
        rounding = (
            whole.tensor.magnitude() * relative_rounding(len(whole.tensor.bases))
        ).rounded_up()
        return Approximation(whole.tensor, whole.error + spent + rounding / 2)

    def truncate(partial_sum: Tensor, done: int, batch: int) -> Tensor:
        nonlocal spent
        truncations_left = math.ceil((count - done + batch) / batch - 0.5)
        share = max(tol - spent, 0.0) / truncations_left
        # Even with no tolerance to spend, directions that are mere rounding may go.
        cut = recompressed(partial_sum, share or 1e-16 * partial_sum.norm())
        spent += cut.error if share else 0.0
        return cut.tensor

    total = running_sum(terms, truncate)
    return Approximation(total, spent)
