"""The checks of `Basis.expand`, against coefficients that quadrature gives.

The test function is a cosine of the variables, with or without a jump, whose derivative bounds are
known. It is expanded to falling tolerances, and each result's tail and defect are compared with the
true ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from .._fitting.user_function import UserFunction
from .._interfaces.basis import Basis, Expansion
from .._interfaces.coefficients import Coefficients
from .._types import Array
from ._dense import merged, on_rows
from ._hints import Hints
from ._quadrature import accuracy, is_discrete, rule_for
from ._refinement import parts_of, refine, require_errors_hold, require_well_formed
from ._require import norm, require, require_at_most, require_close, require_repeatable
from ._values import require_pickles


@final
@dataclass(frozen=True)
class _Wave:
    """cos(0.4 + sum of frequencies[i] * (x_i - origins[i])), less 1 where x_0 > jump.

    Under a measure of infinite mass it `decays`: it is multiplied by exp(-x_0^2 / 2).
    """

    origins: tuple[float, ...]
    frequencies: tuple[float, ...]
    jump: float = math.inf
    decays: bool = False

    @staticmethod
    def on(basis: Basis, *, jumps: bool = False) -> _Wave:
        domains = [part.domain for part in basis.parts]
        lengths = [b - a if 0 < b - a < math.inf else 4.0 for a, b in domains]
        origins = tuple(a if math.isfinite(a) else min(b - 4.0, 0.0) for a, b in domains)
        frequencies = tuple(5 / (1 + i) / length for i, length in enumerate(lengths))
        jump = origins[0] + 0.3 * lengths[0] if jumps else math.inf
        return _Wave(origins, frequencies, jump, basis.mass == math.inf)

    def __call__(self, *x: Array) -> Array:
        terms = zip(self.frequencies, x, self.origins, strict=True)
        phase = 0.4 + sum(w * (coordinate - a) for w, coordinate, a in terms)
        envelope = np.exp(-np.square(x[0]) / 2) if self.decays else 1.0
        return np.asarray(envelope * (np.cos(phase) - (x[0] > self.jump)))

    def at(self, points: Array) -> Array:
        return self(*points.reshape(len(points), -1).T)

    def derivative_bound(self, n: int) -> float:
        if self.decays:  # the Gaussian's frequencies have an n-th moment below sqrt(n)^n
            return 2 * (sum(self.frequencies) + math.sqrt(n)) ** n
        return sum(self.frequencies) ** n if n else 2.0

    def tail(self, r: float) -> float:
        return 3 * math.exp(-r * r / 2)

    def expanded(self, basis: Basis, *, bounded: bool = True) -> Expansion:
        breaks = [self.jump] if self.jump < math.inf else None
        bound, tail = self.derivative_bound if bounded else None, self.tail if self.decays else None
        function = UserFunction(self, breaks, bound, tail=tail)
        if not bounded:
            function.drop_record("is only known by its samples")
        return basis.expand(function)


def _compare(basis: Basis, hints: Hints, g: _Wave, expansion: Expansion, floor: float) -> None:
    """Check `expansion` against quadrature, down to `floor` times its norm."""

    def approximate(tol: float) -> Coefficients:
        return require_well_formed(expansion.approximate(tol), basis.width, ())

    # The adaptive rule affords more members than a product rule, or one that the caller gave.
    max_rows = 200 if len(basis.parts) == 1 and hints.quadrature is None else 30
    stated_norm = expansion.norm()
    refinements = refine(
        approximate, stated_norm, lambda result: len(result.indices) > max_rows, floor=floor
    )
    refinements = [
        (tol, result) for tol, result in refinements if len(result.indices) <= 2 * max_rows
    ]
    loosest = math.inf, approximate(math.inf)
    refinements += [loosest] if len(loosest[1].indices) <= 2 * max_rows else []

    indices = merged([basis.first(max_rows // 2), *(result.indices for _, result in refinements)])
    x, weights = rule_for(basis, indices, hints, g.at)
    members, values = basis.evaluate(indices, x), g.at(x)
    exact = members.T @ (weights * values)
    slack = accuracy(basis) * norm(exact)
    # In L2, what the projection on a complete system leaves is the norm of all other coefficients.
    complete = basis.size is None and basis.gram(indices[:1]) is None
    beyond = norm(np.sqrt(weights) * (values - members @ exact)) if complete else 0.0
    for tol, result in refinements:
        require_errors_hold(result, indices, exact, slack, f"at tol={tol:.3g}")
        inside = on_rows(result.indices, np.ones(len(result.indices)), indices) > 0
        message = f"at tol={tol:.3g}, the error is understated: the true tail exceeds `tail`"
        require_at_most(math.hypot(norm(exact[~inside]), beyond), result.tail, slack, message)

    unknown = min((result.tail for _, result in refinements), default=stated_norm)
    true_norm = math.hypot(norm(exact), beyond)
    require_close(
        stated_norm, true_norm, 1e-6 * true_norm + unknown, "the expansion's norm() is wrong"
    )
    some = basis.first(5)
    stated, expected = expansion.coefficients(some), on_rows(indices, exact, some)
    require_close(stated, expected, 1e-6 * true_norm, "the expansion's coefficients() are wrong")


def expansion_of_smooth_function(basis: Basis, hints: Hints) -> None:
    g = _Wave.on(basis)
    _compare(basis, hints, g, g.expanded(basis), 1e-9)


def expansion_of_jump(basis: Basis, hints: Hints) -> None:
    # A given rule cannot resolve a jump, and breaks are points of a single variable.
    if len(basis.parts) == 1 and hints.quadrature is None:
        g = _Wave.on(basis, jumps=True)
        _compare(basis, hints, g, g.expanded(basis), 1e-3)


def expansion_without_derivative_bound(basis: Basis, hints: Hints) -> None:
    g = _Wave.on(basis)
    expansion = g.expanded(basis, bounded=False)
    require(
        all(map(is_discrete, basis.parts)) or not expansion.approximate(0.1).guaranteed,
        "samples of a callable without derivative_bound prove nothing: say guaranteed=False",
    )
    _compare(basis, hints, g, expansion, 1e-5)


def expansion_is_a_value(basis: Basis, hints: Hints) -> None:
    expansion = _Wave.on(basis).expanded(basis)

    def result(subject: Expansion, tol: float) -> list[Array]:
        return parts_of(subject.approximate(tol))

    calls = [partial(result, expansion, tol) for tol in (0.3, 0.1, 0.2)]
    require_repeatable("approximate", calls)
    require_well_formed(expansion.approximate(0.0), basis.width, ())
    require_pickles(expansion, lambda subject: result(subject, 0.1))


CHECKS = (
    expansion_of_smooth_function,
    expansion_of_jump,
    expansion_without_derivative_bound,
    expansion_is_a_value,
)
