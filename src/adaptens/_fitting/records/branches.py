"""Finding the breaks of a record, and the smooth formula that holds between them.

A switch whose argument is affine has an exact break. Any other root is enclosed in a *sliver*, a
span so narrow that even a jump in it is below rounding in L2. There the switch stays undecided.
A root within rounding of a break that the user has declared is taken to lie at that break: this is
how a jump is put at 1/3, which no float in a formula can name. A break beside a steep formula stays
where it is, since much of a pole's norm lies within rounding of it.

Call these functions within `precision`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence, Set
from itertools import pairwise, product

from flint import arb, fmpq

from .evaluation import ranges_on, series_of_steps, values_at
from .intervals import INFINITY, Region
from .record import SWITCHES, Record, Step, Tape, argument_of, in_variables, rational, rewritten

Cell = tuple[fmpq, fmpq]

_SLIVER = fmpq(1, 2**120)  # of the domain
_MAX_CELLS = 20_000  # in the search for one argument's roots; a simple root takes about ten
_MAX_BREAKS = 2**14
_ROUNDING = fmpq(1, 2**51)  # relative: two to four floats
_FLAT = 1e-10  # relative; on so few floats, a change of this size is below rounding in L2


class UnprovedError(Exception):
    """A record could not be bounded. The message completes "The function ..."."""


def _threshold(step: Step, low: fmpq, high: fmpq) -> tuple[int, int, int]:
    """For a switch with an argument in this range: where to cut, and the ends of a floor."""
    if step.operation != "floor":
        return 0, 0, 0
    least = int(low.floor())
    most = max(int(high.ceil()) - 1, least)
    if step.parameter:
        least, most = (min(max(n, step.parameter[0]), step.parameter[1]) for n in (least, most))
    return (least + most + 1) // 2, least, most


def _decided(tape: Tape, step: Step, is_above: bool, threshold: tuple[int, int, int]) -> int:
    """A switch, where its argument lies on one side of the threshold."""
    argument, (cut, least, most) = step.arguments[0], threshold
    match step.operation:
        case "positive":
            return tape.constant(int(is_above))
        case "abs":
            return argument if is_above else tape.negative(argument)
        case "maximum":
            return step.arguments[1 if is_above else 2]
    least, most = (cut, most) if is_above or least == most else (least, cut - 1)
    if least == most:
        return tape.constant(least)
    return tape.write("floor", argument, parameter=(least, most))


def restricted(record: Record, region: Region) -> Record:
    """The record inside the region, without the switches whose affine arguments decide them."""

    def rule(tape: Tape, step: Step, _: int) -> int | None:
        if step.operation in SWITCHES and tape.steps[step.arguments[0]].operation == "affine":
            low, high = region.extremes(tape.steps[step.arguments[0]].parameter)
            threshold = _threshold(step, low, high)
            if not low < threshold[0] < high:
                return _decided(tape, step, high > threshold[0], threshold)
        return None

    return rewritten(record, rule) if switches(record) else record


def switches(record: Record) -> list[int]:
    """The positions of the steps that are switches."""
    return [n for n, step in enumerate(record.steps) if step.operation in SWITCHES]


def linear_roots(record: Record) -> list[float]:
    """Where the affine arguments of the switches of a record of one variable vanish, ascending."""
    arguments = (record.steps[record.steps[n].arguments[0]] for n in switches(record))
    lines = (step.parameter for step in arguments if step.operation == "affine")
    return sorted({float(arb(-constant / slope)) for constant, slope in lines if slope})


def inside(cell: Cell, declared: Set[fmpq]) -> Cell:
    """The cell without the points that lie within rounding of a declared break at its ends."""
    a, b = (
        end + sign * abs(end) * _ROUNDING * (end in declared)
        for end, sign in zip(cell, (1, -1), strict=True)
    )
    return (a, b) if a < b else cell


def branches(
    record: Record, domain: Cell, declared: Set[fmpq], cuts: Set[fmpq] = frozenset()
) -> list[tuple[Cell, Record]]:
    """The domain of a record of one variable, cut at all breaks, with each part's own formula."""
    edges = sorted({*domain, *(x for x in declared | cuts if domain[0] < x < domain[1])})
    sliver, parts = (domain[1] - domain[0]) * _SLIVER, list[tuple[Cell, Record]]()
    movable = {x for x in edges if x in declared and not _is_steep_at(record, x, domain, sliver)}
    for cell in pairwise(edges):
        cells, formulas = zip(*_split(record, inside(cell, movable), sliver), strict=True)
        parts += zip(
            pairwise([cell[0], *(a for a, _ in cells[1:]), cell[1]]), formulas, strict=True
        )
    return parts


