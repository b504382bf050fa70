"""The step of a sweep: solve for one core, truncate it, enrich it, and move on to the next.

All cores but the current one have orthonormal columns towards it. Each edge keeps the operator and
the right-hand side beyond it, tested with the r functions that it carries and with k random
combinations of all others. The first r rows give the Galerkin system. The k further rows sketch
the rest of the residual, so each step sees an unbiased estimate of its whole norm, and of the
directions that the core lacks.

With the core unfolded as a matrix (p q, r), whose last axis is the way out:

1. Solve the local system, until its residual has fallen fiftyfold.
2. Keep as many singular vectors U as the residual needs. With a large condition number, that is far
   more than the singular values alone would suggest.
3. Add the leading directions of the sketched residual outside U, with zero weights.
4. Make these the core, pass the weights on to the neighbour, and test the operator for its edge.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import final

import numpy as np

from adaptens.toolkit import Array, Network, count_operations, reserve, svd

from .directions import leading_directions
from .gmres import Map
from .kernels.weights import term_norms
from .legs import Leg, Matrices
from .local import LocalSystem
from .local_solver import LocalSolver
from .pieces import product
from .sites import Move, Site, Sites, returning
from .system import GalerkinSystem

# The time of a solve varies by under 10% over a tenfold range of each of these three.
REDUCTION = 0.02  # of the local residual, by one solve
_TRUNCATION = 0.2  # what a truncation may add, relative to what the solve has left
_LEAST_ENRICHMENT = 0.3  # the smallest direction worth adding, relative to that truncation
# An edge gains 4 directions in a step, and a fifth of its rank; while progress is slow, half.
_BASE_GROWTH, _GROWTH, _GROWTH_IF_SLOW = 4, 0.2, 0.5


class Alternation:
    """Sweeps over one Galerkin system.

    Attributes:
        length: The number of steps that visit all sites.
        norm: That of the iterate.
        is_slow: Set it while sweeps gain little. The ranks then grow faster.
        work: About the operations of all local solves so far.
    """

    def __init__(
        self, system: GalerkinSystem, start: Network, max_rank: int | None, symmetric: bool
    ) -> None:
        self.sites, self._max_rank = Sites(system, start), max_rank or 2**31
        self._solvers = {site: LocalSolver(symmetric) for site in self.sites.by_node.values()}
        tour = self._tour()
        edges = max(len(tour) // 2, 1)
        self._moves, self.length = deque(tour), edges if self.sites.is_chain() else len(tour)
        self._share = 1 / math.sqrt(edges)  # what the edges drop adds in squares
        self._sketches = _RandomMatrices()
        self.norm = self.work = 0.0
        self.is_slow = False
        for site, out in returning(tour):
            local = LocalSystem(site, out)
            x = site.x.transpose(local.view.order)
            count_operations(4 * x.size * x.shape[2])
            frame, carry = np.linalg.qr(x.reshape(-1, x.shape[2]))
            frame = np.ascontiguousarray(frame).reshape(*x.shape[:2], -1)
            self._move(site, local, frame, carry, self._half(local, frame), local.tested_load())

    def _tour(self) -> list[Move]:
        return self.sites.tour()

    def step(self, tolerance: Callable[[float], float]) -> float:
        """Work on the next site, and return an estimate of the residual's norm after that.

        `tolerance` gives the residual to reach for an iterate of a given norm.
        """
        site, out = self._moves[0]
        self._moves.rotate(-1)
        local = LocalSystem(site, out)
        x, load = np.ascontiguousarray(local.arranged(site.x)), local.tested_load()
        x, misfit, limit = self._updated(self._solvers[site], local, x, load, tolerance)
        self.work += local.work
        if out not in site.neighbours:
            site.x = x
            return misfit

        p, q = x.shape[:2]
        U, s, Vt = svd(x.reshape(p * q, -1))
        carry = (s[:, None] * Vt).reshape(len(s), *x.shape[2:])
        # A x is the sum over the channels c of half[c] @ beyond[c].
        half, beyond = self._half(local, U.reshape(p, q, -1)), self._beyond(local, carry)
        dropped = np.cumsum(term_norms(half, beyond)[::-1])
        rank = max(int(np.count_nonzero(dropped > limit**2)), self._least_rank(s))
        rank = min(rank, self._max_rank)
        U, carry, half = U[:, :rank], carry[:rank], half[:, :, :rank]
        count_operations(2 * half.size * beyond.shape[2])
        residual = self._load(local, load)
        for left, right in zip(half, beyond, strict=True):
            residual -= product(left, right[:rank])
        residual = residual.reshape(*load.shape[:2], -1)

        most = min(self._sketch_size(rank), p * q - rank, self._max_rank - rank)
        extra = leading_directions(
            residual[:p, :q].reshape(p * q, -1), U, most, _LEAST_ENRICHMENT * limit
        )
        if self.is_slow and 0 < extra.shape[1] < most and local.inverse:
            extra = self._filled_up(extra, U, local.inverse, x.shape, most)
        if extra.size:
            half = np.concatenate([half, self._half(local, extra.reshape(p, q, -1))], axis=2)
            U = np.hstack([U, extra])
            carry = np.concatenate([carry, np.zeros((extra.shape[1], *x.shape[2:]))])
        self._move(site, local, U.reshape(p, q, -1), carry, half, load)
        return float(np.linalg.norm(residual))

    def _half(self, local: LocalSystem, frame: Array) -> Array:
        """The operator's first two axes times the frame, (channels, p' q', rank)."""
        return local.tested_half(frame)

    def _beyond(self, local: LocalSystem, carry: Array) -> Array:
        """Its last axis times the weights, (channels, rank, r')."""
        return np.asarray(carry @ local.right.tested.swapaxes(1, 2))

    def _load(self, local: LocalSystem, load: Array) -> Array:
        """The right-hand side, (p' q', r')."""
        return load.reshape(-1, load.shape[2]) @ local.legs[2].loads.T

    def _least_rank(self, singular_values: Array) -> int:
        """The rank to keep even if the residual does not ask for it."""
        return 1

    def _sketch_size(self, rank: int) -> int:
        """The rows of an edge's sketch, and so the most directions that it gains in one step."""
        return _BASE_GROWTH + int((_GROWTH_IF_SLOW if self.is_slow else _GROWTH) * rank)

    def _filled_up(
        self, extra: Array, frame: Array, inverse: Map, shape: tuple[int, ...], most: int
    ) -> Array:
        """`extra`, and further directions from the local inverse's image of it.

        The residual of a Kronecker sum has a very low rank, so by itself it would add only a
        direction or two in a sweep. The inverse applies a different shift for each column.
        """
        spread = extra @ self._sketches.draw(extra.shape[1], shape[2])
        images = inverse(spread.reshape(shape)).reshape(len(frame), -1)
        images /= np.maximum(np.linalg.norm(images, axis=0), 1e-300)
        more = leading_directions(images, np.hstack([frame, extra]), most - extra.shape[1], 0.0)
        return np.hstack([extra, more])

    def _updated(
        self,
        solver: LocalSolver,
        local: LocalSystem,
        x: Array,
        load: Array,
        tolerance: Callable[[float], float],
    ) -> tuple[Array, float, float]:
        """The new core, the norm of its local residual, and how much a truncation may add."""
        p, q, r = x.shape
        residual = load[:p, :q] @ local.legs[2].loads[:r].T - local.apply(x)
        misfit, self.norm = float(np.linalg.norm(residual)), float(np.linalg.norm(x))
        aim = max(self._share * tolerance(self.norm) / 2, REDUCTION * misfit)
        if misfit > aim:
            step, misfit = solver.solve(local, residual, aim)
            x = x + step
            self.norm = float(np.linalg.norm(x))
        if not math.isfinite(self.norm + misfit):
            raise FloatingPointError("a local system has overflowed")
        return (
            x,
            misfit,
            max(self._share * tolerance(self.norm), _TRUNCATION * min(misfit, aim)),
        )

    def _move(
        self, site: Site, local: LocalSystem, frame: Array, carry: Array, half: Array, load: Array
    ) -> None:
        """Make `frame` the site's core, and hand `carry` and the new leg to its neighbour."""
        (p, q, rank), order = frame.shape, local.view.order
        count, rows = self._sketch_size(rank), half.shape[1]
        reserve(2 * (rank + count) * rows, "the test functions of an edge")
        count_operations(2 * (rank + count) * (half.size + 2 * count * rows))
        tests = np.zeros((rank + count, *load.shape[:2]))
        tests[:rank, :p, :q] = frame.transpose(2, 0, 1)
        tests = tests.reshape(len(tests), rows)
        sketch = self._sketches.draw(count, rows) / math.sqrt(count)
        tests[rank:] = sketch - product(product(sketch, tests[:rank].T), tests[:rank])
        self._pass_on(site, local, product(tests, half), tests @ load.reshape(rows, -1))
        neighbour, axis = site.neighbours[order[2]]
        weights = carry.swapaxes(0, 1).reshape(carry.shape[1], -1)
        x = neighbour.x.swapaxes(axis, 2) @ weights
        neighbour.x = x.reshape(*x.shape[:2], rank, *carry.shape[2:]).swapaxes(axis, 2)
        site.x = frame.transpose([order.index(axis) for axis in range(3)])

    def _pass_on(self, site: Site, local: LocalSystem, tested: Array, loads: Array) -> None:
        """Give the neighbour its new leg."""
        neighbour, axis = site.neighbours[local.view.order[2]]
        neighbour.legs[axis] = Leg(Matrices(tested, local.view.identity), loads)


