"""Systems E x' = A x + B u and their Gramians, in NumPy and SciPy alone.

The Gramian X solves the Lyapunov equation A X E^T + E X A^T + B B^T = 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class ControlSystem:
    """With a mass matrix, E and -A are sparse, symmetric and positive definite."""

    A: Any
    B: Array
    E: Any
    rtol: float

    def true_error(self, left: Array, right: Array) -> tuple[float, float]:
        """The distance of left @ right.T from X, and the norm of X, in the Frobenius norm."""
        exact_left, exact_right = _gramian(self)
        difference = np.hstack([left, -exact_left]), np.hstack([right, exact_right])
        return _product_norm(*difference), _product_norm(exact_left, exact_right)


@cache
def _gramian(system: ControlSystem) -> tuple[Array, Array]:
    """Two factors of X."""
    if system.E is None:
        dense = linalg.solve_continuous_lyapunov(system.A, -system.B @ system.B.T)
        return dense, np.eye(len(dense))
    vectors, values, _ = np.linalg.svd(_cholesky_factor(system), full_matrices=False)
    factor = (vectors * values)[:, values > 1e-8 * values[0]]
    return factor, factor


def _cholesky_factor(system: ControlSystem) -> Array:
    """By ADI with fixed shifts, until the residual W W^T is far below rounding."""
    largest = 4 * (abs(system.A).sum(axis=1) / system.E.sum(axis=1)).max()
    least = -system.A.sum() / system.E.sum()  # the Rayleigh quotient of a constant
    shifts = np.geomspace(least / 2, largest, 16)
    solvers = [splu((system.A - p * system.E).tocsc(), "MMD_AT_PLUS_A").solve for p in shifts]
    W, columns = system.B, []
    while np.linalg.norm(W) > 1e-9 * np.linalg.norm(system.B):
        for shift, solve in zip(shifts, solvers, strict=True):
            V = solve(W)
            W = W + 2 * shift * (system.E @ V)
            columns.append(np.sqrt(2 * shift) * V)
    return np.hstack(columns)


def _product_norm(left: Array, right: Array) -> float:
    return float(np.linalg.norm(np.linalg.qr(left, mode="r") @ np.linalg.qr(right, mode="r").T))


def heated_plate(side: int) -> ControlSystem:
    """Heat flow in the unit square, by linear elements on triangles with side^2 nodes.

    A disc off the centre conducts ten times as well as the rest. Each edge exchanges heat with its
    surroundings, whose temperature is an input. The mesh is finer towards the edges.
    """
    t = np.linspace(0, 1, side)
    t -= np.sin(2 * np.pi * t) / (4 * np.pi)
    points = np.stack(np.meshgrid(t, t, indexing="ij"), axis=2).reshape(-1, 2)
    nodes = np.arange(side**2).reshape(side, side)
    first = nodes[:-1, :-1].ravel()  # of each rectangle, which its diagonal halves
    triangles = np.vstack([np.c_[first, first + step, first + side + 1] for step in (1, side)])

    def assembled(cells: Array, local: Array) -> Any:
        rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
        return sparse.csc_array((local.ravel(), (rows.ravel(), columns.ravel())), (side**2,) * 2)

    corners = points[triangles]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    areas = np.abs(np.linalg.det(opposite[:, :2]))[:, None, None] / 2
    in_disc = np.linalg.norm(corners.mean(axis=1) - [0.35, 0.6], axis=1) < 0.2
    conductivity = np.where(in_disc, 10.0, 1.0)[:, None, None]
    stiffness = assembled(triangles, conductivity * (opposite @ opposite.mT) / (4 * areas))
    mass = assembled(triangles, areas * (1 + np.eye(3)) / 12)
    exchanges = [
        assembled(np.c_[edge[:-1], edge[1:]], np.diff(t)[:, None, None] * (1 + np.eye(2)) / 6)
        for edge in (nodes[0], nodes[-1], nodes[:, 0], nodes[:, -1])
    ]
    B = np.column_stack([exchange.sum(axis=1) for exchange in exchanges])
    return ControlSystem(-sum(exchanges, stiffness), B, mass, rtol=1e-4)


def damped_structure(masses: int = 150) -> ControlSystem:
    """A row of unequal masses on springs, held at one end and pushed at two places.

    The state is the displacements, then the velocities. Rayleigh damping gives the slowest and the
    fastest vibration 1% of the critical damping, and the others less. A is not dissipative.
    """
    place = np.linspace(0, 1, masses)
    mass, springs = 1 + np.sin(7 * place) / 2, 1000 * (2 - place)
    stretch = np.eye(masses) - np.eye(masses, k=-1)
    restoring = stretch.T @ (springs[:, None] * stretch) / mass[:, None]
    slowest, *_, fastest = np.sqrt(np.sort(np.linalg.eigvals(restoring).real))
    damping = 0.02 * (slowest * fastest * np.eye(masses) + restoring) / (slowest + fastest)
    A = np.block([[np.zeros_like(restoring), np.eye(masses)], [-restoring, -damping]])
    forces = np.eye(masses)[:, [masses // 3, -1]] / mass[:, None]
    return ControlSystem(A, np.vstack([np.zeros_like(forces), forces]), None, rtol=1e-5)
