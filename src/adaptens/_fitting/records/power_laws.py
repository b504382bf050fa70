"""Bounds beside a singularity and towards infinity, where a record's range may be unbounded.

A parameter s runs over (0, 1], and the singularity or infinity lies at s = 0. A step obeys the law
(p, I) if its value is s^p times a number in the interval I. Laws pass through products and powers
without loss. That bounds the integral of x^(-1/3) or of log(x) near 0, and the range of sin(x) / x
near 0 or of x / (1 + x^2) far out.

Call `beside` within `precision`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

from flint import arb, arb_series, fmpq

from ..growth import Growth
from .elementary import FUNCTIONS, precision
from .evaluation import next_range, ranges_on, series_of_steps, step_range
from .intervals import INFINITY, UNIT, Interval, Region
from .record import Record, Step, rational

_ZERO = fmpq()
_LOG_POWER = fmpq(1, 128)  # -log(s) <= s^-q / (e q). With this q, log(x) / x^0.49 is still in L2.
_MAX_ZERO_ORDER = 6  # of a zero that is recognised, as that of x - sin(x) is


class Law(NamedTuple):
    """The values are s^power times numbers in `factor`."""

    power: fmpq
    factor: Interval

    def at_power(self, power: fmpq) -> Interval:
        """The factor for another power of s."""
        if power == self.power:
            return self.factor
        return self.factor * (UNIT if power < self.power else Interval(arb(1), INFINITY))

    def mean(self, p: float) -> float:
        """A bound of the p-th root of the mean over s of |value|^p. p may be inf."""
        if self.power >= 0:
            return self.factor.magnitude()
        exponent = 1 + p * float(self.power)
        return self.factor.magnitude() / exponent ** (1 / p) if exponent > 1e-9 else math.inf


def _step_law(step: Step, laws: Sequence[Law]) -> Law | None:
    a, b = laws[0], laws[-1]
    match step.operation:
        case "multiply" | "divide":
            power = a.power + (b.power if step.operation == "multiply" else -b.power)
            return Law(power, step_range(step, [a.factor, b.factor]))
        case "power" | "abs":
            return Law(a.power * (step.parameter or 1), step_range(step, [a.factor]))
        case "add" | "maximum" | "where":
            power = min(law.power for law in laws[-2:])
            factors = [UNIT] * (len(laws) - 2) + [law.at_power(power) for law in laws[-2:]]
            return Law(power, step_range(step, factors))
        case "log" if a.power:
            log_s = Interval.around(-1 / (arb(1).exp() * _LOG_POWER), arb(0))
            weight = Interval.around(arb(a.power), arb(a.power))
            return Law(-_LOG_POWER, step_range(step, [a.factor]) * UNIT + weight * log_s)
        case "exp" if a.power < 0 and a.factor.high < 0:  # s^p >= 1 + p log(s)
            decay = math.floor(min(float(a.factor.high * a.power), 64.0) * (1 - 1e-9))
            return Law(fmpq(decay), step_range(step, [a.factor]) * UNIT)
        case name if a.power > 0 and name in FUNCTIONS and FUNCTIONS[name].value(arb(0)).is_zero():
            try:  # g(v) is v times a slope of g between 0 and v
                slope = FUNCTIONS[name].series(arb_series([a.at_power(_ZERO).ball(), 1], prec=2))[1]
            except ValueError:
                return None
            return Law(a.power, a.factor * Interval.around(slope, slope))
    return None


def _laws(
    record: Record, known: Callable[[int], tuple[Law, Interval] | None]
) -> tuple[list[Law], list[Interval]]:
    """Each step's law and range. `known` gives those of the affine steps, and of any others."""
    laws, ranges, maybe_nan = list[Law](), list[Interval](), set[int]()
    for position, step in enumerate(record.steps):
        law, values = known(position) or (
            _step_law(step, [laws[a] for a in step.arguments]),
            next_range(step, ranges, maybe_nan),
        )
        if law is not None:
            values = values.within(law.at_power(_ZERO))
        is_useful = law and (law.power > 0 or (law.power < 0 and not values.is_finite()))
        if law is None or not (is_useful and law.factor.is_finite()):
            law = Law(_ZERO, values)
        laws.append(law)
        ranges.append(values)
    return laws, ranges


