"""Infinite sums of operators or of right-hand sides.

The user gives the terms, and a function tail(n) that bounds the norm of the sum of the terms from n
on. For a tolerance, the series is cut at the first n whose tail takes at most half of it. The
finite sum is approximated to the rest, and the tail is added to its error.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, final

from .. import _checks
from .._caching import cached_property
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.format import TensorFormat, as_format
from .._interfaces.metric import Metric
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.conversion import padded, zero_tensor
from .._interfaces.tensors.modes import common_bases, padding_gain
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds, times
from .._linalg.rounding import relative_rounding
from .._linalg.scale import Scale
from .._resources import public_call
from .functions import Outer
from .late_binding import act_alike, snapshot
from .norms import require_l2, strongest_metric
from .right_hand_sides import Rescalable, approximate_terms, magnitude_of_terms
from .term_by_term import apply_terms

# Ends the search for a cut where the tail falls slowly. The search doubles, so it is a power of 2.
MAX_TERMS = 4096
# More terms give sharper spectral bounds than the tail does, but each has to be built.
_TERMS_FOR_BOUNDS = 64
_TERMS_PROBED = 8  # built at once, to see whether later terms bring further modes
_CHANGED = (
    "{name} has changed since the series was built: {name}({k}) now gives another result. If it "
    "was made in a loop, bind the loop's variable, as in lambda k, c=c: ..."
)


@public_call()
def series(term: Callable[[int], Any], tail: Callable[[int], float]) -> Any:
    """The sum of `term(k)` over k = 0, 1, ..., operators or right-hand sides.

    `tail(n)` bounds the norm of the sum of the terms from n on, and falls to zero. Later terms
    may have more modes than earlier ones. A term with fewer counts as constant in the others.
    """
    for name, given in {"term": term, "tail": tail}.items():
        if not callable(given):
            raise ArgumentTypeError(f"{name} must be a callable of an integer, not {given!r:.40}")
    terms = _Terms(term, tail)
    return OperatorSeries(terms) if terms.kind is Operator else RightHandSideSeries(terms)


def holds_series(side: Operator | RightHandSide) -> bool:
    """Whether a series is part of it. Its late terms may bring modes that `open_ended` misses."""
    return any(_series_in(side))


def most_modes_so_far(side: Operator | RightHandSide) -> int:
    """Of the side itself, and of the terms that any series in it has built."""
    built = (term for terms in _series_in(side) for term in terms.built())
    return max([len(side.bases), *map(most_modes_so_far, built)])


def _series_in(side: Operator | RightHandSide) -> Iterator[_Terms]:
    seen, pending = set[int](), [side]
    while pending:
        if isinstance(part := pending.pop(), OperatorSeries | RightHandSideSeries):
            yield part._terms
        seen.add(id(part))
        for value in vars(part).values():
            members = value if isinstance(value, list | tuple) else [value]
            parts = (x for x in members if isinstance(x, Operator | RightHandSide))
            pending += [x for x in parts if id(x) not in seen]


class _Terms:
    """The checked terms and tail. Each term is built once."""

    def __init__(self, term: Callable[[int], Any], tail: Callable[[int], float]) -> None:
        self._term, self._tail = term, tail
        self._built = {0: term(0)}
        self._sampled_tails = {n: self.tail(n) for n in (0, 1)}
        self._snapshot = snapshot(term)
        self.kind: Any = Operator if isinstance(self._built[0], Operator) else RightHandSide
        self._check(0, self._built[0])
        # A formula such as 1 / n is infinite at first, so take the first finite tail.
        first_tail = self.tail(0) if self.tail(0) < math.inf else self.tail(self.cut(math.inf))
        if not self.tail(self.cut(first_tail / 2)) <= first_tail / 2 < math.inf:
            raise ArgumentError(
                f"tail does not fall: tail(0) = {self.tail(0):.3g} and tail({MAX_TERMS}) = "
                f"{self.tail(MAX_TERMS):.3g}, but it must tend to 0"
            )
        probed = self.first(min(self.cut(0.0), _TERMS_PROBED))
        self._sampled_tails |= {n: self.tail(n) for n in (len(probed) // 2, len(probed))}
        self.bases = probed[0].bases
        self.open_ended = any(t.open_ended or len(t.bases) != len(self.bases) for t in probed)
        for k, short in enumerate(probed):
            if len(short.bases) < len(
                self.bases
            ):  # padding changes its norm, which is easily missed
                self.check_tail(k)

    def __getstate__(self) -> dict[str, Any]:
        self._require_same_terms()  # now, as a snapshot means nothing to another process
        return {**vars(self), "_snapshot": None}

    def _check(self, k: int, term: Any) -> None:
        _checks.instance(
            f"term({k})", term, self.kind, "all are operators, or all right-hand sides"
        )
        common_bases(f"term(0) and term({k})", [self._built[0], term], pad=True)
        for basis in term.bases[len(self._built[0].bases) :]:
            if not math.isclose(basis.mass, 1.0):  # or padding with it would change every norm
                raise ArgumentError(
                    f"term({k}) switches on a mode with {basis!r}, whose measure has the mass "
                    f'{basis.mass:g}: give such modes measure="probability", or weights of sum 1'
                )
        if self.kind is Operator:
            require_l2(term, "a series")

    def first(self, count: int) -> list[Any]:
        if len(self._built) < count:
            self._require_same_terms()
            try:
                for k in range(len(self._built), count):
                    self._check(k, term := self._term(k))
                    self._built.setdefault(k, term)
            finally:  # what the callable does to its own data is no change
                self._snapshot = snapshot(self._term)
        return [self._built[k] for k in range(count)]

    def _require_same_terms(self) -> None:
        if self._snapshot is None or snapshot(self._term) == self._snapshot:
            return
        for k, term in list(self._built.items()):
            if not act_alike(term, self._term(k)):
                raise ArgumentError(_CHANGED.format(name="term", k=k))

    def check_tail(self, k: int) -> None:
        """Test term k against the tails before and after it."""
        term = self.first(k + 1)[k]
        if not isinstance(term, Outer | Tensor):  # the others know only a bound of their norm
            return
        norm = term.resolved_norm() if isinstance(term, Outer) else term.magnitude()
        self.check_sum(k, k + 1, float(norm * padding_gain(self.bases, len(term.bases))))

    def check_sum(self, start: int, stop: int, norm: float) -> None:
        """The sum of these terms has at least this norm, and is the difference of two tails."""
        allowed = self.tail(start) + self.tail(stop)
        if norm > 1.001 * allowed:  # the margin allows for the norm's being computed
            terms = f"term({start})" + f" + ... + term({stop - 1})" * (stop > start + 1)
            raise ArgumentError(
                f"tail is too small: {terms} has a norm of at least {norm:.3g}, more than "
                f"tail({start}) + tail({stop}) = {allowed:.3g}; tail(n) must bound the sum of all "
                "terms from n on, each taken on all the modes of term(0)"
            )

    def built(self) -> list[Any]:
        """The terms that have been built so far."""
        return list(self._built.values())

    def caveats(self) -> tuple[str, ...]:
        return tuple(caveat for term in self.built() for caveat in term.caveats())

    def tail(self, n: int) -> float:
        try:
            value = self._tail(n)
        except (ZeroDivisionError, OverflowError):
            return math.inf
        infinite = _checks.is_scalar(value) and value == math.inf
        return math.inf if infinite else _checks.real_number(f"tail({n})", value, minimum=0.0)

    def cut(self, tol: float) -> int:
        """The fewest terms, at least one, whose tail is finite and within `tol`.

        It doubles, and then bisects. If MAX_TERMS do not reach `tol`, it settles for 1.5 times the
        least tail seen, so that a tail which has levelled off does not cost thousands of terms.
        """
        tol = min(tol, sys.float_info.max)
        for n, sampled in self._sampled_tails.items():
            if self.tail(n) != sampled:
                raise ArgumentError(_CHANGED.format(name="tail", k=n))
        tails = {1: self.tail(1)}
        while (high := max(tails)) < MAX_TERMS and tails[high] > tol:
            tails[2 * high] = self.tail(2 * high)
        if tails[high] > tol:
            tol = 1.5 * min(tails.values())
            high = min(n for n, value in tails.items() if value <= tol)
        low = high // 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.tail(middle) <= tol else (middle, high)
        return high


@final
class OperatorSeries(Operator):
    """A series of operators, or of their adjoints."""

    def __init__(self, terms: _Terms, transposed: bool = False) -> None:
        self._terms, self._transposed = terms, transposed
        self.bases, self.open_ended = terms.bases, terms.open_ended
        self.tree = "linear" if self.open_ended else terms.first(1)[0].tree

    def _first(self, count: int) -> list[Operator]:
        return [term.T if self._transposed else term for term in self._terms.first(count)]

    @cached_property
    def _bounds(self) -> Bounds:
        tail = self._terms.tail(len(self._head))
        rest = Bounds(tail, symmetric=tail == 0)  # any later term may be skew
        total = Bounds.sum([*(term.bounds() for term in self._head), rest])
        self._terms.check_sum(0, len(self._head), max(total.lower, -total.upper) + tail)
        return replace(total, norm=min(total.norm, self._terms.tail(0)))

    @cached_property
    def _head(self) -> list[Operator]:
        """The leading terms, whose spectral bounds are added up. The tail bounds the rest."""
        # Terms beyond this could sharpen the bounds by only 1e-4 of the series' size.
        negligible = 1e-4 * min(self._terms.tail(0), self._terms.tail(self._terms.cut(math.inf)))
        return self._first(min(self._terms.cut(negligible), _TERMS_FOR_BOUNDS))

    def bounds(self) -> Bounds:
        return self._bounds

    def metric(self) -> Metric:
        return strongest_metric(self._head)

    def norm_on(self, v: Tensor) -> float:
        return _sum_of_norms(self._head, v) + self._terms.tail(len(self._head))

    def apply(self, v: Tensor, tol: float) -> Approximation:
        size, share = self.norm_on(v), relative_rounding(len(v.bases))
        floor = 1e-17 * min(self._bounds.norm, size)  # a smaller tail is lost in rounding
        count = self._terms.cut(max(tol / 2 / v.norm(), floor) if v.norm() else math.inf)
        terms = self._first(count)
        tail_error = times(self._terms.tail(count), v.norm())
        image = apply_terms(terms, v, max(tol - tail_error, tol / 2))
        # `norm_on` knows the later terms by their tail alone, and not what cancels within them.
        later = _sum_of_norms(terms[len(self._head) :], v) - self._terms.tail(len(self._head))
        rounding = times(share * max(later, 0.0), v.norm())
        if v.norm() and (least_norm := image.tensor.norm() - image.error - rounding) < math.inf:
            self._terms.check_sum(0, count, least_norm / v.norm() - share * size)
        return replace(image, error=image.error + tail_error + rounding)

    def caveats(self) -> tuple[str, ...]:
        return self._terms.caveats()

    def transpose(self) -> Operator:
        return OperatorSeries(self._terms, not self._transposed)


def _sum_of_norms(terms: list[Operator], v: Tensor) -> float:
    """Of their `norm_on`. A bounded term with more modes than v may take any tensor on those."""

    def argument(term: Operator) -> Tensor:
        if len(term.bases) <= len(v.bases) or term.bounds().norm == math.inf:
            return padded(v, term.bases)
        return zero_tensor(term.bases, as_format("ht"))

    return sum(term.norm_on(argument(term)) for term in terms)


@final
class RightHandSideSeries(Rescalable):
    """weight times a series of right-hand sides."""

    def __init__(self, terms: _Terms, weight: Scale | None = None) -> None:
        self._terms, self._weight = terms, Scale.of(1.0) if weight is None else weight
        self.bases, self.open_ended = terms.bases, terms.open_ended

    def magnitude(self) -> Scale:
        count = self._terms.cut(self._terms.tail(0) / 2)
        head = magnitude_of_terms(self._terms.first(count))
        return abs(self._weight) * Scale.sum([head, Scale.of(self._terms.tail(count))])

    def scaled(self, weight: Scale) -> RightHandSide:
        return RightHandSideSeries(self._terms, weight.times(self._weight))

    def as_multiple(self) -> tuple[Hashable, Scale]:
        return self._terms, self._weight

    def caveats(self) -> tuple[str, ...]:
        return self._terms.caveats()

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        size = abs(self._weight)
        tail_tol = max(tol / 2, 1e-17 * self.norm_bound())  # a smaller tail is lost in rounding
        count = self._terms.cut(float(Scale.of(tail_tol) / size) if size else math.inf)
        self._terms.check_tail(count - 1)
        tail_error = (size * self._terms.tail(count)).rounded_up()
        terms = [term.scaled(self._weight) for term in self._terms.first(count)]
        partial_sum = approximate_terms(terms, max(tol - tail_error, tol / 2), format)
        # `magnitude` knows the later terms by their tail alone, and not what cancels within them.
        uncancelled = float(magnitude_of_terms(terms))
        share = relative_rounding(len(partial_sum.tensor.bases))
        rounding = share * max(uncancelled - self.norm_bound(), 0.0)
        least_norm = partial_sum.tensor.norm() - partial_sum.error - share * uncancelled
        if size and 0 < least_norm < math.inf:
            self._terms.check_sum(0, count, float(Scale.of(least_norm) / size))
        return replace(partial_sum, error=partial_sum.error + tail_error + rounding)
