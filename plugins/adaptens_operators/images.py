"""APPLY (section 4.1): each factor acts on its mode's frame, and a core joins the images."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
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

_ROUNDS = 4
_PARALLEL_FROM = 4000  # entries of a frame


@dataclass(frozen=True)
class _Images:
    """One mode's result. The last three have one entry for each of its R factors."""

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
        self.lists = PerMode.of(lists, key=lambda own: own)
        self.factors = list({factor: None for own in self.lists.distinct for factor in own})
        self._cores: dict[TensorFormat[Any], tuple[Any, int]] = {}

    @abstractmethod
    def coefficients(self, tree: Tree) -> Network:
        """The core: on this tree if it can be had exactly there, and otherwise on its own."""

    @abstractmethod
    def shares(self) -> Array:
        """For each factor, the error that it may make for each unit of error in the result."""

    @abstractmethod
    def error(self, tails: Array, defects: Array, gains: Array) -> float:
        """A bound of the result's error, from the factors' errors, for an argument of norm 1."""

    @abstractmethod
    def gross_norm(self) -> float:
        """A bound of the norm that gives no credit for cancellation."""

    @cached_property
    def norms(self) -> Array:
        return table(self.lists.map(lambda own: [factor.bounds().norm for factor in own]))

    @cached_property
    def _shares(self) -> Array:
        return self.shares()

    def apply(self, v: Tensor, tol: float) -> Approximation:
        """The operator times v, which has exactly these modes."""
        if v.format not in self._cores:
            network = self.coefficients(v.format.tree(len(v.bases)))
            self._cores[v.format] = operator_core(network, v.format)
        if all(factor.exact for factor in self.factors):
            frames = frames_of(v).map(lambda own: (*own, np.ones(own[1].shape[1])))
        else:
            v, frames = singular_frames(v)
        jobs = PerMode.zip(self.lists, frames)
        shares = np.full((len(jobs.distinct), self.norms.shape[1]), math.inf)
        np.minimum.at(shares, jobs.kind, self._shares)
        parallel = max(own[1].size for own in frames.distinct) >= _PARALLEL_FROM

        norm = v.magnitude()
        wanted = min(tol / v.norm(), 1e100) if v.norm() else 1e100
        asked, error = max(wanted, 1e-300), math.inf
        for _ in range(_ROUNDS):  # a second one is needed only if errors add up worse than expected
            with np.errstate(over="ignore"):
                tolerances = (asked * shares).tolist()
            pairs = zip(jobs.distinct, tolerances, strict=True)
            work = PerMode([(own, frame, tols) for (own, frame), tols in pairs], jobs.kind)
            images = work.map(lambda job: _apply_to_mode(*job), parallel=parallel)
            previous, error = error, self._error_of(images)
            if error <= wanted or error > 0.7 * previous or not wanted:
                break
            asked *= min(wanted / error, 1.0) / 2 or 1e-3
        tensor = with_images(v, self._cores[v.format], images.map(lambda i: (i.indices, i.frames)))
        guaranteed = all(own.guaranteed for own in images.distinct)
        if error and len(v.bases) > 1:  # then the norms have entered the bound
            guaranteed = guaranteed and all(f.bounds().guaranteed for f in self.factors)
        return Approximation(tensor, (norm * error).rounded_up(), guaranteed)

    def _error_of(self, images: PerMode[_Images]) -> float:
        if not any(any(own.tails) or any(own.defects) for own in images.distinct):
            return 0.0
        return self.error(
            table(images.map(lambda own: own.tails)),
            table(images.map(lambda own: own.defects)),
            table(images.map(lambda own: own.gains)),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cores": {}}


def table(rows: PerMode[Sequence[float]]) -> Array:
    """The rows, one a mode, filled up with zeros."""
    width = max(map(len, rows.distinct))
    return np.array([[*row, *[0.0] * (width - len(row))] for row in rows.distinct])[rows.kind]


def _apply_to_mode(
    factors: tuple[Factor, ...], frame: tuple[Indices, Array, Array], tolerances: list[float]
) -> _Images:
    indices, vectors, values = frame
    # Weighted by the singular values, a frame's error in Frobenius norm is the tensor's error.
    weighted = vectors * values
    blocks, tails, defects, gains, guaranteed = [], [], [], [], True
    for factor, tol in zip(factors, tolerances, strict=False):
        gain = factor.bounds().norm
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
    merged, rows = union([own for own, _ in blocks])
    shape = len(merged), len(factors), vectors.shape[1]
    if math.prod(shape) > 2**14:
        reserve(math.prod(shape), "the images of a frame")
    frames = np.zeros(shape)
    for position, ((_, block), own) in enumerate(zip(blocks, rows, strict=True)):
        frames[slice(None) if own is None else own, position] = block
    return _Images(merged, frames, tails, defects, gains, guaranteed)


def _spectral_norm(matrix: Array) -> float:
    top = float(np.abs(matrix).max()) or 1.0
    return top * math.sqrt(max(np.linalg.eigvalsh((matrix.T / top) @ (matrix / top))[-1], 0.0))
