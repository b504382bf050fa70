"""torchTT's AMEn on the Volterra equation, discretised for it by one who knows the solution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
import torchtt

from .distances import train_distance
from .equation import Equation
from .mesh import Array, Cell, Mesh
from .timing import Figures, tell, timed

ORDER = 4
_SHARE_FOR_MESH = 0.9  # of the tolerance. AMEn's own error is orthogonal to it, and gets 0.4


def _projection(cells: list[Cell], mesh: Mesh, values: Array) -> tuple[Array, Array]:
    """The coefficients, (ORDER * cells, k), of functions, and the values of what they miss."""
    blocks, rest = [], values.copy()
    for cell in cells:
        segments, table = mesh.polynomials(cell, ORDER)
        weighted = table * mesh.root_weights[segments] ** 2
        blocks.append(np.tensordot(weighted, values[segments], ([0, 1], [0, 1])))
        rest[segments] -= table @ blocks[-1]
    return np.vstack(blocks), rest


def ideal_mesh(equation: Equation, tol: float) -> list[Cell]:
    """Bisect the cells where the exact solution loses most, until it loses at most `tol`."""
    weights, cells = equation.weights(), [(0, 0)]
    while True:
        mesh = Mesh(cells, equation.end(0))
        values = equation.solution(0, mesh, len(weights))
        columns = mesh.coordinates(values)
        others = np.outer(weights, weights) * (columns.T @ columns) ** (equation.d - 1)
        rest = _projection(cells, mesh, values)[1] * mesh.root_weights
        squares = equation.d * np.sum((rest @ others) * rest, axis=(1, 2))
        losses = np.array([squares[mesh.polynomials(cell, 1)[0]].sum() for cell in cells])
        excess = losses.sum() - tol**2
        if excess <= 0:
            return cells
        worst = np.argsort(-losses)
        needed = worst[: 1 + np.searchsorted(losses[worst].cumsum(), excess)]
        for i in sorted(needed[losses[needed] >= losses.max() / 4], reverse=True):
            level, shift = cells[i]
            cells[i : i + 1] = [(level + 1, 2 * shift), (level + 1, 2 * shift + 1)]


def _volterra_matrix(cells: list[Cell]) -> Array:
    """The Galerkin matrix of pi/2 T."""
    widths, k = np.ldexp(1.0, [-level for level, _ in cells]), np.arange(1, ORDER)
    steps = 0.5 / np.sqrt(4 * k**2 - 1)
    constants = np.diag(np.arange(ORDER) == 0).astype(float)
    within = constants / 2 + np.diag(steps, -1) - np.diag(steps, 1)
    earlier = np.tril(np.sqrt(np.outer(widths, widths)), -1)
    return math.pi / 2 * (np.kron(np.diag(widths), within) + np.kron(earlier, constants))


def _train(factors: Array, weights: Array, d: int) -> Any:
    """The sum of weights[k] * factors[k] x ... x factors[k]. Its inner cores are one array."""
    inner = np.einsum("ab,a...->a...b", np.eye(len(weights)), factors)
    first, last = np.moveaxis(factors, 0, -1)[None] * weights, factors[..., None]
    first, inner, last = (torch.from_numpy(np.ascontiguousarray(x)) for x in (first, inner, last))
    return torchtt.TT([first, *[inner] * (d - 2), last])


def solve(rhs: str, d: int, atol: float, **settings: Any) -> Figures:
    """The time covers `amen_solve` alone."""
    if not torchtt.cpp_enabled():
        raise RuntimeError("torchTT lacks its C++ backend: install a compiler, then torchTT again")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    equation = Equation(rhs, d)
    cells, weights = ideal_mesh(equation, _SHARE_FOR_MESH * atol), equation.weights()
    mesh, size = Mesh(cells, equation.end(0)), ORDER * len(cells)
    tell(size=size, tolerance=atol)
    load_weights = equation.load_weights()
    load_weights = load_weights[load_weights > 0.2 * atol]  # the rest is at most 0.24 atol
    load = _projection(cells, mesh, equation.load(0, mesh))[0].T[: len(load_weights)]
    matrices = np.array([np.eye(size), _volterra_matrix(cells)])
    norm = math.sqrt(weights @ weights)  # of u, within a few per cent

    def system(d: int, size: int) -> tuple[Any, Any]:
        A = _train(matrices[:, :size, :size], np.array([1.0, -0.5]), d)
        return A, _train(load[:, :size], load_weights, d)

    def amen(A: Any, f: Any) -> Any:
        options = {"eps": 0.3 * atol / norm, **settings}
        return torchtt.solvers.amen_solve(A, f, x0=f, **options)

    amen(*system(3, min(size, 16)))
    A, f = system(d, size)
    u = timed(lambda: amen(A, f))
    inside, rest = _projection(cells, mesh, equation.solution(0, mesh, len(weights)))
    outside = np.linalg.qr(mesh.coordinates(rest), mode="r")
    cores = (np.pad(core.numpy(), [(0, 0), (0, len(outside)), (0, 0)]) for core in u.cores)
    error = train_distance(cores, weights, np.vstack([inside, outside]))
    return {"error": error, "rank": int(max(u.R))}
