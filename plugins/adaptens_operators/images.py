"""An operator times a tensor, to a tolerance: APPLY, of section 4.1 of the paper.

The operator is a core of coefficients over a list of R factors for each mode. Each factor acts on
its mode's frame, (n, r), which gives images of the shape (n', R, r). The operator's core and the
tensor's cores then join these images, so the ranks multiply.

Only the factors make errors. Each reports a *tail*, the norm of the rows that it left out, and a
*defect*, the error in the rows that it kept. Such an error reaches the result multiplied by the
norm of all that multiplies the factor, which is called its *cofactor*. The subclasses of
`FactorTable` bound the cofactors, and divide the tolerance by them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptens import Factor, Tensor, TensorFormat
from adaptens.toolkit import (
    Approximation,
    Array,
    Identity,
    Indices,
    Network,
    PerMode,
    Tree,
    frames_of,
    operator_core,
    reserve,
    singular_frames,
    union,
    with_images,
)
from adaptens.toolkit.provisional import cached_property

_ROUNDS = 4  # of tightening the tolerances; each applies all the factors again
_PARALLEL_FROM = 4000  # entries of a frame; with fewer, threads cost more than they save


@dataclass(frozen=True)
class _Images:
    """The images of one mode's frame under its R factors. Each list has an entry for each."""

    indices: Indices
    frames: Array  # (len(indices), R, r)
    tails: list[float]
    defects: list[float]
    gains: list[float]  # the norms, of the factor or of its approximation on this frame
    guaranteed: bool


