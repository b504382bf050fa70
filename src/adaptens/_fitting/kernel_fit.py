"""Fitting a kernel k(x, y) that is smooth between its breaks and on either side of x = y.

Both axes are cut into the same intervals, the panels. A pair of panels is a block, and a block on
the diagonal is split into two triangles. `kernel_panels` chooses the panels, and bounds the root
mean square error of the polynomial on each block. Weighted by the panels' widths, these errors form
a matrix whose norm bounds the error of the operator.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._checks import real_number
from .._errors import ArgumentError, ArgumentTypeError
from .._linalg.rounding import EPS
from .caveats import close_breaks_caveat, sampling_caveats, weak_bounds_caveat
from .kernel_fit_operator import KernelFit
from .kernel_panels import MAX_BREAKS, Panels, best_panels
from .kernel_samples import COUNT, NODES
from .spans import holds_few_floats, smooth_spans
from .user_function import UserFunction

# Edges are dyadic, for wavelets. Moving one by 2^-120 changes the operator by about 2^-60.
_EDGE_BITS = 120
# A misfit along the diagonal of these shares of the kernel's size is warned of, and refused.
_COARSE, _USELESS = 1e-7, 1e-2
_COVERED = 9 * EPS  # of the norm: one mode's share of the allowance for rounding
_CONVOLUTION = 'if it depends on x - y alone, use factor("convolution") on an "alpert" basis'


def fit_kernel(
    kernel: Any,
    domain: tuple[float, float],
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> KernelFit:
    """The operator v -> integral of kernel(x, y) v(y) dy, to rounding where 64 panels allow it.

    Args:
        kernel: A callable or a number. It may have a kink or a jump on the diagonal.
        domain: The range of both x and y.
        breaks: The values of x or y at which the kernel is not smooth.
        derivative_bound: For each n, a bound of all n-th partial derivatives, off the diagonal
            and between the breaks. It proves the error for a kernel that cannot be recorded.
        norm_bound: A bound of the operator's norm.
    """
    function = UserFunction(kernel, breaks, derivative_bound, name="kernel")
    if function.values is not None:
        raise ArgumentTypeError("kernel must be a callable of x and y, such as np.minimum")
    limit = math.inf if norm_bound is None else real_number("norm_bound", norm_bound, minimum=0.0)
    low, high = Fraction(domain[0]), Fraction(domain[1])
    spans = smooth_spans(function, domain)
    if len(spans) > MAX_BREAKS + 1:
        raise ArgumentError(f"breaks has {len(spans) - 1} points; a kernel takes {MAX_BREAKS}")
    panels = best_panels(function, domain)
    samples = panels.samples

    # Moving an edge to the grid changes the kernel on two thin strips.
    exact = [(edge - low) / (high - low) for edge in [low, *(b for _, b in samples.spans)]]
    edges = tuple(Fraction(round(edge * 2**_EDGE_BITS), 2**_EDGE_BITS) for edge in exact)
    if len(set(edges)) < len(edges):
        raise ArgumentError("breaks has points closer than 1e-36 of the domain's length: drop one")
    moved = sum(a != b for a, b in zip(exact, edges, strict=True))
    scale = samples.unit * float(high - low)
    if scale > 2.0**1021:  # sums of its values would overflow
        raise ArgumentError("kernel times the domain's length nears the largest float: rescale it")
    error = panels.error + scale * 4 * math.sqrt(moved / 2**_EDGE_BITS)
    caveats = sampling_caveats(function, max_order=COUNT)
    if not (panels.is_proved or caveats):
        caveats = (weak_bounds_caveat(function),)
    if holds_few_floats(samples.ends, NODES).any():
        caveats += (close_breaks_caveat(function),)
    if (misfit := _misfit_along_diagonal(panels)) > _COARSE:
        problem = (
            f"too narrow or too singular at x = y for polynomials, which miss it by {misfit:.0e}"
        )
        if misfit > _USELESS:
            raise ArgumentError(f"kernel is {problem} of its size: {_CONVOLUTION}")
        warnings.warn(f"kernel is {problem} of its size: {_CONVOLUTION}", stacklevel=2)
        if caveats:
            caveats += (f"The kernel is {problem}; {_CONVOLUTION} to get a proof.",)
    polys, symmetric = panels.polys, panels.is_symmetric
    formulas = function.formula(), function.formula(mirrored=True)
    fit = KernelFit(edges, *polys, scale, error, symmetric, not caveats, limit, caveats, formulas)
    # The allowance is relative to the norm, which may lie far below the kernel's largest values.
    if panels.rounding > _COVERED * fit.reached():
        fit = replace(fit, error=error + panels.rounding)
    if norm_bound is not None and fit.reached() > limit * (1 + 1e-11):
        raise ArgumentError(
            f"norm_bound is {limit:.12g}, but the norm reaches {fit.reached():.12g}: raise it"
        )
    return fit


def _misfit_along_diagonal(panels: Panels) -> float:
    """The misfit relative to the kernel's size, if it lies along most of the diagonal; or 0."""
    samples, misfit = panels.samples, panels.misfit
    shares, total = samples.ends[:, 2] / samples.ends[:, 2].sum(), samples.operator_norm(misfit)
    elsewhere = samples.operator_norm(np.triu(misfit, 2) + np.tril(misfit, -2))
    is_rough = misfit.diagonal() * shares > total / 1e3
    is_along = total > 100 * elsewhere and shares[is_rough].sum() > 0.5
    return total / samples.mean_size() if is_along else 0.0