def _strip(point: fmpq, domain: Cell) -> Cell:
    """The part of the domain within rounding of a point."""
    width = abs(point) * _ROUNDING
    return max(point - width, domain[0]), min(point + width, domain[1])


def _is_steep_at(record: Record, point: fmpq, domain: Cell, sliver: fmpq) -> bool:
    """Whether it switches within rounding of the point, between formulas that vary much there.

    Moving the break would extend one of them, or cut it off.
    """
    a, b = strip = _strip(point, domain)
    if a == b or len(parts := _split(record, strip, sliver)) == 1:
        return False
    elsewhere = domain[0] + (domain[1] - domain[0]) * fmpq(389, 1021)  # sets a scale for a kink
    samples = (a, parts[0][1]), (b, parts[-1][1]), (elsewhere, record)
    sizes = (ranges_on(formula, Region([(x, x)]))[-1].magnitude() for x, formula in samples)
    size = max((size for size in sizes if size < math.inf), default=0.0)
    ranges = (ranges_on(f, Region([strip]))[-1] for _, f in parts if not switches(f))
    return not all(r.radius() <= _FLAT * size and r.magnitude() <= 4 * size for r in ranges)


def refuse_peaks_at_breaks(record: Record, domains: Sequence[Cell], declared: Set[fmpq]) -> None:
    """In several variables a break is always moved, so raise if a pole may lie on its way."""
    for (k, domain), point in product(enumerate(domains), declared):
        a, b = _strip(point, domain)
        if a < b:
            on_strip, *beside = (
                ranges_on(record, Region([*domains[:k], span, *domains[k + 1 :]]))[-1].magnitude()
                for span in ((a, b), (a, a), (b, b))
            )
            if on_strip > 16 * max(beside):
                raise UnprovedError(f"has a peak within rounding of the break {float(point):.6g}")


def breaks_by_variable(
    record: Record, domains: Sequence[Cell], declared: Set[fmpq]
) -> list[set[fmpq]]:
    """The breaks of those switches whose arguments depend on a single variable."""
    breaks = [set[fmpq]() for _ in domains]
    for position in switches(record):
        steps = argument_of(record, position).steps
        operation = "floor" if record.steps[position].operation == "floor" else "positive"
        for k, domain in enumerate(domains):
            switch = in_variables([*steps, Step(operation, (len(steps) - 1,))], [k])
            parts = branches(switch, domain, declared) if switch else []
            for (_, before), ((start, _), after) in pairwise(parts):
                if not switches(before):  # one break stands for both ends of a sliver
                    breaks[k].add(rational(float(start)) if switches(after) else start)
    return breaks


def _split(record: Record, whole: Cell, sliver: fmpq) -> list[tuple[Cell, Record]]:
    pending, done = [(whole, record)], list[tuple[Cell, Record]]()
    slivers = 0  # that have been merged, as a floor may jump within each of them
    while pending:
        if len(done) + len(pending) + slivers > _MAX_BREAKS:
            raise UnprovedError(f"has more than {_MAX_BREAKS} breaks")
        cell, formula = pending.pop()
        formula = restricted(formula, Region([cell]))
        if cell[1] - cell[0] > sliver and switches(formula):
            pending += reversed(list(_cut(formula, cell, sliver)))
        elif done and done[-1][1] == formula:
            done[-1] = (done[-1][0][0], cell[1]), formula  # the switch made no difference
            slivers += cell[1] - cell[0] <= sliver
        else:
            done.append((cell, formula))
    return done


