"""A formula as a list of steps, and the tape on which one is written.

| Operation | Arguments | Parameter |
|---|---|---|
| "affine" | | The rationals (c, c_0, c_1, ...) of c + the sum of c_k x_k |
| "add", "multiply", "divide" | a, b | |
| "power" | a | A rational exponent |
| A name in `elementary.FUNCTIONS` | a | |
| "positive": 1 if a > 0, else 0 | a | |
| "abs" | a | |
| "maximum" | a - b, a, b | |
| "floor" | a | None, or the least and the largest value that it can have |
| "where": b if a is 1, and c if a is 0 | a, b, c | |

The four from "positive" to "floor" are the *switches*: the first argument decides which smooth
formula holds. Variables and constants are affine steps, and affine steps are combined exactly. So
the root of x - 0.3 or of 3 x - 1 is known exactly, and so is the value 0 there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, final

from flint import fmpq

from .fingerprints import fingerprint

SWITCHES = frozenset({"positive", "abs", "maximum", "floor"})
# In a coefficient. Each product with a float adds 53, so a long loop would take quadratic memory.
_MOST_BITS = 8192


class Step(NamedTuple):
    """One operation. Its arguments are the positions of earlier steps."""

    operation: str
    arguments: tuple[int, ...] = ()
    parameter: Any = None


@final
@dataclass(frozen=True)
class Record:
    """A function of some variables. Its value is the last step's, which uses all the others."""

    variables: int
    steps: tuple[Step, ...]

    def fingerprint(self, *, mirrored: bool = False) -> str:
        """A digest; if `mirrored`, that of g(-t) for g(t) and of k(y, x) for k(x, y)."""
        return fingerprint(self.steps, mirrored)


def rational(number: float | Fraction) -> fmpq:
    """The number, exactly, in the type that python-flint computes with."""
    return fmpq(*number.as_integer_ratio())


def fraction(number: fmpq) -> Fraction:
    """The inverse of `rational`."""
    return Fraction(int(number.p), int(number.q))


@final
class Tape:
    """Steps, each stored once and simplified as it is written. Methods return positions."""

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.steps: list[Step] = []
        self._positions: dict[Any, int] = {}

    def constant(self, number: fmpq | int) -> int:
        """The step that has this value everywhere."""
        return self.write("affine", parameter=(fmpq(number), *[fmpq()] * self.variables))

    def variable(self, k: int) -> int:
        """The step x_k."""
        return self.write(
            "affine", parameter=tuple(fmpq(int(j == k)) for j in range(-1, self.variables))
        )

    def negative(self, position: int) -> int:
        """The step of the opposite sign."""
        return self.write("multiply", position, self.constant(-1))

    def value_of(self, position: int) -> fmpq | None:
        """The value of a step that is a constant."""
        operation, _, parameter = self.steps[position]
        return parameter[0] if operation == "affine" and not any(parameter[1:]) else None

    def write(self, operation: str, *arguments: int, parameter: Any = None) -> int:
        """The step that has the value of this operation."""
        if arguments and (simpler := self._simplified(operation, arguments, parameter)) is not None:
            return simpler
        # The hash of an fmpq takes longer than all the rest.
        key = repr(parameter) if operation == "affine" else (operation, arguments, parameter)
        if key not in self._positions:
            self._positions[key] = len(self.steps)
            self.steps.append(Step(operation, arguments, parameter))
        return self._positions[key]

    def _simplified(self, operation: str, arguments: tuple[int, ...], parameter: Any) -> int | None:
        first, last = arguments[0], arguments[-1]
        if operation == "where" and (condition := self.value_of(first)) is not None:
            return arguments[1 if condition else 2]
        if operation == "power" and parameter in (0, 1):
            return first if parameter else self.constant(1)
        if operation == "divide" and (divisor := self.value_of(last)):
            return self.write("multiply", self.constant(1 / divisor), first)
        if operation == "add":
            a, b = self.steps[first], self.steps[last]
            if a.operation == b.operation == "affine":
                total = tuple(p + q for p, q in zip(a.parameter, b.parameter, strict=True))
                return self._affine(total)
            if 0 in (self.value_of(first), self.value_of(last)):
                return last if self.value_of(first) == 0 else first
            if b.operation == "multiply" and b.arguments == (first, self.constant(-1)):
                return self.constant(0)  # no interval would show that, as in np.maximum(a, a)
        if operation == "multiply":
            for weight, other in (self.value_of(first), last), (self.value_of(last), first):
                if weight is not None and self.steps[other].operation == "affine":
                    scaled = tuple(weight * c for c in self.steps[other].parameter)
                    return self._affine(scaled)
                if weight in (0, 1):
                    return other if weight else self.constant(0)
            if first == last:  # a square is known not to be negative
                return self.write("power", first, parameter=fmpq(2))
        return None

    def _affine(self, coefficients: tuple[fmpq, ...]) -> int | None:
        is_short = all(c.height_bits() <= _MOST_BITS for c in coefficients)
        return self.write("affine", parameter=coefficients) if is_short else None

    def record(self, result: int) -> Record:
        """The steps that `result` needs, each after its arguments, taken from left to right."""
        places: dict[int, int] = {}
        steps, pending = list[Step](), [result]
        while pending:
            step = self.steps[pending[-1]]
            if missing := [a for a in step.arguments if a not in places]:
                pending += reversed(missing)
            elif (position := pending.pop()) not in places:
                places[position] = len(steps)
                steps.append(step._replace(arguments=tuple(places[a] for a in step.arguments)))
        return Record(self.variables, tuple(steps))


def rewritten(record: Record, rule: Callable[[Tape, Step, int], int | None]) -> Record:
    """`record`, with each step replaced by `rule(tape, step, old position)` unless that is None.

    The arguments of the step that `rule` is given are positions on the new tape.
    """
    tape, places = Tape(record.variables), list[int]()
    for position, (operation, old, parameter) in enumerate(record.steps):
        arguments = tuple(places[a] for a in old)
        place = rule(tape, Step(operation, arguments, parameter), position)
        places.append(
            tape.write(operation, *arguments, parameter=parameter) if place is None else place
        )
    return tape.record(places[-1])


def in_variables(steps: Sequence[Step], kept: Sequence[int]) -> Record | None:
    """The record of these steps in some of their variables, or None if they depend on others."""
    result = []
    for step in steps:
        if step.operation == "affine":
            constant, *slopes = step.parameter
            if any(slope for k, slope in enumerate(slopes) if k not in kept):
                return None
            step = Step("affine", (), (constant, *(slopes[k] for k in kept)))
        result.append(step)
    return Record(len(kept), tuple(result))


def argument_of(record: Record, position: int) -> Record:
    """The record of the first argument of a step."""
    tape = Tape(record.variables)
    tape.steps = list(record.steps)
    return tape.record(record.steps[position].arguments[0])