@final
class InverseIteration(Alternation):
    """Seeks the eigenvalue nearest to 0: each core solves the local system with itself as the load.

    The system's right-hand side must be zero. Since each site improves its own factor, it finds a
    null vector of many modes to which the start is all but orthogonal.
    """

    def _updated(
        self,
        solver: LocalSolver,
        local: LocalSystem,
        x: Array,
        load: Array,
        tolerance: Callable[[float], float],
    ) -> tuple[Array, float, float]:
        unit = x / (np.linalg.norm(x) or 1.0)
        x = solver.solve(local, unit, 0.1)[0] if unit.any() else unit
        gain = float(np.linalg.norm(x))
        if not 0 < gain < math.inf:  # the local matrix maps the core to zero
            return unit, 0.0, tolerance(1.0)
        return x / gain, 1 / gain, max(0.1 * self._share / gain, tolerance(1.0))


@final
class _RandomMatrices:
    """Entries of mean 0 and variance 1, cut from one pool, as drawing them anew is slow."""

    def __init__(self) -> None:
        self._random, self._pool = np.random.default_rng(0), np.empty(0)

    def draw(self, rows: int, columns: int) -> Array:
        size = rows * columns
        if len(self._pool) < 2 * size:
            self._pool = self._random.uniform(-math.sqrt(3), math.sqrt(3), 3 * size + 1000)
        start = int(self._random.random() * (len(self._pool) - size))
        return self._pool[start : start + size].reshape(rows, columns)
