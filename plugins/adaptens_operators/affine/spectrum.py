"""Proved bounds of eigenvalues relative to the midpoint matrix M.

M is the sparse matrix of an affine family at the midpoint of its parameters' intervals, and S <= T
means that T - S is positive semidefinite. An iteration only suggests a number t. The proof that S
<= t M is a Cholesky factor of t M - S, whose rounding error is added to t. If the factorisation
fails, t is raised.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy

from adaptens.toolkit import ArgumentError, Array
from adaptens.toolkit.provisional import EPS, Cholesky, Matrix, row_sum_norm

_KRYLOV_STEPS = 24  # each costs a solve; too few cost further factorisations, but never the proof
_MAX_ENUMERATED = 6  # indefinite terms whose signs are all tried, at 2^6 proofs
_MAX_FACTOR_ERROR = 0.01  # it widens every norm and bound; beyond, M counts as singular


def diagonal(values: Array) -> Matrix:
    return scipy.sparse.csr_array(scipy.sparse.diags_array(values))


@final
class Pencil:
    """Compares symmetric matrices with M, whose diagonal is near 1.

    Attributes:
        factor: The Cholesky factor C of M.
        least: A positive bound of M's eigenvalues from below.
        factor_error: A number e such that C C^T lies between (1 - e) M and (1 + e) M.
    """

    def __init__(self, midpoint: Matrix, uncertainty: float) -> None:
        """`uncertainty` bounds the rounding in M, and in each sum of terms that is compared."""
        factor = Cholesky.of(midpoint)
        if factor is None:
            raise ArgumentError(
                "matrices: at the midpoint of the intervals the matrix is not positive definite, "
                "so lambda <= 0. Eliminate the Dirichlet nodes, and keep the coefficient positive"
            )
        self.midpoint, self.factor, self.uncertainty = midpoint, factor, uncertainty
        self.least = self.least_against(np.ones(midpoint.shape[0]))
        self.factor_error = (
            (factor.error + uncertainty) / self.least if self.least > 0 else math.inf
        )
        if self.factor_error > _MAX_FACTOR_ERROR:
            raise ArgumentError(
                "matrices: at the midpoint of the intervals the matrix is singular to rounding, "
                "so no lambda > 0 can be proved. Eliminate the Dirichlet nodes"
            )

    def least_against(self, weights: Array) -> float:
        """A t with t diag(weights) <= M, for weights of at most 1. It may be 0 or less."""
        # The estimate of t is too high, so start below it. Eight trials span a factor of 4^7.
        t = 0.9 / self.estimate(diagonal(weights))[0]
        for _ in range(8):
            if proof := Cholesky.of(self.midpoint - diagonal(t * weights)):
                error = proof.error + self.uncertainty
                # Unequal weights come second, when the error can be measured against M itself.
                return t - error if weights.min() == 1 else t / (1 + error / self.least)
            t /= 4
        return 0.0

    def estimate(self, matrix: Matrix) -> tuple[float, Array]:
        """About the largest eigenvalue of M^-1 `matrix`, from below, and its vector."""
        return self.factor.largest_quotient(matrix, _KRYLOV_STEPS)

    def largest(self, matrix: Matrix) -> float:
        """A t >= 0 with `matrix` <= t M. It is sharp to about 1% of t, and of |1 - t|."""
        if not matrix.count_nonzero():
            return 0.0
        estimate = max(self.estimate(matrix)[0], 0.0)
        # A small margin is sharp, but may fail. 1 - t matters, as it becomes the coercivity.
        margin = 0.002 * min(estimate, abs(1 - estimate)) + self.factor_error * row_sum_norm(matrix)
        while (t := estimate + margin) < (crude := row_sum_norm(matrix) / self.least):
            if proof := Cholesky.of(t * self.midpoint - matrix):
                return t + (proof.error + (1 + t) * self.uncertainty) / self.least
            margin = 4 * margin + 1e-300
        return crude + self.uncertainty / self.least

    def deficit(self, matrix: Matrix) -> float | None:
        """A tiny s with `matrix` >= -s M, if it is semidefinite up to rounding."""
        # Large enough for a singular matrix to factorise in spite of rounding.
        shift = 256 * EPS * row_sum_norm(matrix)
        if not shift:
            return 0.0
        proof = Cholesky.of(matrix + diagonal(np.full(matrix.shape[0], shift)))
        return proof and (2 * shift + proof.error) / self.least


@final
@dataclass(frozen=True)
class Spread:
    """For all t in [-1, 1]^m, sum t_j H_j lies between -radius M and radius M.

    Attributes:
        norms: The same bound for each H_j alone.
    """

    radius: float
    norms: tuple[float, ...]


def spread(pencil: Pencil, terms: Sequence[Matrix], scales: Array) -> Spread:
    """Bound the sum of t_j terms[j] against M, for t in the box [-1, 1]^m.

    The largest eigenvalue is convex in t, so it is taken at a corner. A semidefinite term has a
    known worst sign. If all terms are such, one corner and its opposite give lambda and Lambda, the
    ends of the spectrum. Terms that make a corner singular or indefinite are refused.
    """
    corner, slack = 0.0 * pencil.midpoint, 0.0
    norms, indefinite, indefinite_norms = [], [], 0.0
    for term in terms:
        signed = term if term.trace() >= 0 else -term
        if (deficit := pencil.deficit(signed)) is None:
            norms.append(max(pencil.largest(term), pencil.largest(-term)))
            indefinite.append(term)
            indefinite_norms += norms[-1]
        else:
            norms.append(max(pencil.largest(signed), deficit))
            corner, slack = corner + signed, slack + 2 * deficit

    majorant = sum((_majorant(term, scales) for term in indefinite), corner)
    radius = slack + pencil.largest(majorant)
    if indefinite:
        radius = min(radius, slack + pencil.largest(corner) + indefinite_norms)
    sharp = not indefinite
    # Up to a radius of 0.8 the condition is at most 9, and a sharper bound would gain little.
    if 0 < len(indefinite) <= _MAX_ENUMERATED and radius > 0.8:
        corners = itertools.product(*([term, -term] for term in indefinite))
        radius, sharp = (
            slack + max(pencil.largest(sum(signed_terms, corner)) for signed_terms in corners),
            True,
        )
    if radius >= 1 and (sharp or _finds_indefinite_corner(pencil, terms, majorant)):
        raise ArgumentError(
            f"matrices: at a corner of the intervals the matrix is not positive definite: lambda = "
            f"{1 - radius:.3g} times the midpoint matrix, and it must be positive. Narrow the "
            "intervals, so that the coefficient can neither vanish nor turn negative"
        )
    return Spread(radius, tuple(min(norm, radius) for norm in norms))


def _majorant(term: Matrix, scales: Array) -> Matrix:
    """A matrix above both `term` and -`term`.

    A symmetric matrix is a weighted sum of squares of differences x_a - x_b and of entries x_a,
    here of the nodal values x = v / scales. Taking absolute weights loses little for linear
    elements, whatever the signs of the coefficient.
    """
    edges = abs(term - diagonal(term.diagonal()))
    return diagonal((edges @ scales + abs(term @ scales)) / scales) - edges


def _finds_indefinite_corner(pencil: Pencil, terms: Sequence[Matrix], start: Matrix) -> bool:
    """Whether a search finds a corner and a vector on which the form is not positive."""
    for _ in range(4):  # a few rounds; after a miss, lambda merely stays unproved
        x = pencil.estimate(start)[1]
        signed = (term if x @ (term @ x) >= 0 else -term for term in terms)
        start = sum(signed, 0.0 * start)
    return pencil.estimate(start)[0] >= 1
