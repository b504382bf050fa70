"""Choosing the panels for a kernel, and bounding the error of its fit on each block.

Let I interpolate at the nodes of a block's quadrature rule. The fit q is a polynomial of lower
degree, so the rule gives the root mean square of I k - q exactly: it is the misfit. That of k - I k
is at most twice the sum, over both directions, of how close some polynomial is to k along that
direction. This *remainder* comes from the kernel's record or its derivative bounds. Where it
exceeds the misfit, the same is done with many more nodes. Without either source, the error is a
multiple of the misfit, and an estimate.

A triangle is a square under (x, y) = (u, u s), which keeps q a polynomial. Errors are in multiples
of the samples' unit, in arrays of the shape (panels, panels).
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, final

import numpy as np

from .._errors import ArgumentError
from .._linalg.rounding import EPS
from .._types import Array, Integers
from .accuracy import LOOSE, WEAK_PROOF, beyond_rounding
from .kernel_samples import COUNT, NODES, Samples
from .legendre import GAUSS_CONSTANTS, MAX_ORDER
from .spans import Span, cut_span, scattered, smooth_spans
from .user_function import UserFunction

if TYPE_CHECKING:
    from .boxes import BoxBounds

MAX_BREAKS = 255  # the samples on 256 panels take 200 MiB
_MAX_PANELS = 64  # unless the breaks ask for more; memory and work grow with the square
_MAX_ROUNDS = 40  # bisections of a panel, down to 1e-12 of its width
# Of a block's size. If rounding the points can do no more than this, the misfit stands for it.
_SLIGHT_MISPLACEMENT = 32 * EPS
_RULES = NODES, MAX_ORDER  # the numbers of nodes; ball arithmetic overstates high orders less
_CHECKS = 64  # the fewest points, off the diagonal and on each of its sides, that meet the record


@final
class Panels:
    """The fit of some samples, and its error on each block.

    Args:
        function: The kernel.
        samples: They are made symmetric if they are so up to rounding.
        remainders: Those at the two rules, (2, panels, panels), or None for an estimate.

    Attributes:
        polys: The blocks and the jumps of a `KernelFit`.
        error: A bound of the distance between the two operators.
        rounding: The further distance that passes for rounding of the kernel's values.
    """

    def __init__(self, function: UserFunction, samples: Samples, remainders: Array | None) -> None:
        self.samples, self.is_proved = samples, remainders is not None
        self.is_symmetric, skew = samples.symmetrise()
        blocks, jumps, misfit = samples.fit()
        self.polys, sizes = (blocks, jumps), samples.sizes()
        self.misfit = beyond_rounding(misfit, sizes)
        if remainders is None:
            errors = 4 * self.misfit  # a margin for what the samples miss
        else:
            # Of noise in the samples, the fit takes up twice as much as it leaves, at most.
            errors = 3 * self.misfit + 2 * remainders[0]
            chosen = remainders[0] > np.maximum(np.maximum(misfit, EPS) / 4, 4 * remainders[1])
            finer = samples.finer_misfit(function, self.polys, chosen, _RULES[1])
            finer = np.maximum(beyond_rounding(finer, sizes), 3 * self.misfit)
            errors[chosen] = (finer + 2 * remainders[1])[chosen]
        misplacement = samples.misplacement(1 / EPS)
        errors += np.where(misplacement > _SLIGHT_MISPLACEMENT * sizes, misplacement, 0.0)
        errors += skew
        self.scale = samples.unit * float(samples.spans[-1][1] - samples.spans[0][0])
        self.error = self.scale * samples.operator_norm(errors)
        self.rounding = self.scale * samples.operator_norm(misfit - self.misfit)


def best_panels(function: UserFunction, domain: tuple[float, float]) -> Panels:
    """By the record if that proves enough; else by the derivative bounds; else by the samples."""
    from .boxes import BoxBounds

    whole = Fraction(domain[0]), Fraction(domain[1])
    orders = range(1, _RULES[1] + 1)
    bounds = np.array([function.derivative_bound(n) for n in orders])
    has_bounds = bool(np.isfinite(bounds[:COUNT]).any())
    boxes = BoxBounds.of(function, [whole] * 2)
    if boxes is not None:
        cut = function.with_breaks(boxes.breaks[0] + boxes.breaks[1])
        if len(spans := smooth_spans(cut, domain)) > MAX_BREAKS + 1:
            function.drop_record(f"has more than {MAX_BREAKS} breaks")
        elif boxes.can_be_sampled(spans) and (recorded := _by_record(function, boxes, spans)):
            if has_bounds:  # they are not needed, but whoever gave false ones will want to know
                _check_bounds(recorded, bounds[:COUNT])
            return recorded
    samples = Samples.of(function, smooth_spans(function, domain))
    if not has_bounds:
        return Panels(function, _cut_by_misfit(function, samples), None)
    finer = _cut_by_bounds(function, samples, whole, bounds[:COUNT])
    panels = Panels(function, finer, _remainders_by_bounds(finer, bounds))
    _check_bounds(panels, bounds[:COUNT])
    if panels.error > panels.scale * finer.mean_size():  # such a proof says nothing
        estimate = Panels(function, _cut_by_misfit(function, samples), None)
        if estimate.error < panels.error / 30:
            return estimate
    return panels


def _by_record(function: UserFunction, boxes: BoxBounds, spans: list[Span]) -> Panels | None:
    """Bisect where the samples are rough, and then where the record shows what they missed."""
    samples = by_misfit = _cut_by_misfit(function, Samples.of(function, spans))
    for _ in range(_MAX_ROUNDS):
        remainders = _remainders_by_record(boxes, samples)
        along = np.minimum(np.maximum(remainders[1, 0], remainders[1, 1].T), 1e100)
        finer = _bisected(function, samples, np.where(along > EPS, along, 0))
        if finer is None or boxes.is_spent:
            break
        samples = _cut_by_misfit(function, finer)
    else:
        remainders = _remainders_by_record(boxes, samples)
    sizes, (rows, columns), (x, y) = samples.sizes(), *_checked_points(samples)
    if (rounding := boxes.sampling_error([x, y], samples.unit * sizes[rows, columns])) is None:
        return None
    panels = Panels(function, samples, remainders.sum(axis=1))
    panels.error += rounding * panels.scale * samples.operator_norm(sizes)
    is_weak = panels.error > WEAK_PROOF * panels.scale * samples.mean_size()
    if is_weak and not panels.error <= 30 * Panels(function, by_misfit, None).error:
        function.drop_record(LOOSE if panels.error < math.inf else "could not be bounded")
        return None
    return panels


def _checked_points(samples: Samples) -> tuple[Integers, Array]:
    """The panels and the coordinates, both (2, n), of points in every block and every triangle.

    Rounding may spoil the callable on a whole block, where the samples then look smooth. The
    diagonal gets further points, since a narrow kernel has its values there.
    """
    count = len(samples.ends)
    blocks = np.divmod(np.arange(max(count**2, _CHECKS)) % count**2, count)
    diagonal = np.arange(max(count, _CHECKS)) % count
    panels = np.hstack([blocks, [diagonal, diagonal]])
    t = np.array([scattered(panels.shape[1], k) for k in (0, 1)])
    panels, t = np.hstack([panels, [diagonal, diagonal]]), np.hstack([t, t[::-1, -len(diagonal) :]])
    return panels, samples.ends[panels, 0] + samples.ends[panels, 2] * t


def _remainders_by_record(boxes: BoxBounds, samples: Samples) -> Array:
    """At the two rules and in the two directions, (2, 2, panels, panels)."""
    negligible = np.full((len(samples.spans),) * 2, EPS / 64 * samples.unit)
    np.fill_diagonal(negligible, math.inf)
    remainders = boxes.on_boxes([samples.spans] * 2, _RULES, negligible)
    for i, span in enumerate(samples.spans):
        remainders[:, :, i, i] = boxes.on_triangles(span, _RULES)[:, None] / 2
    with np.errstate(over="ignore"):
        return remainders / samples.unit


def _remainders_by_bounds(samples: Samples, bounds: Array) -> Array:
    """At the two rules, (2, panels, panels)."""
    n, roots = _taylor_roots(bounds, samples.unit)
    with np.errstate(over="ignore"):
        by_count = (roots * samples.ends[:, 2:]) ** n * GAUSS_CONSTANTS[1 : len(n) + 1]
        # Along u, both x and y move.
        along, along_u = (
            np.stack([errors[:, :count].min(axis=1) for count in _RULES])
            for errors in (by_count, by_count * 2**n)
        )
    remainders = along[:, :, None] + along[:, None, :]
    diagonal = np.arange(len(samples.spans))
    remainders[:, diagonal, diagonal] = along + along_u
    return np.where(remainders > 1e100, math.inf, remainders)  # lest their squares overflow


def _taylor_roots(bounds: Array, unit: float) -> tuple[Array, Array]:
    """n and c: on a square of side h, Taylor's polynomial of n terms errs by (c h)^n at most."""
    n = np.arange(1.0, len(bounds) + 1)
    with np.errstate(over="ignore"):
        return n, bounds ** (1 / n) / np.cumprod(n) ** (1 / n) / unit ** (1 / n)


