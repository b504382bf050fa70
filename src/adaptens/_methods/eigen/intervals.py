"""From the residuals of k vectors to intervals that hold k eigenvalues.

Let w(x) = a + b x be the weight of `Pencil`, and W = a M + b B. The operator W^-1 B is symmetric
in the inner product of W. Its eigenvalues are those of the pencil under a Moebius map, which gives
x and y the distance |x - y| / (w(x) w(y)). In that distance, a unit vector with the value x and a
residual of dual norm e has a residual of at most e / w(x)^(3/2). Two classical bounds follow. For
m vectors, let delta be the norm of these residuals over the least singular value of the vectors.

1. m eigenvalues lie within delta of the m values (Kahan, in the form of Cao, Xie and Li).
2. If nu bounds eigenvalue m + 1 from below, and lies above the Ritz values of the vectors, then
   each of the first m lies below its Ritz value by at most delta^2 over their distance from nu
   (Temple and Lehmann).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np
from scipy import linalg

from ..._linalg.eigenvalues import eigenvalue_range, lapack_margin
from ..._types import Array
from ..pencil import Pencil

_MARGIN = 1 + 1e-12  # for the rounding of these formulas


@final
@dataclass(frozen=True, eq=False)
class Projection:
    """What has been measured of k vectors v_i.

    Attributes:
        values: Their Rayleigh quotients, (k,), ascending.
        residuals: Bounds of the dual norms of B v_i - values[i] M v_i, (k,).
        form: <B v_j, v_i>, (k, k).
        gram: <M v_j, v_i>, (k, k).
        form_errors: Bounds of the errors of the entries of `form`.
        gram_errors: The same for `gram`.
    """

    values: Array
    residuals: Array
    form: Array
    gram: Array
    form_errors: Array
    gram_errors: Array


def intervals(pencil: Pencil, measured: Projection, floors: Array) -> tuple[Array, int]:
    """The radius of each value's interval, and how many of them hold the lowest eigenvalues.

    `floors`, (k + 1,), bounds the lowest eigenvalues from below.
    """
    values, radii = measured.values, _radii(pencil, measured)
    # Intervals that end below the floor of eigenvalue m + 1 can only hold the first m.
    below = np.maximum.accumulate(values + radii) < floors[1:]
    lowest = int(np.flatnonzero(below).max(initial=-1)) + 1
    if lowest:
        squared = _radii_below(pencil, measured, lowest, float(floors[lowest]))
        radii[:lowest] = np.minimum(radii[:lowest], squared)
    return _MARGIN * radii, lowest


def needed_residual(pencil: Pencil, values: Array, targets: Array, floors: Array) -> float:
    """About the norm of all residuals together at which the radii would meet their targets."""
    if pencil.b:  # B is coercive, so only rounding can have made a value negative
        values = np.maximum(np.abs(values), floors[0])
    weights = np.maximum(pencil.weight(values), 1e-300)
    linear = targets / np.sqrt(weights)
    needed = float(linear.min())
    for m in np.flatnonzero((values < floors[1:]) & (floors[1:] < math.inf)) + 1:
        nu, last = float(floors[m]), float(values[m - 1])
        gap = _distance(pencil, last, nu) * float(weights[m - 1])
        squared = math.sqrt(float(targets[:m].min()) * gap * (weights[0] / weights[m - 1]) ** 3)
        apart = (nu - last) / math.sqrt(weights[m - 1]) / 2
        needed = max(needed, min(squared, apart, float(linear[m:].min(initial=math.inf))))
    return needed


def _distance(pencil: Pencil, x: float, y: float) -> float:
    """For x < y, where y may be inf."""
    if y == math.inf:
        return 1 / (pencil.b * pencil.weight(x)) if pencil.b else math.inf
    return float((y - x) / pencil.weight(x) / pencil.weight(y))


def _delta(pencil: Pencil, measured: Projection, group: slice) -> float:
    """For these of the vectors."""
    weights = pencil.weight(measured.values[group])
    if not weights.min() > 0:
        return math.inf
    scales = np.outer(np.sqrt(weights), np.sqrt(weights))
    gram = (pencil.a * measured.gram + pencil.b * measured.form)[group, group] / scales
    errors = (pencil.a * measured.gram_errors + pencil.b * measured.form_errors)[group, group]
    least = eigenvalue_range(gram)[0] - float(np.linalg.norm(errors / scales))
    size = math.hypot(*(measured.residuals[group] / weights / np.sqrt(weights)))
    return size / math.sqrt(least) if least > 0 else math.inf


def _radii(pencil: Pencil, measured: Projection) -> Array:
    """By the first bound. Vectors are taken together only where their intervals overlap."""
    values, weights = measured.values, pencil.weight(measured.values)
    radii = np.empty(len(values))
    starts: list[int] = []  # of the groups so far, whose intervals lie apart
    for stop in range(1, len(values) + 1):
        start = stop - 1
        while True:
            group = slice(start, stop)
            # The eigenvalue's own weight is at most that of the value plus b times the radius.
            delta = _delta(pencil, measured, group)
            relative = delta * weights[group]  # first, as the square of a weight may be no float
            room = 1 - pencil.b * relative if delta < math.inf else np.zeros(1)
            radii[group] = relative * weights[group] / room if room.min() > 0 else math.inf
            lowest_end = (values - _MARGIN * radii)[group].min() if start else math.inf
            if (values[:start] + _MARGIN * radii[:start]).max(initial=-math.inf) < lowest_end:
                break
            start = starts.pop()
        starts.append(start)
    return radii


def _radii_below(pencil: Pencil, measured: Projection, m: int, nu: float) -> Array:
    """By the second bound, for the first m vectors."""
    first = slice(0, m)
    form, gram = measured.form[first, first], measured.gram[first, first]
    gram_error = float(np.linalg.norm(measured.gram_errors[first, first]))
    least, largest = eigenvalue_range(gram)
    if not least - gram_error > largest / 4:
        return np.full(m, math.inf)
    ritz = linalg.eigvalsh(form, gram)
    size = float(np.abs(ritz).max()) * (gram_error + 4 * largest * lapack_margin(m))
    error = (float(np.linalg.norm(measured.form_errors[first, first])) + size) / (
        least - gram_error
    )
    upper = ritz + error
    if not upper[-1] < nu:
        return np.full(m, math.inf)
    delta = _delta(pencil, measured, first)
    drop = (delta * pencil.weight(upper)) ** 2 / _distance(pencil, float(upper[-1]), nu)
    values = measured.values[first]
    return np.asarray(np.maximum(upper - values, values - (ritz - error - drop)))
