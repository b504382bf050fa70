"""The spectrum of M + the sum of t_j H_j relative to M, for all t in a box.

The extreme eigenvalues are convex or concave in t, so they are taken at corners. A semidefinite
term has a known worst end. An indefinite one is replaced by a matrix above both H_j and -H_j. So
one matrix lies above the sum for all t, and one factorisation proves the bound, whatever the number
of terms. Only if that leaves lambda near 0 are the terms' norms, or all corners, tried as well.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from adaptens.toolkit import ArgumentError, Array
from adaptens.toolkit.provisional import EPS, Matrix, Parameter, row_sum_norm

from .spectrum import Pencil, diagonal

_MAX_ENUMERATED = 6  # indefinite terms whose signs are all tried, at 2^6 proofs
# Up to the first distance the condition is at most 9, and a sharper bound would gain little. The
# second holds where no coupling is positive, as the majorant is then sharp at each point.
_GOOD, _GOOD_IF_POINTWISE = 0.8, 0.95


def spectrum(
    pencil: Pencil, terms: Sequence[Matrix], parameters: Sequence[Parameter], scales: Array
) -> tuple[float, float]:
    """lambda and Lambda, for symmetric terms. Refuses those that make a corner singular."""
    definite, indefinite, slack = [], [], 0.0
    for j, (term, parameter) in enumerate(zip(terms, parameters, strict=True)):
        sign = 1 if term.trace() >= 0 else -1
        majorant, (down, up) = _majorant(term, scales), np.abs(parameter.ends)[::sign]
        deficit = _deficit(pencil, sign * term, majorant)
        if deficit is None:
            indefinite.append((max(down, up) * term, max(down, up) * majorant))
        else:
            definite.append((sign * term, down, up))
            slack += 2 * deficit
        if term.count_nonzero() and any(parameter.is_open[::sign][: 2 if deficit is None else 1]):
            raise ArgumentError(
                f"distributions[{j}] lets the coefficient of matrices[{j + 1}] grow without bound "
                "in a direction that weakens the matrix, so the matrix can vanish or turn "
                "indefinite. Take a bounded law such as scipy.stats.truncnorm, a bounded function "
                'in coefficients=, or problem("lognormal")'
            )
    zero = 0.0 * pencil.midpoint
    lowest = sum((down * term for term, down, _ in definite), zero)
    below, is_sharp = _largest(pencil, lowest, indefinite)
    above = below
    if any(down != up for _, down, up in definite):
        highest = sum((up * term for term, _, up in definite), zero)
        above = pencil.largest(sum((majorant for _, majorant in indefinite), highest))
    if below + slack >= 1 and (is_sharp or _finds_indefinite_corner(pencil, lowest, indefinite)):
        raise ArgumentError(
            "matrices: at a corner of the parameters' ranges the matrix is not positive definite: "
            f"lambda = {1 - below - slack:.3g} times the midpoint matrix, and it must be positive. "
            "Narrow the intervals or the distributions, so that the coefficient can neither vanish "
            "nor turn negative"
        )
    return 1 - below - slack, 1 + above + slack


def _deficit(pencil: Pencil, term: Matrix, majorant: Matrix) -> float | None:
    """`Pencil.deficit`. A term that equals its majorant needs no factorisation."""
    gap, size = row_sum_norm(majorant - term), row_sum_norm(term)
    if gap <= 256 * EPS * size:
        return (gap + pencil.uncertainty) / pencil.least
    return pencil.deficit(term)


def _largest(
    pencil: Pencil, corner: Matrix, indefinite: Sequence[tuple[Matrix, Matrix]]
) -> tuple[float, bool]:
    """A t with corner + the sum of +-term <= t M for all signs, and whether it is sharp."""
    bound, M = (
        pencil.largest(sum((majorant for _, majorant in indefinite), corner)),
        pencil.midpoint,
    )
    is_pointwise = (M - diagonal(M.diagonal())).max() <= 1e-12
    if not indefinite or bound <= (_GOOD_IF_POINTWISE if is_pointwise else _GOOD):
        return bound, not indefinite
    terms = [term for term, _ in indefinite]
    if len(terms) <= _MAX_ENUMERATED:
        signed = itertools.product(*([term, -term] for term in terms))
        return max(pencil.largest(sum(parts, corner)) for parts in signed), True
    # The norms are proved only if their estimates promise a gain.
    estimate = pencil.estimate(corner)[0] if corner.count_nonzero() else 0.0
    for term in terms:
        estimate += max(pencil.estimate(term)[0], pencil.estimate(-term)[0])
        if estimate >= bound:
            return bound, False
    return min(bound, pencil.largest(corner) + sum(map(pencil.norm, terms))), False


def _majorant(term: Matrix, scales: Array) -> Matrix:
    """A matrix above both `term` and -`term`.

    A symmetric matrix is a weighted sum of squares of differences x_a - x_b and of entries x_a,
    here of the nodal values x = v / scales. Taking absolute weights loses little for linear
    elements, whatever the signs of the coefficient.
    """
    edges = abs(term - diagonal(term.diagonal()))
    return diagonal((edges @ scales + abs(term @ scales)) / scales) - edges


def _finds_indefinite_corner(
    pencil: Pencil, corner: Matrix, indefinite: Sequence[tuple[Matrix, Matrix]]
) -> bool:
    """Whether a search finds a corner and a vector on which the form is not positive."""
    total = sum((majorant for _, majorant in indefinite), corner)
    for _ in range(4):  # a few rounds; after a miss, lambda merely stays unproved
        x = pencil.estimate(total)[1]
        total = sum((term if x @ (term @ x) >= 0 else -term for term, _ in indefinite), corner)
    return pencil.estimate(total)[0] >= 1