def _cut_by_bounds(
    function: UserFunction, samples: Samples, domain: Span, bounds: Array
) -> Samples:
    """Cut the panels until Taylor's remainder is at rounding, or they reach their limit."""
    n, roots = _taylor_roots(bounds, samples.unit)
    # Cutting at dyadic points makes parts up to 7% wider.
    needed = np.minimum(1.07 * samples.ends[:, 2] * (roots / EPS ** (1 / n)).min(), 1e9)
    parts = np.maximum(np.ceil(needed * min(1, _MAX_PANELS / max(needed.sum(), 1))), 1)
    if parts.max() == 1:
        return samples
    pairs = zip(samples.spans, parts.astype(int).tolist(), strict=True)
    return Samples.of(function, [part for span, k in pairs for part in cut_span(span, k, domain)])


def _check_bounds(panels: Panels, bounds: Array) -> None:
    """Refuse the bounds if they promise a polynomial that is closer than the fit."""
    samples, misfit = panels.samples, panels.misfit
    n, roots = _taylor_roots(bounds, samples.unit)
    sides = np.maximum.outer(samples.ends[:, 2], samples.ends[:, 2])
    with np.errstate(over="ignore"):
        taylor = (roots * sides[:, :, None]) ** n
    # Off the diagonal, interpolate at Chebyshev's points; their Lebesgue constant is below 3.
    best = (taylor * (8 / 4**n)).min(axis=2)
    np.fill_diagonal(best, taylor.min(axis=2).diagonal())
    excess = misfit - best - 1e3 * samples.rounding()
    if excess.max() > 0:
        x, y = samples.ends[list(divmod(int(excess.argmax()), len(best))), :2].mean(axis=1)
        raise ArgumentError(
            f"the values of kernel around ({x:.6g}, {y:.6g}) contradict derivative_bound: "
            "correct it, or add the missing point to breaks"
        )


