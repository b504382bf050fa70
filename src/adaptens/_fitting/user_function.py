"""A user's callable, with what the user has promised about it.

Its values are checked, so that an error names the argument and the point. A fit that wants a proof
asks for its record, and drops that if it cannot be trusted or bounded.
"""

from __future__ import annotations

import copy
import math
import numbers
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, final

import numpy as np

from .._checks import is_scalar, real_array, real_number
from .._errors import AdaptensError, ArgumentError, ArgumentTypeError
from .._types import Array, Integers
from .calling import Caller, point_text

if TYPE_CHECKING:
    from .records.record import Record


@dataclass
class _Recording:
    record: Record | None = None
    obstacle: str | None = None


@final
class UserFunction:
    """A callable, a number, or an array of values on a finite domain, made safe to sample.

    Attributes:
        name: The argument that errors name.
        breaks: Exact, sorted and distinct points where the function may fail to be smooth.
            `fit_piecewise` adds those that it finds in the record.
        declared: The breaks that the user gave. A recorded one within rounding moves to these only.
        given: The callable, if one was given. Sample it by calling this object.
        values: The array, if one was given in place of a callable.
        constant: The number, if one was given.
        guaranteed: Whether `derivative_bound` is known. The fits can prove more, from the record.
        tail: The user's bound of the L2 norm over |x| > r, as a callable of r.
    """

    def __init__(
        self,
        function: Any,
        breaks: Any = None,
        derivative_bound: Callable[[int], float] | None = None,
        name: str = "function",
        tail: Callable[[float], float] | None = None,
    ) -> None:
        if tail is not None and not callable(tail):
            raise ArgumentTypeError("tail must be a callable, such as lambda r: math.exp(-r)")
        self.tail = tail
        if derivative_bound is not None and not callable(derivative_bound):
            raise ArgumentTypeError("derivative_bound must be a callable, such as lambda n: 2.0**n")
        if hasattr(function, "matvec"):  # it is callable, and would act on the list of points
            raise ArgumentTypeError(
                f"{name} is a LinearOperator, not a function of points: pass its matrix to "
                'factor("matrix", basis, matrix=...)'
            )
        self.name = name
        self.breaks = self.declared = _exact_breaks(breaks)
        self.constant = real_number(name, function) if is_scalar(function) else None
        sampled = callable(function) or self.constant is not None
        self.values = None if sampled else real_array(name, function)
        self.guaranteed = derivative_bound is not None or not callable(function)
        self.given = function if callable(function) else None
        self._caller = Caller(function, name) if callable(function) else None
        self._derivative_bound = derivative_bound
        self._recording = _Recording()

    def with_breaks(self, more: Any) -> UserFunction:
        """The same function with more breaks. The two keep or drop their record together."""
        other = copy.copy(self)
        other.breaks = _exact_breaks([*self.breaks, *more])
        return other

    @property
    def obstacle(self) -> str | None:
        """If the callable turned out to have no usable record, the words that say why."""
        return self._recording.obstacle

    def record(self, domains: Sequence[tuple[Any, Any]] = ((0, 1),)) -> Record | None:
        """The formula of the callable, or None. It is recorded on the first call.

        `domains` holds the ends of each variable's range.
        """
        if self.given is not None and self._recording.record is None and self.obstacle is None:
            from .records.tracing import record_of

            middle = [float(a + b) / 2 if b - a < math.inf else 0.0 for a, b in domains]
            result = record_of(self.given, middle)
            if isinstance(result, str):
                self.drop_record(f"uses {result}, which cannot be recorded")
            else:
                self._recording.record = result
        return self._recording.record

    def formula(self, *, mirrored: bool = False) -> str | None:
        """A text that only equal functions share, or None. Call it after the fit.

        With `mirrored`, it is that of g(-t) for g(t), and that of k(y, x) for k(x, y).
        """
        if self._recording.record is None:
            return None if self.constant is None else repr(self.constant)
        return self._recording.record.fingerprint(mirrored=mirrored)

    def drop_record(self, obstacle: str) -> None:
        """Do without a record from now on. `obstacle` completes the words "The function"."""
        self._recording.record, self._recording.obstacle = None, obstacle

    def derivative_bound(self, n: int) -> float:
        """A bound of |n-th derivative| between the breaks, or inf if none is known."""
        if self.constant is not None:
            return abs(self.constant) if n == 0 else 0.0
        if self._derivative_bound is None:
            return math.inf
        try:
            with np.errstate(over="ignore"):
                bound = self._derivative_bound(n)
            if is_scalar(bound) and np.isreal(bound) and bound > sys.float_info.max:
                return math.inf
            return real_number(f"derivative_bound({n})", bound, minimum=0.0)
        except OverflowError:
            return math.inf
        except AdaptensError:
            raise
        except Exception as error:
            raise ArgumentError(
                f"derivative_bound({n}) of {self.name} raised {error!r}: it must take any integer "
                "n >= 0, and return math.inf where no bound is known"
            ) from error

    def require_useful_bounds(self, error: float) -> None:
        """Refuse derivative bounds that prove only this error of a fit, if it is infinite."""
        if not error < math.inf:
            raise ArgumentError(
                f"derivative_bound of {self.name} is too large to prove any error on this domain: "
                "give sharper bounds of higher orders, or drop it to get an estimate"
            )

    def promised_tail(self, edge: float, sampled: float) -> float:
        """`tail(edge)`. It is refused if it lies far below what samples show of that norm."""
        assert self.tail is not None
        try:
            promised = real_number(f"tail({edge:g})", self.tail(edge), minimum=0.0)
        except AdaptensError:
            raise
        except Exception as error:
            if isinstance(error, OverflowError) and edge > 1:  # as 1 / math.cosh(r) does
                return self.promised_tail(edge / 2, sampled)  # that bounds this tail too
            raise ArgumentError(
                f"tail({edge:g}) of {self.name} raised {error!r}: it must take any number r > 0"
            ) from error
        if not promised and sampled < 1e-150:  # the root of a square that has underflowed
            return 2 * sampled
        if sampled > 2 * promised + 1e-300:
            raise ArgumentError(
                f"tail({edge:g}) is {promised:g}, but {self.name} has a norm of about "
                f"{sampled:.3g} out there: raise it"
            )
        return promised

    def __call__(self, *coordinates: Array) -> Array:
        """Finite float64 values, in the shape that the arguments broadcast to."""
        if self.given is not None and any(hasattr(x, "recorder") for x in coordinates):
            # A wrapper is being recorded. It may reuse its points, and `given` may write to them.
            return self.given(*(x.copy() if isinstance(x, np.ndarray) else x for x in coordinates))  # type: ignore[no-any-return]
        is_recorded = self._recording.record is not None
        return self._sampled(partial(Caller.values, is_elementwise=is_recorded), coordinates)

    def at_all_points(self, *points: Integers) -> Array:
        """The values on a whole finite domain, whose integer coordinates broadcast together."""
        return self._sampled(Caller.listed_values, points)

    def _sampled(
        self, call: Callable[[Caller, list[Array]], Any], coordinates: Sequence[Any]
    ) -> Array:
        shape = np.broadcast_shapes(*(np.shape(x) for x in coordinates))
        if self.constant is not None:
            return np.full(shape, self.constant)
        if self.values is not None and self.values.ndim == 0:  # such as sympy.pi
            raise ArgumentTypeError(
                f"{self.name} must be a callable or a number: convert a constant with float"
            )
        if self._caller is None:
            raise ArgumentTypeError(
                f'{self.name} must be a callable: an array of values needs a "finite" basis'
            )
        flat = [np.broadcast_to(x, shape).ravel() for x in coordinates]
        with np.errstate(all="ignore"):
            values = call(self._caller, flat)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            first = int(np.argmin(np.isfinite(values)))
            raise ArgumentError(
                f"{self.name} is {values[first]} at {point_text(flat, first)}: it must be finite "
                "there, or that point must be one of its breaks"
            )
        return real_array(f"the value of {self.name}", values).reshape(shape)


def _exact_breaks(breaks: Any) -> tuple[Fraction, ...]:
    if breaks is None:
        return ()
    try:
        points = [breaks] if is_scalar(breaks) else list(breaks)
    except TypeError:
        raise ArgumentTypeError("breaks must be a list of numbers") from None
    exact = {
        Fraction(int(x.numerator), int(x.denominator))
        if isinstance(x, numbers.Rational)
        else Fraction(real_number("each entry of breaks", x))
        for x in points
    }
    return tuple(sorted(exact))
