"""Functions of one mode, and their products as right-hand sides.

The product g_0(x_0) * ... * g_(d-1)(x_(d-1)) is a tensor of rank one, whose vector in mode i holds
the coefficients of g_i. Each distinct function is expanded once, however many modes it stands in.
The truncation errors of the modes add in squares, so each is expanded to about 1 / sqrt(d) of the
relative tolerance. Products of many norms can leave the floats, and are kept as a `Scale`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, final

import numpy as np

from .. import _checks
from .._caching import cached_property
from .._fitting.caveats import unexplained_estimate
from .._fitting.user_function import UserFunction
from .._interfaces.arithmetic import Scalable
from .._interfaces.basis import Basis, Expansion
from .._interfaces.coefficients import Coefficients
from .._interfaces.format import TensorFormat
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.conversion import tensor_from_columns
from .._linalg.per_mode import PerMode
from .._linalg.rounding import NEAR_UNDERFLOW
from .._linalg.scale import Scale
from .._resources import public_call
from .right_hand_sides import Rescalable

_ROUNDINGS = 256  # a coefficient is a sum over so many nodes, each of which may underflow


class _Expanded:
    """An expansion that keeps its norm, shared by all multiples of a function."""

    def __init__(self, basis: Basis, expansion: Expansion) -> None:
        self.basis, self.expansion = basis, expansion

    @cached_property
    @public_call()
    def norm(self) -> float:
        return self.expansion.norm()

    @cached_property
    @public_call()
    def size(self) -> float:
        """The norm, with the error too if that is far larger: g may lie beyond the fit."""
        error = self.expansion.approximate(2 * self.norm).error
        return self.norm + error if 2 * self.norm < error < math.inf else self.norm

    def approximate(self, relative_tol: float) -> Coefficients:
        return leading_coefficients(self.expansion, self.norm, relative_tol)


def leading_coefficients(expansion: Expansion, norm: float, relative_tol: float) -> Coefficients:
    """Those of an expansion with this norm. Their error holds what underflow may have cost."""
    head = expansion.approximate(relative_tol * norm)
    if not 0 < norm < NEAR_UNDERFLOW:
        return head
    lost = _ROUNDINGS * len(head.values) * math.ulp(0.0)
    return replace(head, tail=head.tail + lost, defect=head.defect + lost)


@final
class Function(Scalable):
    """A function of one mode. It has `norm()`, and `*` and `/` with scalars."""

    def __init__(self, expanded: _Expanded, weight: Scale) -> None:
        self._expanded, self._weight = expanded, weight
        self.basis = expanded.basis

    def norm(self) -> float:
        """The l2 norm of its coefficients: in an L2-orthonormal basis, its L2 norm."""
        return float(abs(self._weight) * self._expanded.norm)

    def _times(self, weight: float) -> Function:
        product = self._weight.times(Scale.of_weight(weight))
        _checks.real_number("the scalar", float(product))
        return Function(self._expanded, product)

    def __repr__(self) -> str:
        return f"<Function on {self.basis!r}>"


@public_call()
def function(
    g: Any,
    basis: Basis,
    *,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    tail: Callable[[float], float] | None = None,
) -> Function:
    """A function of one mode.

    Args:
        g: A callable, a number or, on a "finite" basis, an array of values. A callable that is
            written in plain NumPy is recorded, which finds its breaks and proves the error.
        basis: The basis to expand it in.
        breaks: The points where g is not smooth. A `fractions.Fraction` is taken exactly.
        derivative_bound: For each n >= 0, a bound of the n-th derivative between the breaks.
            It proves the error for a g that cannot be recorded, which is otherwise only sampled.
        tail: For each r, a bound of the L2 norm over |x| > r. A proof on "hermite_functions"
            needs it if the record of g shows no decay.
    """
    _checks.instance("basis", basis, Basis, 'get one from adaptens.basis("legendre"), say')
    user_function = UserFunction(g, breaks, derivative_bound, name="g", tail=tail)
    return Function(_Expanded(basis, basis.expand(user_function)), Scale.of(1.0))


def outer(functions: Sequence[Function]) -> RightHandSide:
    """The product `functions[0](x_0) * functions[1](x_1) * ...`, as a right-hand side."""
    given = _checks.one_per_mode("functions", functions, Function, "wrap it in function(g, basis)")
    weights = PerMode.of((g._weight for g in given), key=lambda weight: weight)
    return Outer(PerMode.of(g._expanded for g in given), _product(weights))


def _product(numbers: PerMode[Any]) -> Scale:
    """The product of one float or `Scale` a mode, without under- or overflow."""
    result = Scale.of(1.0)
    for number, count in zip(numbers.distinct, numbers.counts().tolist(), strict=True):
        result *= (number if isinstance(number, Scale) else Scale.of(number)) ** count
    return result


@final
class Outer(Rescalable):
    """The right-hand side weight * g_0(x_0) * g_1(x_1) * ..., with one function for each mode."""

    def __init__(self, functions: PerMode[_Expanded], weight: Scale) -> None:
        self._functions, self._weight = functions, weight
        self.bases = tuple(functions.map(lambda g: g.basis))

    def magnitude(self) -> Scale:
        return abs(self._weight) * _product(self._functions.map(lambda g: g.size))

    def resolved_norm(self) -> Scale:
        """The norm of what the expansions hold."""
        return abs(self._weight) * _product(self._functions.map(lambda g: g.norm))

    def scaled(self, weight: Scale) -> RightHandSide:
        return Outer(self._functions, weight.times(self._weight))

    def as_multiple(self) -> tuple[Hashable, Scale]:
        return (*self._functions.distinct, self._functions.kind.tobytes()), self._weight

    def caveats(self) -> tuple[str, ...]:
        sentences: list[str] = []
        for g in self._functions.distinct:
            sentences += (stated := g.expansion.caveats())
            if not stated and not g.expansion.approximate(g.norm / 10).guaranteed:
                sentences.append(unexplained_estimate(f"The basis {g.basis.name!r}"))
        return tuple(sentences)

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        norm = self.resolved_norm()
        # The split among the modes holds to first order, so the relative tolerance is kept below
        # 1/2 and a tenth of it is held back.
        relative_tol = min(float(Scale.of(tol) / norm), 0.5) if norm else 0.5
        mode_tol, error = 0.9 * relative_tol / math.sqrt(len(self.bases)), math.inf
        for _ in range(6):  # only defects, which add up linearly, can make a second round necessary
            expansions = self._expanded_to(mode_tol)
            previous_error = error
            error = (abs(self._weight) * _product_error(expansions)).rounded_up()
            if error <= tol or error > 0.9 * previous_error:  # met, or the expansions are exhausted
                break
            mode_tol *= tol / error / 2
        columns = expansions.map(lambda mode: (mode.indices, mode.values))
        tensor = tensor_from_columns(self.bases, columns, format).scaled(self._weight)
        guaranteed = not self._weight or all(mode.guaranteed for mode in expansions.distinct)
        return Approximation(tensor, error, guaranteed)

    def _expanded_to(self, relative: float) -> PerMode[Coefficients]:
        """The coefficients of each mode's function, to this tolerance relative to its norm."""
        # Handing work to threads has a fixed cost, which a few expansions may not repay.
        is_worth_threads = len(self._functions.distinct) >= 8
        return self._functions.map(lambda g: g.approximate(relative), parallel=is_worth_threads)


