"""One sweep over the train of the small problem, from the spatial mode to the last parameter.

Core k has the shape (r, p, r'), for p nodes. The spatial mode counts as a core with one node, whose
left rank is the size N of the reduced space. A term of the operator is *finished* at the last
parameter on which it depends, and is *waiting* before that. At each node the finished terms add up
to one matrix (r, r). A waiting term q has a matrix L_q on the left, and R_q on the right:

    (A x)[:, i] = finished[i] x[:, i] + the sum over q of values[q, i] L_q x[:, i] R_q.

With each R_q replaced by its mean eigenvalue, that is one matrix a node, whose inverse is the
preconditioner. After its solve a core is truncated, and enriched by the residuals at samples of the
later parameters.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, Integers, count_operations, reserve, svd
from adaptens.toolkit.provisional import qr, truncation

from ..directions import leading_directions
from ..gmres import gmres
from .samples import Axis, Samples

_REDUCTION, _MOST_STEPS = 0.05, 40  # of the local residual; the next sweep does the rest
_BASE_GROWTH = 3  # directions that an edge may gain in any sweep
_SINGLE_PRECISION = 3e-6  # from this relative cut on, the matrices need no more, and are faster


@final
class ReducedProblem:
    """The Galerkin system on a reduced space and on the parameters' nodes.

    Args:
        matrices: Of each term, (terms, N, N).
        load: The spatial frame of f, (N, r_f).
    """

    def __init__(self, matrices: Array, load: Array, axes: Sequence[Axis]) -> None:
        self.matrices, self.load, self.axes = matrices, load, axes
        self._last = np.zeros(len(matrices), dtype=np.int64)  # where each term is finished
        for position, axis in enumerate(axes, 1):
            self._last[axis.nodes.terms] = position

    def residuals(self, cores: Sequence[Array], samples: Samples) -> Array:
        """At the samples, (N, S)."""
        x = cores[0][:, 0] @ samples.beyond_edges(cores[1:])[0]
        count_operations(2 * self.matrices.size * samples.count)
        images = (A @ (x * c) for A, c in zip(self.matrices, samples.coefficients, strict=True))
        return np.asarray(self.load @ samples.loads[0] - sum(images))

    def _values(self, position: int, terms: Integers) -> Array | None:
        """Those of these terms at the nodes, (len(terms), p), or None if all are 1."""
        nodes = self.axes[position - 1].nodes if position else None
        if nodes is None or not np.isin(terms, nodes.terms).any():
            return None
        values = np.ones((len(self._last), nodes.values.shape[1]))
        values[nodes.terms] = nodes.values
        return values[terms]

    def _right_sides(self, cores: list[Array], dtype: Any) -> list[tuple[Array, Array]]:
        """Orthogonalises from the right. For each core: its R_q, and f beyond it, (r_f, r')."""
        sides = [(np.zeros((0, 1, 1), dtype), np.ones((1, 1)))]
        for k in range(len(cores) - 1, 0, -1):
            rows, triangle = qr(cores[k].reshape(len(cores[k]), -1).T)
            cores[k] = core = rows.T.reshape(-1, *cores[k].shape[1:])
            cores[k - 1] = cores[k - 1] @ triangle.T
            (later, load), terms = sides[-1], np.flatnonzero(self._last >= k)
            reserve(
                2 * len(terms) * core.size + sum(m.size for m, _ in sides), "a sweep's matrices"
            )
            count_operations(2 * len(terms) * core.size * (len(core) + core.shape[2]))
            x, waits = core.astype(dtype), self._last[terms] > k
            images = np.empty((len(terms), *core.shape), dtype)
            images[waits] = (x.reshape(-1, x.shape[2]) @ later).reshape(-1, *core.shape)
            images[~waits] = x
            if (values := self._values(k, terms)) is not None:
                images *= values[:, None, :, None].astype(dtype)
            matrices = images.reshape(-1, len(rows)) @ rows.astype(dtype)
            load = (self.axes[k - 1].load @ load).reshape(-1, len(rows)) @ rows
            sides.append((matrices.reshape(len(terms), len(core), len(core)), load))
        return sides[::-1]

    def sweep(
        self,
        cores: list[Array],
        samples: Samples,
        weights: Array,
        cut: float,
        growth: float,
        max_rank: int,
    ) -> None:
        """Replace the cores. Each edge may lose `cut`, relative to the solution's norm.

        It may gain the share `growth` of its rank. `weights` multiply the residuals at the samples.
        """
        largest = max(float(np.abs(axis.nodes.values).max()) for axis in self.axes)
        dtype: Any = np.float32 if cut >= _SINGLE_PRECISION * max(largest / 10, 1.0) else np.float64
        sides = self._right_sides(cores, dtype)
        beyond, coefficients = samples.beyond_edges(cores[1:]), samples.coefficients
        terms, left, load = np.arange(len(self._last)), self.matrices.astype(dtype), self.load
        finished = np.zeros((1, *left.shape[1:]))
        for k, (right, load_beyond) in enumerate(sides):
            waits, nodes = self._last[terms] > k, cores[k].shape[1]
            ending = self._values(k, terms[~waits])
            ending = np.ones((np.count_nonzero(~waits), nodes)) if ending is None else ending
            finished = finished + np.tensordot(ending.T, left[~waits], 1)
            terms, left = terms[waits], left[waits]
            local = _LocalSystem(finished, left, self._values(k, terms), right)
            load = np.tensordot(load, self.axes[k - 1].load, 1) if k else load[:, None]
            x = cores[k] = local.solved(load @ load_beyond, cores[k], cut / 2)
            if k == len(cores) - 1:
                return
            allowed = cut * float(np.linalg.norm(x))
            frame, carry = _truncated(x.reshape(-1, x.shape[2]), allowed, max_rank)

            coefficients = samples.without(coefficients, k) if k else coefficients
            rank = len(carry)
            most = min(_BASE_GROWTH + int(growth * rank), len(frame) - rank, max_rank - rank)
            some = slice(min(2 * most + 8, samples.count))  # twice as many as are to be found
            if most > 0:
                scale = weights[some] * math.sqrt(samples.count / some.stop)
                residuals = load @ samples.loads[k][:, some]
                residuals -= local.at_samples(x @ beyond[k][:, some], coefficients[terms, some])
                steps = local.preconditioned(residuals * scale).reshape(len(frame), -1)
                frame = np.hstack([frame, leading_directions(steps, frame, most, 0.0, allowed)])
            cores[k] = frame.reshape(*x.shape[:2], -1)
            cores[k + 1] = np.tensordot(
                np.pad(carry, ((0, frame.shape[1] - rank), (0, 0))), cores[k + 1], 1
            )
            finished, left = local.projected(cores[k])
            load = frame.T @ load.reshape(len(frame), -1)


def _truncated(matrix: Array, tol: float, max_rank: int) -> tuple[Array, Array]:
    """Orthonormal columns, and the matrix in their coordinates."""
    U, s, Vt = svd(matrix)
    rank = min(truncation(s, tol)[0], max_rank)
    return U[:, :rank], s[:rank, None] * Vt[:rank]


def _by_node(matrices: Array, core: Array) -> Array:
    count_operations(2 * core.size * len(core))
    return (matrices @ core.swapaxes(0, 1)).swapaxes(0, 1)


@final
class _LocalSystem:
    """The Galerkin system of one core. `left` and `right` hold the waiting terms."""

    def __init__(self, finished: Array, left: Array, values: Array | None, right: Array) -> None:
        self._finished, self._left, self._right = finished, left, right
        self._values = None if values is None else values[:, None, :, None].astype(left.dtype)
        self._side_by_side = left.swapaxes(0, 1).reshape(left.shape[1], -1)
        means = right.trace(axis1=1, axis2=2)[:, None] / right.shape[1]
        means = means if values is None else means * values
        count_operations(2 * finished.size * left.shape[1])
        self._inverse = np.linalg.inv(finished + np.tensordot(means.T.astype(left.dtype), left, 1))

    def preconditioned(self, residual: Array) -> Array:
        return _by_node(self._inverse, residual)

    def apply(self, x: Array) -> Array:
        reserve(2 * len(self._left) * x.size, "the image of a core")
        count_operations(2 * len(self._left) * x.size * x.shape[2])
        return self._closed(x, x.reshape(-1, x.shape[2]).astype(self._left.dtype) @ self._right)

    def at_samples(self, x: Array, coefficients: Array) -> Array:
        """The image of x, (r, p, S), where term q has coefficients[q] in the place of R_q."""
        reserve(2 * len(self._left) * x.size, "the image of a core")
        dtype = self._left.dtype
        return self._closed(x, x.astype(dtype) * coefficients[:, None, None].astype(dtype))

    def _closed(self, x: Array, from_the_right: Array) -> Array:
        parts = from_the_right.reshape(len(self._left), *x.shape)
        if self._values is not None:
            parts *= self._values
        count_operations(2 * parts.size * len(x))
        waiting = self._side_by_side @ parts.reshape(len(self._left) * len(x), x[0].size)
        return _by_node(self._finished, x) + waiting.reshape(x.shape)

    def solved(self, load: Array, x: Array, accuracy: float) -> Array:
        residual = load - self.apply(x)
        misfit = float(np.linalg.norm(residual))
        aim = max(accuracy * float(np.linalg.norm(load)), _REDUCTION * misfit)
        if not math.isfinite(misfit):
            raise FloatingPointError("a local system has overflowed")
        if misfit <= aim:
            return x
        return x + gmres(self.apply, self.preconditioned, residual, aim, _MOST_STEPS)[0]

    def projected(self, core: Array) -> tuple[Array, Array]:
        """The finished terms, (1, r', r'), and the waiting ones beyond this orthonormal core."""
        frame = core.reshape(-1, core.shape[2])
        reserve(2 * len(self._left) * core.size, "the image of a core")
        count_operations(2 * len(self._left) * core.size * (len(core) + core.shape[2]))
        x = core.astype(self._left.dtype)
        images = (self._left.reshape(-1, len(x)) @ x.reshape(len(x), -1)).reshape(-1, *x.shape)
        if self._values is not None:
            images *= self._values
        finished = frame.T @ _by_node(self._finished, core).reshape(frame.shape)
        return finished[None], x.reshape(frame.shape).T @ images.reshape(-1, *frame.shape)
