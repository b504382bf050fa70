"""Spectral bounds of sums and products that see the symmetry of F + F.T and F @ F.T.

Bounds that are combined part by part lose what a transpose among the parts implies. So the parts
are first paired with their transposes. F + F.T is symmetric, with twice the numerical range of F. F
- F.T is skew, and its norm is at most twice any bound of ||F - c I||. F @ M @ F.T is symmetric or
semidefinite if M is. The parts may be factors or operators.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Protocol

from .._errors import AdaptensError
from .._linalg.bounds import IDENTITY_BOUNDS, Bounds, widened
from .._linalg.rounding import EPS, NEGLIGIBLE_SKEW
from .._linalg.weights import weight_sum


class _Transposable(Protocol):
    def bounds(self) -> Bounds: ...

    @property
    def T(self) -> Any: ...


def adjoint(part: _Transposable) -> Any:
    """The part itself if it passes for symmetric, or else part.T, or None if it has none."""
    return part if part.bounds().symmetric else _transposed(part)


def _transposed(part: _Transposable) -> Any:
    try:
        return part.T
    except AdaptensError:
        return None


def sum_bounds(terms: Sequence[tuple[float, _Transposable]]) -> Bounds:
    """The spectral bounds of the sum of weight * part."""
    unpaired: dict[Any, float] = {}  # weights of terms whose transpose has not come yet
    summands = []
    for weight, part in terms:
        bounds = part.bounds().scaled(weight)
        transposed = None if bounds.symmetric or len(terms) == 1 else adjoint(part)
        if transposed is not None and unpaired.get(transposed) == weight:
            del unpaired[transposed]
            summands.append(replace(bounds.scaled(2.0), symmetric=True))
        elif transposed is not None and unpaired.get(transposed) == -weight:
            del unpaired[transposed]
            summands.append(Bounds(2 * bounds.radius, 0.0, 0.0, guaranteed=bounds.guaranteed))
        elif transposed is not None and part not in unpaired:
            unpaired[part] = weight
        else:
            summands.append(bounds)
    total = Bounds.sum(
        summands + [part.bounds().scaled(weight) for part, weight in unpaired.items()]
    )
    is_unnoticed = not total.symmetric and len(terms) > 2 and _skew_parts_cancel(terms)
    return replace(total, symmetric=True) if is_unnoticed else total


def _skew_parts_cancel(terms: Sequence[tuple[float, _Transposable]]) -> bool:
    """Whether the weights of each part that is not symmetric add up to those of its transpose."""
    totals: dict[Any, float] = {}
    for weight, part in terms:
        if not part.bounds().symmetric:
            if _transposed(part) is None:
                return False
            totals[part] = weight_sum([totals.get(part, 0.0), weight])
    if len({part.T for part in totals}) < len(totals):  # by rounding, two may share a transpose
        return False
    gaps = [weight_sum([weight, -totals.get(part.T, 0.0)]) for part, weight in totals.items()]
    return bool(gaps) and not any(gaps)


def _are_adjoint(left: _Transposable, right: _Transposable) -> bool:
    """A part that is symmetric only up to its errors has both itself and its .T for that."""
    transposed = adjoint(left)
    return transposed is not None and (transposed == right or right == left.T)


def product_bounds(parts: Sequence[_Transposable]) -> Bounds:
    """The spectral bounds of parts[0] @ parts[1] @ ..."""
    pairs = 0
    while 2 * pairs + 2 <= len(parts) and _are_adjoint(parts[pairs], parts[-1 - pairs]):
        pairs += 1
    middle = [part.bounds() for part in parts[pairs : len(parts) - pairs]]
    bounds = reduce(Bounds.product, middle) if middle else IDENTITY_BOUNDS
    for position in reversed(range(pairs)):
        left, right = parts[position], parts[-1 - position]
        bounds = bounds.sandwiched(left.bounds())
        if bounds.norm < math.inf and _transposed(left) != right:
            # It only passed for symmetric. Around a symmetric middle, its skew part counts squared.
            bounds = widened(
                bounds, bounds.norm * (EPS if bounds.symmetric else 4 * NEGLIGIBLE_SKEW)
            )
    return bounds
