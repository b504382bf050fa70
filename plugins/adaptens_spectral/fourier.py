"""Real sines and cosines on an interval."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens.toolkit import Array, Indices, reserve

from .family import IntervalFamily
from .recurrences import rotation_table


@final
class Fourier(IntervalFamily):
    """Label 0 is the constant, 2k - 1 is cos(2 pi k t), and 2k is sin(2 pi k t), normalised."""

    name = "fourier"
    max_label = 2**24
    max_count = 4097

    def evaluate(self, indices: Indices, x: Array) -> Array:
        reserve(3 * len(x) * len(indices), "the values of members", "ask for fewer at a time")
        labels, t = indices[:, 0], (np.asarray(x, dtype=np.float64) - self.domain[0]) / self.length
        # Whole turns are removed before multiplying by 2 pi. A sine is a cosine a quarter turn
        # later.
        turns = np.outer(t, (labels + 1) // 2) % 1 - np.where(labels % 2, 0.0, 0.25)
        waves = np.where(labels == 0, 1.0, math.sqrt(2) * np.cos(2 * np.pi * turns))
        return waves / math.sqrt(self.mass)

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        signs = np.where(indices % 2, -1, 1)  # a cosine turns into minus the sine after it
        rates = signs * ((indices + 1) // 2) * (2 * np.pi / self.length)
        return np.asarray(self.evaluate(np.abs(indices - signs), x) @ (rates * frame))

    def table(self, t: Array, count: int) -> Array:
        angle = 2 * np.pi * (t - np.round(t))
        return rotation_table(np.cos(angle), np.sin(angle), count)[:count]

    def cuts(self, count: int) -> Array:
        # The highest frequency is count / 2, so its phase runs through count * pi.
        return np.linspace(0.0, 1.0, math.ceil(count * np.pi / 24) + 1)

    def product_count(self, count: int) -> int:
        return 4 * (count // 2) + 1
