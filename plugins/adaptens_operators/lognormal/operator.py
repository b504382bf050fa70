"""The operator "lognormal_matrices"."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, final

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    ArgumentError,
    Array,
    Bounds,
    Indices,
    Metric,
    PerMode,
    Preconditioner,
    accumulate,
    frames_of,
    padded,
    supports,
    with_frames,
)
from adaptens.toolkit.provisional import (
    EPS,
    Matrix,
    absolute_norm,
    filled,
    index_range,
    sparse,
)

from ..affine.energy import Energy, MidpointInverse
from ..affine.spectrum import Pencil, nearly_symmetric, scaled, scales_of
from .form import ExponentialForm, gauss_hermite
from .sampler import ErrorSampler
from .separation import separated


@final
class LogNormalMatrices(at.Operator):
    """assemble(exp(mean + y @ modes)), in the energy norm of the matrix at y = 0.

    Args:
        assemble: A linear map from values on the cells to a matrix in CSR format.
        modes: (parameters, cells).
        mean: (cells,).
    """

    tree = "linear"

    def __init__(self, assemble: Callable[[Array], Matrix], modes: Array, mean: Array) -> None:
        self._assemble, self._modes, self._median = assemble, modes, np.exp(mean)
        self._at_median = assemble(self._median)
        median, skew = nearly_symmetric(self._at_median)
        self._is_symmetric, scales = skew is not None, scales_of(median)
        M = scaled(sparse(median / 2 + median.T / 2), scales)
        rounding = int(np.diff(M.indptr).max()) * absolute_norm(M)
        pencil = Pencil(M, 2 * EPS * rounding, "assemble(exp(mean))")
        self._energy = Energy(pencil, scales, rounding, "the matrix at y = 0")
        self.bases = (at.basis("finite", size=len(scales)), *[at.basis("hermite")] * len(modes))
        self._forms: dict[float, ExponentialForm] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_forms": {}}

    def bounds(self) -> Bounds:
        return Bounds(lower=0.0, symmetric=self._is_symmetric, guaranteed=False)

    def metric(self) -> Metric:
        return self._energy

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return None if metric.is_l2 else MidpointInverse(self._energy)

    def simplified_sum(self, terms: Sequence[tuple[float, at.Operator]]) -> None:
        if len(terms) > 1:
            raise ArgumentError(
                'the operator of "lognormal" cannot stand in a sum, as its error is sampled by '
                "solving with its own matrices: add the other term inside assemble"
            )

    def caveats(self) -> tuple[str, ...]:
        return (
            "The error was estimated from direct solves at random parameters, since a log-normal "
            'coefficient has no bound from below; state a bounded one with problem("affine") to '
            "get a proof.",
        )

    def norm_on(self, v: at.Tensor) -> float:
        # Hermite polynomials below the degree n have nearly all their norm where |y| < 2 sqrt(n).
        degrees = np.array([indices[-1, 0] for indices in list(supports(v))[1 : len(self.bases)]])
        return math.exp(
            min((2 * np.sqrt(degrees + 1) @ np.abs(self._modes[: len(degrees)])).max(), 200)
        )

    def matrix_at(self, y: Array) -> Matrix:
        """The matrix for one value of the parameters."""
        return self._assemble(self._median * np.exp(y @ self._modes))

    def error_sampler(self, f: at.RightHandSide) -> Callable[[at.Tensor], float]:
        change = abs(self._assemble(self._median) - self._at_median).sum(axis=1)
        if (change > 1e-5 * abs(self._at_median).sum(axis=1)).any():  # single precision passes
            raise ArgumentError(
                "assemble has changed since the problem was built. If it was made in a loop, bind "
                "the loop's variable, as in lambda a, k=k: ..."
            )
        return ErrorSampler(self.matrix_at, self._modes, f, self.bases, self._energy.spatial)

    def parametric_form(self, modes: int, tol: float) -> ExponentialForm | None:
        if modes != len(self.bases):
            return None
        accuracy = 2.0 ** math.floor(math.log2(min(max(tol, EPS), 1.0)))
        if (form := self._forms.get(accuracy)) is None:
            pivots, weights = separated(self._modes, accuracy)
            matrices = (self._assemble(self._median * weight) for weight in weights)
            spatial = [((1.0, at.factor("matrix", self.bases[0], matrix=K)),) for K in matrices]
            rates = self._modes[:, pivots]
            form = ExponentialForm(self.bases, tuple(range(modes)), spatial, rates, accuracy)
            self._forms = {accuracy: form}
        return form

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        """Term by term. The errors of the separation, and of the higher degrees, are estimates."""
        v, energy = padded(v, self.bases), self._energy
        form = self.parametric_form(
            len(self.bases), tol / 2 / (self.norm_on(v) * energy.norm(v) or 1)
        )
        assert form is not None
        (nodes, frame), *others = frames_of(v)

        def images() -> Iterator[at.Tensor]:
            for term, rates in enumerate(form.rates.T):
                image = form.image(term, nodes, frame, 0.0)
                frames = [energy.spatial.from_residual(image.indices, image.values)]
                frames += [
                    _times_exponential(*mode, rate)
                    for mode, rate in zip(others, rates, strict=False)
                ]
                yield with_frames(v, PerMode.of([*frames, *others[len(rates) :]]))

        total = accumulate(images(), len(form.spatial), tol / 2)
        first, *rest = frames_of(total.tensor)
        image = with_frames(total.tensor, PerMode.of([energy.spatial.to_residual(*first), *rest]))
        return Approximation(image, total.error + tol / 2, guaranteed=False)


def _times_exponential(indices: Indices, frame: Array, rate: float) -> tuple[Indices, Array]:
    """exp(rate y) times functions in Hermite's basis, on as many degrees as rounding leaves."""
    degree = int(indices[-1, 0])
    count = degree + 24 + int(4 * abs(rate) * (abs(rate) + math.sqrt(degree + 16)))
    points, vectors = gauss_hermite(count)
    values = np.exp(rate * points)[:, None] * (vectors.T @ filled(indices, frame, 0, count))
    return index_range(0, count), vectors @ values