def beside(record: Record, point: fmpq, other: fmpq) -> tuple[Law, Interval]:
    """The law and the range of a record of one variable, for x = point + s (other - point)."""
    cell, direction = Region([(min(point, other), max(point, other))]), [arb(other - point)]
    at_point = series_of_steps(
        record, ranges_on(record, Region([(point, point)])), direction, _MAX_ZERO_ORDER
    )
    on_cell = series_of_steps(record, ranges_on(record, cell), direction, _MAX_ZERO_ORDER)

    def by_taylor(position: int) -> tuple[Law, Interval] | None:
        step, exact, enclosure = record.steps[position], at_point[position], on_cell[position]
        if exact is None or enclosure is None:
            return None
        order = next((n for n in range(_MAX_ZERO_ORDER) if not exact[n].is_zero()), _MAX_ZERO_ORDER)
        law = Law(fmpq(order), Interval.around(enclosure[order], enclosure[order]))
        if step.operation == "affine":
            values = cell.interval(step.parameter)
            return (law if order else Law(_ZERO, values)), values
        return law, law.at_power(_ZERO)

    laws, ranges = _laws(record, by_taylor)
    return laws[-1], ranges[-1]


@precision()
def growth_beyond(record: Record, domains: Sequence[tuple[float, float]], edge: float) -> Growth:
    """The growth in those variables whose domains are infinite."""
    unbounded = [k for k, (a, b) in enumerate(domains) if b - a == math.inf]
    reach, growths = rational(edge), []
    near = [(_ZERO, _ZERO) if b - a == math.inf else (rational(a), rational(b)) for a, b in domains]
    for largest, sign in product(unbounded, (-1, 1)):
        # With s = edge / r, each of these variables is a point of its span over s.
        far = [(-reach, reach) if k in unbounded else (_ZERO, _ZERO) for k in range(len(domains))]
        far[largest] = sign * reach, sign * reach
        growths.append(_growth(record, Region(near), Region(far)))
    lows, highs, offsets, rates = zip(*growths, strict=True)
    return Growth(min(lows), max(highs), max(offsets), max(rates) / edge**2 * (1 + 1e-15))


def _growth(record: Record, near: Region, far: Region) -> Growth:
    """For x = a point of `near` + a point of `far` / s, with the rate as a factor of 1 / s^2."""

    def affine(position: int) -> tuple[Law, Interval] | None:
        operation, _, c = record.steps[position]
        if operation != "affine":
            return None
        bounded, growing = near.interval(c), Law(fmpq(-1), far.interval((_ZERO, *c[1:])))
        law = Law(growing.power, growing.factor + bounded * UNIT)
        return law, bounded + growing.at_power(_ZERO)

    laws, ranges = _laws(record, affine)
    logs: list[tuple[float, float]] = []  # log |value| <= offset + rate / s^2
    for step, law in zip(record.steps, laws, strict=True):
        if law.factor.is_finite():  # -log(s) <= (1 / s^2 - 1) / 2
            rate = max(-float(law.power), 0.0) / 2
            logs.append((_log(law.factor.magnitude()) - rate, rate))
        else:
            logs.append(_log_size(step, logs, laws, ranges))
    low, high = ranges[-1]
    return Growth(-_upper(-low), _upper(high), logs[-1][0] + 1e-9, logs[-1][1])


def _log_size(
    step: Step, logs: Sequence[tuple[float, float]], laws: Sequence[Law], ranges: Sequence[Interval]
) -> tuple[float, float]:
    """The offset and the rate of a step that grows faster than any power."""
    first, last = step.arguments[0], step.arguments[-1]
    offsets, rates = zip(*(logs[a] for a in step.arguments[-2:]), strict=True)
    match step.operation:
        case "exp" | "expm1" | "sinh" | "cosh" if laws[first].power >= -2:
            power, factor = laws[first]
            most = max(_upper(factor.high if "exp" in step.operation else abs(factor).high), 0)
            share = max(-float(power), 0.0) / 2  # s^power <= 1 - share + share / s^2
            return (most * (1 - share), most * share) if most < math.inf else (most, most)
        case "add" | "maximum" | "where" | "abs":
            return max(offsets) + math.log(2), max(rates)
        case "multiply":
            return sum(offsets), sum(rates)
        case "divide":
            return offsets[0] + _log(ranges[last].reciprocal().magnitude()), rates[0]
        case "power" if step.parameter > 0:
            return offsets[0] * float(step.parameter), rates[0] * float(step.parameter)
        case "log" | "log1p" if ranges[first].low > 0:  # |log v| <= v + 1 / v
            return max(offsets[0], _log(ranges[first].reciprocal().magnitude())) + 1, rates[0]
    return math.inf, math.inf


def _log(size: float) -> float:
    return math.log(max(size, 5e-324))


def _upper(end: arb) -> float:
    """The least float that is not below this end of an interval."""
    value = float(end)
    return value if arb(value) >= end else math.nextafter(value, math.inf)
