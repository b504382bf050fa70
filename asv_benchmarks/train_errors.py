"""True errors for the systems in train cores.

A chain has no solution in closed form. Its reference is a much finer solve, which is not taken on
trust: its residual and the operator's coercivity are computed here without adaptens.
"""

from __future__ import annotations

import warnings
from functools import cache, reduce

import numpy as np

from .train_systems import SYSTEMS, Array, Chain, QuantisedLaplacian, Train

# Shares of a system's tolerance: what the reference is solved to, and what its residual must prove.
# The two differ, as the last truncation of a solve raises the residual far more than the error.
_ASKED, _CONFIRMED = 1e-3, 0.05


def true_error(name: str, u: Train) -> tuple[float, float]:
    """The distance of u from a system's solution, and the norm of that solution."""
    exact = _reference(name)
    if isinstance(exact, list):
        return _norm(_difference(u, exact)), _norm(exact)
    entries = reduce(lambda left, core: np.tensordot(left, core, 1), u).ravel()
    return float(np.linalg.norm(entries - exact)), float(np.linalg.norm(exact))


@cache
def _reference(name: str) -> Train | Array:
    system = SYSTEMS[name]()
    return system.solution() if isinstance(system, QuantisedLaplacian) else _finer_solve(system)


def _finer_solve(chain: Chain) -> Train:
    import adaptens as at

    A, f = chain.operator(), chain.rhs()
    with warnings.catch_warnings(action="ignore", category=at.ConvergenceWarning):
        problem = at.operator_from_tt_cores(A), at.from_tt_cores(f)
        u = at.solve(*problem, rtol=_ASKED * chain.rtol).u.tt_cores()
    bound = _norm(_difference(_image(A, u), f)) / chain.coercivity()
    if not 0 <= bound <= _CONFIRMED * chain.rtol * _norm(u):
        raise RuntimeError("the reference's residual is too large to measure errors by")
    return u


def _image(A: Train, u: Train) -> Train:
    cores = (np.tensordot(a, x, (2, 1)).transpose(0, 3, 1, 2, 4) for a, x in zip(A, u, strict=True))
    return [core.reshape(core.shape[0] * core.shape[1], core.shape[2], -1) for core in cores]


def _difference(u: Train, v: Train) -> Train:
    cores = []
    for x, y in zip(u, v, strict=True):
        core = np.pad(x, [(0, len(y)), (0, 0), (0, y.shape[2])])
        core[len(x) :, :, x.shape[2] :] = y
        cores.append(core)
    cores[0] = cores[0][:1] - cores[0][1:]
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return cores


def _norm(u: Train) -> float:
    """By orthogonalising, as inner products would lose half the digits of a difference."""
    triangle = np.ones((1, 1))
    for core in u:
        columns = np.tensordot(triangle, core, 1).reshape(-1, core.shape[2])
        triangle = np.linalg.qr(columns, mode="r")
    return abs(triangle.item())