def _cut(record: Record, cell: Cell, sliver: fmpq) -> Iterator[tuple[Cell, Record]]:
    """The parts of a cell on which a switch is decided."""
    roots, positions = [], switches(record)
    for step in (record.steps[position] for position in positions):
        operation, _, c = record.steps[step.arguments[0]]
        if operation == "affine":
            roots.append((_threshold(step, *Region([cell]).extremes(c))[0] - c[0]) / c[1])
    if roots:  # the middle one leaves half of the others on either side
        root = sorted(roots)[len(roots) // 2]
        yield from (((cell[0], root), record), ((root, cell[1]), record))
        return
    position = positions[0]  # its argument holds no switch
    step, argument = record.steps[position], argument_of(record, position)
    threshold = 0, 0, 0
    if step.operation == "floor":
        values = ranges_on(argument, Region([cell]))[-1]
        if not values.magnitude() < 2**50:
            raise UnprovedError("takes the floor of a value that could not be bounded")
        threshold = _threshold(
            step, rational(float(values.low) - 1), rational(float(values.high) + 1)
        )
    for part, is_above in _signs(argument, threshold[0], cell, sliver, step.operation == "floor"):

        def rule(tape: Tape, step: Step, place: int, side: bool = bool(is_above)) -> int | None:
            return _decided(tape, step, side, threshold) if place == position else None

        yield part, record if is_above is None else rewritten(record, rule)


def _signs(
    record: Record, level: int, cell: Cell, sliver: fmpq, level_is_above: bool
) -> list[tuple[Cell, bool | None]]:
    """Parts of a cell, and whether a smooth record is above `level` there; None on a sliver."""
    parts: list[tuple[Cell, bool | None]] = []
    pending = [cell]
    for _ in range(_MAX_CELLS):
        if not pending:
            return parts
        a, b = pending.pop()
        low, high, root = _enclosure(record, level, a, b)
        # A smooth function that is not constant meets the level in single points only.
        if low == high == level:
            is_above: bool | None = level_is_above
        else:
            is_above = True if low > level else False if high < level else None
        if is_above is None and root is None:
            is_above = bool(low >= level)
        if is_above is None and b - a > sliver:
            assert root is not None
            pending += reversed(list(pairwise(sorted({a, *root, b}))))
        elif parts and is_above is not None and parts[-1][1] == is_above:
            parts[-1] = (parts[-1][0][0], b), is_above
        else:
            parts.append(((a, b), is_above))
    raise UnprovedError(f"has breaks near {float(pending[-1][0]):.6g} that could not be located")


def _enclosure(record: Record, level: int, a: fmpq, b: fmpq) -> tuple[arb, arb, list[fmpq] | None]:
    """The ends of the range on [a, b], and where to cut; None if the inside misses the level."""
    middle, ranges = (a + b) / 2, ranges_on(record, Region([(a, b)]))
    at_a, at_middle, at_b = values_at(record, [[arb(a), arb(middle), arb(b)]])
    if at_a.is_nan() and at_middle.is_nan() and at_b.is_nan():
        raise UnprovedError(f"compares a value that is not defined at {float(middle):.6g}")
    series = series_of_steps(record, ranges, [arb(1)], 1)[-1]
    if series is None:  # it may be nan in places, where NumPy's comparisons are false
        return -INFINITY, INFINITY, [middle]
    (low, high), slope = ranges[-1], series[1]
    if slope.contains(arb(0)):
        spread = slope * arb(b - a) / 2
        low = max(low, (at_middle - spread.abs_upper()).lower())
        return low, min(high, (at_middle + spread.abs_upper()).upper()), [middle]
    least, most = (at_a, at_b) if slope > 0 else (at_b, at_a)
    if least >= level or most <= level:
        return least.lower(), most.upper(), None
    # Newton's step for intervals encloses the root. Its ends go outwards to a dyadic grid.
    root = (arb(middle) - (at_middle - level) / slope - a) / (b - a)
    if not root.is_finite():
        return low, high, [middle]
    grid = 2 ** min(max(-math.frexp(float(root.rad()) + 2.0**-62)[1], 1), 60)
    ends = (root.lower() * grid).floor().fmpq(), (root.upper() * grid).ceil().fmpq()
    return low, high, [middle, *(a + (b - a) * end / grid for end in ends if 0 < end < grid)]
