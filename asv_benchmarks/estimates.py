"""How often an estimated bound lies below the true error.

The operators are seeded, and have too many unknowns for a proof from their full matrix. No solve
has a time limit, so the counts do not depend on the machine's speed.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from typing import ClassVar

import numpy as np

import adaptens as at

Array = np.ndarray

_SOLVES = 50  # with an estimated bound, of each family
_MOST_DRAWS = 500  # of each family; those whose bound is proved do not count
_FEWEST_UNKNOWNS = 2049


def _gaussian(rng: np.random.Generator, n: int) -> Array:
    return rng.normal(size=(n, n)) / math.sqrt(n)


def _symmetric(rng: np.random.Generator, n: int) -> Array:
    """Indefinite, with a spectrum around zero."""
    matrix = _gaussian(rng, n)
    return matrix + matrix.T


def _helmholtz(rng: np.random.Generator, n: int) -> Array:
    """Second differences, shifted past the lowest eigenvalue."""
    shift = rng.uniform(1.2, 6) * (np.pi / (n + 1)) ** 2
    return ((2 - shift) * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) / np.pi


def _triangular(rng: np.random.Generator, n: int) -> Array:
    """Far from normal, with positive eigenvalues."""
    return rng.uniform(1, 3) * np.triu(_gaussian(rng, n), 1) + np.diag(rng.uniform(0.3, 1.5, n))


def _barely_stable(rng: np.random.Generator, n: int) -> Array:
    """Not normal, and shifted until its eigenvalues are just in the right half-plane."""
    matrix = _gaussian(rng, n)
    return matrix + (0.03 - np.linalg.eigvals(matrix).real.min()) * np.eye(n)


FAMILIES = {
    "symmetric": _symmetric,
    "helmholtz": _helmholtz,
    "triangular": _triangular,
    "barely stable": _barely_stable,
}


class Draw:
    """A Kronecker sum of two to six matrices of a family, and up to three weaker couplings."""

    def __init__(self, family: str, seed: int) -> None:
        rng, matrix = np.random.default_rng([seed, *family.encode()]), FAMILIES[family]
        d = rng.integers(2, 7)
        self.sizes = [2] * d
        while math.prod(self.sizes) < _FEWEST_UNKNOWNS:
            self.sizes[rng.integers(d)] += 1
        self.terms = [{mode: matrix(rng, n)} for mode, n in enumerate(self.sizes)]
        for _ in range(rng.integers(4)):
            modes = rng.permutation(d)[: rng.integers(2, 4)].tolist()
            self.terms.append({mode: 0.4 * matrix(rng, self.sizes[mode]) for mode in modes})
        # A constant may miss the least singular vector, which a random vector never does.
        is_constant = rng.random() < 0.5
        self.load = [np.ones(n) if is_constant else rng.normal(size=n) for n in self.sizes]
        self.options = {
            "rtol": 10.0 ** rng.integers(-8, -1),
            "format": rng.choice(["ht", "tt"]).item(),
        }

    def solution(self) -> at.Solution:
        bases = [at.basis("finite", size=n) for n in self.sizes]
        A = sum(
            at.kron({i: at.factor("matrix", bases[i], matrix=m) for i, m in term.items()}, bases)
            for term in self.terms
        )
        f = at.outer([at.function(g, basis) for g, basis in zip(self.load, bases, strict=True)])
        with warnings.catch_warnings(action="ignore", category=at.ConvergenceWarning):
            return at.solve(A, f, **self.options)

    def true_error(self, u: at.Tensor) -> float:
        """By a dense solve."""
        matrix = sum(
            reduce(np.kron, [term.get(mode, np.eye(n)) for mode, n in enumerate(self.sizes)])
            for term in self.terms
        )
        exact = np.linalg.solve(matrix, reduce(np.kron, self.load))
        entries = u.on_grid([np.arange(n) for n in self.sizes])
        return float(np.linalg.norm(entries.ravel() - exact))


def _outcomes(family: str) -> Iterator[tuple[bool, float]]:
    """For each draw without a proof: whether it converged, and its true error over its bound."""
    for seed in range(_MOST_DRAWS):
        draw = Draw(family, seed)
        if not (solution := draw.solution()).guaranteed:
            yield solution.converged, draw.true_error(solution.u) / solution.error_bound


Outcomes = dict[str, list[tuple[bool, float]]]


class Estimates:
    params: ClassVar = [list(FAMILIES)]
    param_names: ClassVar = ["family"]

    def setup_cache(self) -> Outcomes:
        return {family: list(islice(_outcomes(family), _SOLVES)) for family in FAMILIES}

    def track_solves(self, outcomes: Outcomes, family: str) -> int:
        return len(outcomes[family])

    def track_converged(self, outcomes: Outcomes, family: str) -> int:
        return sum(converged for converged, _ in outcomes[family])

    def track_errors_over_the_bound(self, outcomes: Outcomes, family: str) -> int:
        """Of all solves, converged or not."""
        return sum(not ratio <= 1 for _, ratio in outcomes[family])

    def track_largest_error_over_bound(self, outcomes: Outcomes, family: str) -> float:
        return max(ratio for _, ratio in outcomes[family])

    setup_cache.timeout = 3600
    track_solves.unit = track_converged.unit = track_errors_over_the_bound.unit = "solves"
    track_largest_error_over_bound.unit = "ratio"
