"""Solving a local system roughly: GMRES, with the cheapest preconditioner that does its job."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import final

import numpy as np

from adaptens.toolkit import Array

from .gmres import Map, gmres
from .local import LocalSystem
from .preconditioners import diagonal_inverse, exact_inverse, triangular_inverse
from .shifted import shifted_inverse

Inverse = Callable[[LocalSystem], Map]
_EXACT_SHIFTS: Inverse = partial(shifted_inverse, triangular=True, exact=True)

# Unknowns. Up to the first, an LU factorisation is quicker than finding eigenvectors. Up to the
# second it is the last resort, and takes up to a second.
_ALWAYS_EXACT, _LARGEST_EXACT = 48, 4096
# A preconditioner that has not quartered the residual in 12 steps of GMRES gives way to the next.
_TRIAL_STEPS, _WORKS = 12, 0.25
_FURTHER_STEPS = 40  # with the best one; the next sweep does more good than longer solves
_KRYLOV_ENTRIES = 2**24  # for large cores, fewer steps are taken between restarts


@final
class LocalSolver:
    """Serves one site, and remembers which preconditioner has worked there."""

    def __init__(self, symmetric: bool) -> None:
        self._symmetric = symmetric
        self._first_choice = 0

    def solve(self, local: LocalSystem, rhs: Array, tol: float) -> tuple[Array, float]:
        """An x whose residual is within `tol`, or as low as a bounded effort gets; and its norm."""
        choices, norm = self._choices(local, rhs), float(np.linalg.norm(rhs))
        steps = min(max(_KRYLOV_ENTRIES // rhs.size, 4), _FURTHER_STEPS)
        trials = []
        for choice in range(min(self._first_choice, len(choices) - 1), len(choices)):
            inverse = choices[choice](local)
            x, misfit = _restarted(local, inverse, rhs, tol, _TRIAL_STEPS, steps)
            trials.append((misfit, choice, x, inverse))
            if misfit <= max(tol, _WORKS * norm):
                break
        misfit, choice, x, inverse = min(trials, key=lambda trial: trial[:2])
        local.inverse = inverse
        if choices[choice] not in (exact_inverse, _EXACT_SHIFTS):  # too costly to start with
            self._first_choice = choice
        if tol < misfit < 0.95 * norm:
            step, misfit = _restarted(
                local, inverse, rhs - local.apply(x), tol, _FURTHER_STEPS, steps
            )
            x += step
        return x, misfit

    def _choices(self, local: LocalSystem, rhs: Array) -> list[Inverse]:
        """From the cheap to the sure."""
        triangular: list[Inverse]
        if local.middle.is_sparse:
            triangular = [] if self._symmetric else [partial(shifted_inverse, triangular=True)]
            return [shifted_inverse, *triangular, _EXACT_SHIFTS]
        # With one or two columns, the mode's eigenvectors would cost more than the whole matrix.
        is_thin = rhs.size <= 2 * local.middle.size and local.middle.size > 100
        if rhs.size <= _ALWAYS_EXACT or is_thin:
            return [exact_inverse]
        triangular = [] if self._symmetric else [triangular_inverse]
        exact = [exact_inverse] if rhs.size <= _LARGEST_EXACT else []
        return [diagonal_inverse, *triangular, *exact]


def _restarted(
    local: LocalSystem, inverse: Map, rhs: Array, tol: float, total: int, steps: int
) -> tuple[Array, float]:
    """`total` steps of GMRES at most, restarted after `steps`."""
    x, misfit = gmres(local.apply, inverse, rhs, tol, min(total, steps))
    for _ in range(1, total // steps):
        if not misfit > tol or not (residual := rhs - local.apply(x)).any():
            break
        step, misfit = gmres(local.apply, inverse, residual, tol, steps)
        x += step
    return x, misfit