def _cut_by_misfit(function: UserFunction, samples: Samples) -> Samples:
    """Bisect the panels on which the kernel is rough."""
    for _ in range(_MAX_ROUNDS):
        misfit = samples.directional_misfit()
        finer = _bisected(function, samples, np.where(misfit > samples.rounding(), misfit, 0))
        if finer is None:
            break
        samples = finer
    return samples


def _bisected(function: UserFunction, samples: Samples, errors: Array) -> Samples | None:
    """Bisect the worst panels, if any. errors[i, j] is what shortening panel i would lower."""
    domain = samples.spans[0][0], samples.spans[-1][1]
    roots = np.sqrt(samples.ends[:, 2] / float(domain[1] - domain[0]))
    weight = np.linalg.norm(errors * roots, axis=1) * roots
    weight[samples.ends[:, 2] < np.abs(samples.ends[:, :2]).max(axis=1) / 2**36] = 0
    worst = np.argsort(-weight, kind="stable")[: max(_MAX_PANELS - len(weight), 0)]
    split = set(worst[weight[worst] > max(EPS, 1e-3 * weight.max())].tolist())
    cut = [cut_span(span, 1 + (i in split), domain) for i, span in enumerate(samples.spans)]
    return Samples.of(function, [span for parts in cut for span in parts]) if split else None
