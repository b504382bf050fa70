"""What a record of several variables proves on a grid of boxes.

A tensor product of interpolations errs by about the sum of the errors along each axis, with the
other variables held anywhere in the box. Those come from Taylor series along that axis. A series
that holds on a group of boxes is often good enough for all of them, so groups are halved only
while it is not.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import final

import numpy as np
from flint import arb

from .._resources import count_operations
from .._types import Array
from .accuracy import beyond_rounding
from .agreement import differences, lost_in_floats, refuse_lost_digits, refuse_ties, values_of
from .records.branches import (
    UnprovedError,
    breaks_by_variable,
    inside,
    refuse_peaks_at_breaks,
    restricted,
)
from .records.elementary import precision
from .records.evaluation import ranges_on
from .records.intervals import UNIT, Region
from .records.record import Record, fraction, rational
from .records.remainders import remainders
from .spans import Span, holds_few_floats, span_ends
from .user_function import UserFunction

_MAX_WORK = 2**16  # series times their steps, for one grid: a few seconds
_MUCH_LOST = 1e-12  # of the size; ordinary formulas lose far less than their worst case up to here


@final
class BoxBounds:
    """Bounds of the errors of interpolating a recorded function on boxes.

    Attributes:
        breaks: For each variable, the breaks that were declared or found, ascending.
    """

    def __init__(self, function: UserFunction, record: Record, domains: Sequence[Span]) -> None:
        self._function, self._record, self._work = function, record, 0
        self._declared = set(map(rational, function.declared))
        cells = [(rational(a), rational(b)) for a, b in domains]
        with precision():
            refuse_peaks_at_breaks(record, cells, self._declared)
            found = breaks_by_variable(record, cells, self._declared)
        self.breaks = [sorted({*function.breaks, *map(fraction, points)}) for points in found]

    @staticmethod
    def of(function: UserFunction, domains: Sequence[Span]) -> BoxBounds | None:
        """The bounds for these ranges of the variables, or None if there is no usable record."""
        record = function.record(domains)
        try:
            return record and BoxBounds(function, record, domains)
        except UnprovedError as error:
            function.drop_record(str(error))
            return None

    def can_be_sampled(self, spans: Sequence[Span]) -> bool:
        """Whether floats show the formula on these spans. If not, the record is dropped."""
        if is_narrow := bool(spans) and holds_few_floats(span_ends(list(spans))).any():
            self._function.drop_record("has breaks with only a few floats between them")
        return not is_narrow

    @property
    def is_spent(self) -> bool:
        """Whether so much work has been done that no finer grid should be tried."""
        return self._work > _MAX_WORK

    def sampling_error(self, points: Sequence[Array], size: Array | float) -> float | None:
        """How far rounding moves the callable from its record, as a share of `size`.

        It is twice the most that is seen at these points, and 0 for ordinary rounding. Where large
        terms cancel, they may absorb a small one at other points, so the worst case counts. If the
        two differ by more than rounding explains, the record is dropped, and the result is None.
        """
        try:
            distances = differences(self._record, points, values_of(self._function, points), size)
            refuse_lost_digits(distances, size)
            refuse_ties(self._record, points)  # the whole box might take the other branch
        except UnprovedError as error:
            self._function.drop_record(str(error))
            return None
        lost = lost_in_floats(self._record, points)
        cancels = (lost > _MUCH_LOST * size) & (lost < math.inf)
        distances = np.maximum(distances, np.where(cancels, lost, 0))
        share = float((distances / np.maximum(size, 1e-300)).max())
        return 2 * float(beyond_rounding(share, 1.0))

    def on_boxes(
        self, axes: Sequence[Sequence[Span]], counts: Sequence[int], negligible: Array
    ) -> Array:
        """The errors along each axis, (len(counts), len(axes), *boxes).

        Each is the least at any number of nodes up to the count, with the middle of the range in
        the place of 0 nodes.

        Args:
            axes: The spans of each variable, ascending. Those of a discrete one are single points.
            counts: Numbers of nodes, ascending.
            negligible: For each box, an error at the last count that need not be lowered.
        """
        widths = [np.array([float(b - a) for a, b in spans]) for spans in axes]
        errors = np.full((len(counts), len(axes), *negligible.shape), math.inf)
        groups = deque([tuple(slice(0, len(spans)) for spans in axes)])
        for _ in range(_MAX_WORK // (len(self._record.steps) * len(axes)) + 1):
            if not groups:
                break
            group = groups.popleft()
            own = errors[:, :, *group]
            np.minimum(own, self._on_group(axes, widths, group, counts), out=own)
            lengths = [part.stop - part.start for part in group]
            if max(lengths) > 1 and (own[-1].sum(axis=0) > negligible[group]).any():
                k = int(np.argmax(lengths))
                middle = group[k].start + lengths[k] // 2
                halves = slice(group[k].start, middle), slice(middle, group[k].stop)
                groups += [(*group[:k], half, *group[k + 1 :]) for half in halves]
        return errors

    def _on_group(
        self,
        axes: Sequence[Sequence[Span]],
        widths: Sequence[Array],
        group: tuple[slice, ...],
        counts: Sequence[int],
    ) -> Array:
        hull = [
            (rational(spans[part.start][0]), rational(spans[part.stop - 1][1]))
            for spans, part in zip(axes, group, strict=True)
        ]
        # A switch may be undecided at the end of an interval, but not at a discrete point.
        margin = rational(Fraction(1, 2))
        deciding = [
            inside((a, b), self._declared) if w[0] or a == b else (a - margin, b + margin)
            for (a, b), w in zip(hull, widths, strict=True)
        ]
        errors = np.zeros((len(counts), len(axes), *(part.stop - part.start for part in group)))
        self._work += len(axes) * len(self._record.steps)
        count_operations(len(axes) * len(self._record.steps) * counts[-1] ** 2)
        with precision():
            record = restricted(self._record, Region(deciding))
            ranges = ranges_on(record, Region(hull))
            for k, own_widths in enumerate(w[part] for w, part in zip(widths, group, strict=True)):
                if not (widest := own_widths.max()):
                    continue
                direction = [arb(widest * (j == k)) for j in range(len(axes))]
                by_count = remainders(record, ranges, direction, counts[-1])
                shrinking = (own_widths[:, None] / widest) ** np.arange(len(by_count))
                least = _least(
                    by_count * np.maximum(shrinking, 1e-300), ranges[-1].radius(), counts
                )
                errors[:, k] = least.T.reshape(
                    len(counts), *[1] * k, -1, *[1] * (len(axes) - k - 1)
                )
        return errors

    def on_triangles(self, span: Span, counts: Sequence[int]) -> Array:
        """The sum of the errors along u and s, (len(counts),), on the worse half of a square.

        The half below the diagonal is (x, y) = (u, u s) for u and s in [0, 1], within the span.
        """
        cell, errors = (rational(span[0]), rational(span[1])), []
        with precision():
            h = arb(cell[1] - cell[0])
            for side in 1, -1:
                record = restricted(self._record, Region([inside(cell, self._declared)] * 2, side))
                ranges = ranges_on(record, Region([cell] * 2, side))
                directions = [h, h * UNIT.ball()][::side], [arb(0), h][::side]
                by_count = np.array([remainders(record, ranges, d, counts[-1]) for d in directions])
                errors.append(_least(by_count, ranges[-1].radius(), counts).sum(axis=0))
        return np.asarray(np.maximum(*errors))


def _least(by_count: Array, radius: float, counts: Sequence[int]) -> Array:
    """From the errors at 0, 1, ... nodes, on the last axis, to the least up to each count."""
    by_count[..., 0] = radius
    return np.minimum.accumulate(by_count, axis=-1)[..., counts]
