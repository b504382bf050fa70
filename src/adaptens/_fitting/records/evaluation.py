"""A record's values at points, its range on a region, and its Taylor series there.

Call these within `precision`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from flint import arb, arb_series, fmpq

from .elementary import FUNCTIONS
from .intervals import UNIT, Interval, Region
from .record import Record, Step

_ZERO, _ONE, _HALF = arb(0), arb(1), fmpq(1, 2)


def _power(a: Any, exponent: fmpq) -> Any:
    """Of a ball or a series."""
    if exponent.q == 1 and abs(exponent) < 2**30:
        return a ** int(exponent.p) if exponent > 0 else (1 / a) ** int(-exponent.p)
    return a.sqrt() if exponent == _HALF else (a.log() * arb(exponent)).exp()


_ON_BALLS: dict[str, Callable[..., arb]] = {
    **{name: function.value for name, function in FUNCTIONS.items()},
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "positive": lambda a: _ONE if a > 0 else _ZERO if a <= 0 else UNIT.ball(),
    "abs": abs,
    "maximum": lambda _, a, b: a.max(b),
    "floor": arb.floor,
    "where": lambda condition, a, b: a if condition == 1 else b if condition == 0 else a.union(b),
}


def values_at(record: Record, coordinates: Sequence[Sequence[arb]]) -> list[arb]:
    """The values at points, of which `coordinates[k]` lists variable k."""
    return values_of_steps(record, coordinates)[-1]


def values_of_steps(record: Record, coordinates: Sequence[Sequence[arb]]) -> list[list[arb]]:
    """The same for each step."""
    results: list[list[arb]] = []
    for operation, arguments, parameter in record.steps:
        if operation == "affine":
            values = [arb(parameter[0])] * len(coordinates[0])
            for slope, points in zip(parameter[1:], coordinates, strict=True):
                if slope:
                    weight = arb(slope)
                    values = [value + weight * x for value, x in zip(values, points, strict=True)]
        elif operation == "power":
            exponent = arb(parameter)
            values = [a**exponent for a in results[arguments[0]]]
        else:
            values = list(map(_ON_BALLS[operation], *(results[a] for a in arguments)))
        results.append(values)
    return results


def step_range(step: Step, arguments: Sequence[Interval]) -> Interval:
    """The range of a step that is not affine, from those of its arguments."""
    a, b = arguments[0], arguments[-1]
    match step.operation:
        case "add":
            return a + b
        case "multiply":
            return a * b
        case "divide":
            return a * b.reciprocal()
        case "power":
            return a.power(step.parameter)
        case "positive":
            return Interval(_ONE if a.low > 0 else _ZERO, _ONE if a.high > 0 else _ZERO)
        case "abs":
            return abs(a)
        case "maximum":
            return Interval(max(arguments[1].low, b.low), max(arguments[1].high, b.high))
        case "floor":
            floors = Interval.around(a.low.floor(), a.high.floor())
            return floors.within(Interval(*map(arb, step.parameter))) if step.parameter else floors
        case "where":
            return arguments[1] if a.low > 0 else b if a.high < 1 else b.hull(arguments[1])
    return a.image(FUNCTIONS[step.operation])


def next_range(step: Step, ranges: Sequence[Interval], maybe_nan: set[int]) -> Interval:
    """The range of the step that follows those with these ranges.

    A range leaves out the points where a step is nan, but a comparison gives a value there too. So
    `maybe_nan` collects the steps that may be nan.
    """
    arguments = [ranges[a] for a in step.arguments]
    if step.operation in FUNCTIONS:
        low, high = FUNCTIONS[step.operation].domain
        is_defined = low <= arguments[0].low and arguments[0].high <= high
    else:
        is_defined = step.operation != "power" or step.parameter.q == 1 or arguments[0].low >= 0
    if not (is_defined and maybe_nan.isdisjoint(step.arguments)):
        if step.operation == "positive":
            return UNIT
        maybe_nan.add(len(ranges))
    return step_range(step, arguments)


def ranges_on(record: Record, region: Region) -> list[Interval]:
    """For each step, an enclosure of its values, wherever they are defined."""
    ranges, maybe_nan = list[Interval](), set[int]()
    for step in record.steps:
        if step.operation == "affine":
            ranges.append(region.interval(step.parameter))
        else:
            ranges.append(next_range(step, ranges, maybe_nan))
    return ranges


def series_of_steps(
    record: Record, ranges: Sequence[Interval], direction: Sequence[arb], order: int
) -> list[Any]:
    """For each step g, the series of t -> g(x + t d) up to t^order; or None if it may have none.

    Each coefficient holds for all x in the region of the `ranges`, and all d in `direction`.
    """
    results: list[Any] = []
    moves: list[bool] = []  # whether each step depends on t
    for step, values in zip(record.steps, ranges, strict=True):
        if step.operation == "affine":
            slope = sum(c * d for c, d in zip(step.parameter[1:], direction, strict=True) if c)
            series = arb_series([values.ball(), slope], prec=order + 1)
            moves.append(len(series) > 1)
        else:
            moves.append(any(moves[a] for a in step.arguments))
            try:
                series = _step_series(step, [results[a] for a in step.arguments], order)
            except (ValueError, ZeroDivisionError):  # a divisor may be zero
                series = None
            if step.operation == "positive" and values.low < values.high:
                series = None  # its argument may be nan, which a ball does not show
            base = record.steps[step.arguments[0]]
            if step.operation == "power" and step.parameter.q > 1 and base.operation == "multiply":
                # The factors' own powers are sharper, and sqrt(x y) is smooth in y at x = 0.
                a, b = (
                    _factor_power(results[k], ranges[k], moves[k], step.parameter)
                    for k in base.arguments
                )
                if moves[-1] and a is not None and b is not None:
                    series = a * b
        if series is None or not (series[0].is_finite() and series[1].is_finite()):
            # A singularity in another variable does no harm.
            series = None if moves[-1] else arb_series([values.ball()], prec=order + 1)
        # A coefficient beyond a series' precision would read as zero.
        if series is None or series.prec <= order or not series[0].is_finite():
            series = None
        elif step.operation in ("multiply", "divide", "power") and values.is_finite():
            series[0] = values.ball()  # a product of wide balls is far too wide
        results.append(series)
    return results


def _factor_power(series: Any, values: Interval, moves: bool, exponent: fmpq) -> Any:
    """A series, or a ball if the factor is fixed; or None if it may be negative."""
    if not moves:
        return values.power(exponent).ball() if values.low >= 0 else None
    return _power(series, exponent) if series is not None and series[0] > 0 else None


def _step_series(step: Step, arguments: Sequence[Any], order: int) -> Any:
    operation, a = step.operation, arguments[0]
    if a is None:
        return None
    if operation in ("where", "maximum"):
        return arguments[1] if a[0] > 0 else arguments[2] if a[0] <= 0 else None
    if operation == "abs":
        return a if a[0] >= 0 else -a if a[0] <= 0 else None
    if operation in ("positive", "floor"):
        value = _ON_BALLS[operation](a[0])
        return arb_series([value], prec=order + 1) if value.is_exact() else None
    if operation == "power":
        return _power(a, step.parameter)
    if operation in FUNCTIONS:
        return FUNCTIONS[operation].series(a)
    b = arguments[1]
    if b is None or (operation == "divide" and b[0].contains(_ZERO)):
        return None
    return _ON_BALLS[operation](a, b)