class FactorTable(ABC):
    """A list of factors for each mode, and how their coefficients pass errors on.

    All tables here have the shape (modes, the longest list), and are zero where a list has ended.
    """

    def __init__(self, lists: Sequence[tuple[Factor, ...]]) -> None:
        self.lists = PerMode.of(lists, key=lambda factors: factors)
        self.factors = list({factor: None for factors in self.lists.distinct for factor in factors})
        self._cores: dict[TensorFormat[Any], tuple[Any, int]] = {}

    @abstractmethod
    def coefficients(self, tree: Tree) -> Network:
        """The core, on `tree` if it is exact there, and otherwise on its original tree."""

    @abstractmethod
    def shares(self) -> Array:
        """For each factor, the error that it may make for each unit of error in the result."""

    @abstractmethod
    def error(self, tails: Array, defects: Array, gains: Array) -> float:
        """A bound of the result's error, from the factors' errors, for an argument of norm 1."""

    @abstractmethod
    def norm_without_cancellation(self) -> float:
        """A bound of the norm that gives no credit for cancellation."""

    @abstractmethod
    def rounding_error(self) -> float:
        """How far the factors' `rounding_error` moves the operator, if they are all bounded."""

    @cached_property
    def norms(self) -> Array:
        return table(self.lists.map(lambda factors: [factor.bounds().norm for factor in factors]))

    @cached_property
    def _shares(self) -> Array:
        return self.shares()

    def apply(self, v: Tensor, tol: float) -> Approximation:
        """The operator times v, which has exactly these modes."""
        if v.format not in self._cores:
            network = self.coefficients(v.format.tree(len(v.bases)))
            self._cores[v.format] = operator_core(network, v.format)
        if is_exact := all(factor.exact for factor in self.factors):
            frames = frames_of(v).map(lambda frame: (*frame, np.ones(frame[1].shape[1])))
        else:
            v, frames = singular_frames(v)
        jobs = PerMode.zip(self.lists, frames)
        shares = np.full((len(jobs.distinct), self.norms.shape[1]), math.inf)
        np.minimum.at(shares, jobs.kind, self._shares)
        parallel = max(frame[1].size for frame in frames.distinct) >= _PARALLEL_FROM

        norm = v.magnitude()
        # Relative to ||v||. The limits keep products with the shares within the floats.
        target = min(tol / v.norm(), 1e100) if v.norm() else 1e100
        factor_tol, error = max(target, 1e-300), math.inf
        for _ in range(_ROUNDS):  # a second one is needed only if errors add up worse than expected
            with np.errstate(over="ignore"):
                tolerances = (factor_tol * shares).tolist()
            pairs = zip(jobs.distinct, tolerances, strict=True)
            work = PerMode([(factors, frame, tols) for (factors, frame), tols in pairs], jobs.kind)
            images = work.map(lambda job: _apply_to_mode(*job, is_exact), parallel=parallel)
            previous, error = error, self._error_of(images)
            # A round that gains less than 30% shows that the factors can do no better.
            if error <= target or error > 0.7 * previous or not target:
                break
            factor_tol *= min(target / error, 1.0) / 2 or 1e-3
        tensor = with_images(v, self._cores[v.format], images.map(lambda i: (i.indices, i.frames)))
        guaranteed = all(image.guaranteed for image in images.distinct)
        if error and len(v.bases) > 1:  # then the norms have entered the bound
            guaranteed = guaranteed and all(f.bounds().guaranteed for f in self.factors)
        return Approximation(tensor, (norm * error).rounded_up(), guaranteed)

    def _error_of(self, images: PerMode[_Images]) -> float:
        if not any(any(image.tails) or any(image.defects) for image in images.distinct):
            return 0.0
        return self.error(
            table(images.map(lambda image: image.tails)),
            table(images.map(lambda image: image.defects)),
            table(images.map(lambda image: image.gains)),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cores": {}}


def table(rows: PerMode[Sequence[float]]) -> Array:
    """The rows, one a mode, filled up with zeros."""
    width = max(map(len, rows.distinct))
    return np.array([[*row, *[0.0] * (width - len(row))] for row in rows.distinct])[rows.kind]


def _apply_to_mode(
    factors: tuple[Factor, ...],
    frame: tuple[Indices, Array, Array],
    tolerances: list[float],
    is_exact: bool,
) -> _Images:
    """Apply each factor to a frame, given as (indices, singular vectors, singular values).

    `is_exact` says that no factor of any mode errs, so that no gain is needed.
    """
    indices, vectors, values = frame
    # Weighted by the singular values, a frame's error in Frobenius norm is the tensor's error.
    weighted = vectors * values
    blocks, tails, defects, gains, guaranteed = [], [], [], [], True
    for factor, tol in zip(factors, tolerances, strict=False):
        gain = factor.bounds().norm
        if gain == math.inf and not is_exact:
            gain = factor.gain_on(indices, vectors)
        if isinstance(factor, Identity):
            blocks.append((indices, vectors))
            tail = defect = 0.0
        else:
            image = factor.apply(indices, weighted, tol)
            blocks.append((image.indices, image.values / values))
            tail, defect, guaranteed = image.tail, image.defect, guaranteed and image.guaranteed
            # A projection cannot raise the norm; any other approximation may.
            if defect:
                gain = max(gain, min(gain + defect / values.min(), _spectral_norm(blocks[-1][1])))
        tails.append(tail)
        defects.append(defect)
        gains.append(gain)
    merged, rows = union([block_indices for block_indices, _ in blocks])
    shape = len(merged), len(factors), vectors.shape[1]
    if math.prod(shape) > 2**14:  # smaller arrays are not worth a check of the memory
        reserve(math.prod(shape), "the images of a frame")
    frames = np.zeros(shape)
    for position, ((_, block), block_rows) in enumerate(zip(blocks, rows, strict=True)):
        frames[slice(None) if block_rows is None else block_rows, position] = block
    return _Images(merged, frames, tails, defects, gains, guaranteed)


def _spectral_norm(matrix: Array) -> float:
    largest = float(np.abs(matrix).max()) or 1.0
    return largest * math.sqrt(
        max(np.linalg.eigvalsh((matrix.T / largest) @ (matrix / largest))[-1], 0.0)
    )
