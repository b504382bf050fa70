"""The arithmetic that factors, operators and right-hand sides share."""

from __future__ import annotations

import sys
from typing import Any

from .._checks import is_scalar, real_number
from .._errors import ArgumentError, ArgumentTypeError
from .._linalg.weights import is_unrounded, reciprocal


class Scalable:
    """Derives `*`, `/` and negation from `_times`."""

    __array_ufunc__ = None  # a NumPy scalar on the left then defers to us
    _product_remedy = "compose operators with @"

    def _times(self, weight: float) -> Any:
        raise NotImplementedError

    def __mul__(self, weight: float) -> Any:
        if not is_scalar(weight):
            raise ArgumentTypeError(
                f"* takes a scalar, not {type(weight).__name__}: {self._product_remedy}"
            )
        checked = real_number("the scalar", weight)
        return self._times(weight if is_unrounded(weight) else checked)

    def __rmul__(self, weight: float) -> Any:
        return self * weight

    def __truediv__(self, divisor: float) -> Any:
        if real_number("the divisor", divisor) == 0:
            raise ArgumentError("the divisor is zero")
        if abs(divisor) < sys.float_info.min:  # its reciprocal may be no float
            return self * 2.0**64 / (float(divisor) * 2.0**64)
        return self * reciprocal(float(divisor))

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> Any:
        return self


class Linear(Scalable):
    """Also has `+`, `-` and Python's `sum`. The results are the classes of `_algebra`."""

    def _plus(self, other: Any) -> Any:
        from .._algebra.arithmetic import add

        return add(self, other)

    def _times(self, weight: float) -> Any:
        from .._algebra.arithmetic import multiply

        return multiply(weight, self)

    def __add__(self, other: Any) -> Any:
        return self.__radd__(other) if is_scalar(other) else self._plus(other)

    def __radd__(self, other: Any) -> Any:
        if is_scalar(other) and other != 0:
            raise ArgumentTypeError(
                "a number cannot be added: multiply it by identity(bases), by "
                'factor("identity", basis), or by the outer() of constant functions'
            )
        return self if is_scalar(other) else NotImplemented

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return (-self).__radd__(other)


class LinearMap(Linear):
    """Also has `@`, which composes two maps, or applies an operator to a right-hand side."""

    def __matmul__(self, other: Any) -> Any:
        from .._algebra.arithmetic import compose

        return compose(self, other)
