"""The integral from the left end, (V v)(x) = the integral of v dx up to x.

On [0, 1], V + V^T maps v to its integral, so the symmetric part of V is half the projection on the
constant. The skew part S is known in closed form in both families. On "legendre" it is tridiagonal.
On "fourier" it maps the cosine and sine of a frequency to each other, and couples each sine with
the constant, whose image is a sawtooth with infinitely many coefficients.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices, count_operations, gather
from adaptens.toolkit.provisional import filled, frobenius, index_range

from .family import IntervalFamily
from .fourier import Fourier


def volterra_factor(basis: IntervalFamily) -> Volterra:
    """The factor "volterra". It is exact on "legendre", but converges slowly on "fourier"."""
    return Volterra(basis, exact=not isinstance(basis, Fourier))


@final
@dataclass(frozen=True)
class Volterra(Factor):
    """length * (E / 2 + sign * S), where E projects on the constant and S is skew."""

    basis: IntervalFamily
    sign: float = 1.0
    exact: bool = False
    projects = True

    def bounds(self) -> Bounds:
        return Bounds(2 / math.pi * self.basis.length, 0.0, self.basis.length / 2)

    def transpose(self) -> Factor:
        return replace(self, sign=-self.sign)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        length = self.basis.length
        if isinstance(self.basis, Fourier):
            image, values, tail = _fourier_skew(indices, frame, tol / length)
        else:
            image, values, tail = _legendre_skew(indices, frame)
        count_operations(4 * values.size)
        values *= self.sign * length
        if indices[0, 0] == 0:
            values[0] += length / 2 * frame[0]
        return Coefficients(image, values, length * tail)


def _legendre_skew(indices: Indices, frame: Array) -> tuple[Indices, Array, float]:
    """The rows, values and tail of S frame, by S L_n = gamma_(n+1) L_(n+1) - gamma_n L_(n-1)."""
    start, stop = max(int(indices[0, 0]) - 1, 0), int(indices[-1, 0]) + 2
    dense = filled(indices, frame, start, stop)
    gamma = 0.5 / np.sqrt(4.0 * np.arange(start + 1, stop)[:, None] ** 2 - 1)
    values = np.zeros(dense.shape)
    values[1:] = gamma * dense[:-1]
    values[:-1] -= gamma * dense[1:]
    return index_range(start, stop), values, 0.0


def _fourier_skew(indices: Indices, frame: Array, tol: float) -> tuple[Indices, Array, float]:
    """The rows, values and tail of S frame.

    With c_k and s_k the cosine and sine of frequency k, S c_k = s_k / (2 pi k) and S s_k = (sqrt(2)
    - c_k) / (2 pi k). The sawtooth S 1 is cut off where `tol` allows.
    """
    labels = indices[:, 0]
    mean = frame[0] if labels[0] == 0 else np.zeros(frame.shape[1])
    # The sawtooth's tail beyond the frequency K is at most amplitude / sqrt(K + 1/2).
    amplitude, limit = frobenius(mean) / (math.pi * math.sqrt(2)), Fourier.max_count // 2
    last_frequency = 0
    if amplitude:
        too_fine = amplitude >= tol * math.sqrt(limit)
        last_frequency = limit if too_fine else math.ceil((amplitude / tol) ** 2)
    frame_frequencies = np.unique((labels[labels > 0] + 1) // 2)
    k = np.union1d(frame_frequencies, np.arange(1, last_frequency + 1))
    image = np.concatenate([[0], np.stack([2 * k - 1, 2 * k], axis=1).ravel()]).reshape(-1, 1)
    dense, inverse_rate = gather(indices, frame, image), 1 / (2 * np.pi * k[:, None])
    values = np.empty(dense.shape)
    values[0] = math.sqrt(2) * (inverse_rate * dense[2::2]).sum(axis=0)
    values[1::2] = -inverse_rate * dense[2::2]
    values[2::2] = inverse_rate * (dense[1::2] - math.sqrt(2) * mean)
    kept_beyond = frame_frequencies[frame_frequencies > last_frequency]
    missing_squares = 1 / (last_frequency + 0.5) - math.fsum(1 / kept_beyond**2.0)
    return image, values, amplitude * math.sqrt(missing_squares)