def _product_error(expansions: PerMode[Coefficients]) -> Scale:
    """A bound of the distance between the product of the functions and that of their expansions.

    The error has two orthogonal parts, which are given relative to the product of the full norms.
    Outside the product of the index sets, its square is 1 - prod(1 - (tail / full norm)^2). Inside,
    it is at most 1 - prod(1 - defect / kept norm). Logarithms keep both accurate when they are
    tiny.
    """
    kept = np.array([_safe_norm(mode.values) + mode.defect for mode in expansions.distinct])
    tails, defects = np.array([(mode.tail, mode.defect) for mode in expansions.distinct]).T
    full_norms = np.hypot(kept, tails)
    if not full_norms.all():
        return Scale.of(0.0)
    with np.errstate(divide="ignore"):
        outside = -np.expm1(expansions.counts() @ np.log1p(-np.square(tails / full_norms)))
        inside = -np.expm1(expansions.counts() @ np.log1p(-defects / np.where(kept > 0, kept, 1)))
    return _product(PerMode(full_norms.tolist(), expansions.kind)) * math.sqrt(outside + inside**2)


def _safe_norm(values: Any) -> float:
    """The l2 norm, scaled first so that no square overflows and not all of them underflow."""
    largest = float(np.abs(values).max())
    return largest * float(np.linalg.norm(values / largest)) if largest else 0.0
