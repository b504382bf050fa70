"""APPLY for a factor that is known through its compressed matrices."""

import numpy as np
from scipy import sparse

import adaptens as at
from adaptens.toolkit import Bounds, CompressibleFactor


class _Banded(CompressibleFactor):
    """Entries (1 + |i - j|)^-5. Level j keeps 2^j diagonals on either side, so s* = 4."""

    basis = at.basis("legendre")

    def bounds(self):
        return Bounds(norm=1.074, symmetric=True)

    def error(self, level):
        return (1.0 + 2**level) ** -4 / 2

    def cost(self, level):
        return 2 ** (level + 1) + 1

    def compressed(self, level, columns):
        rows = columns + np.arange(-(2**level), 2**level + 1)
        column, rows = np.nonzero(rows >= 0)[0], rows[rows >= 0]
        reached, row = np.unique(rows, return_inverse=True)
        entries = (1.0 + np.abs(rows - columns[column, 0])) ** -5
        return reached[:, None], sparse.coo_array((entries, (row, column)))


class CompressibleApply:
    """The argument allows the rate 3, so time and support should grow like tol^(-1/3)."""

    params = (1e-6, 1e-9, 1e-12)
    param_names = ("tol",)

    def setup(self, tol):
        self.factor, self.indices = _Banded(), np.arange(2**15)[:, None]
        signs = np.random.default_rng(0).choice([-0.5, 0.5], (2**15, 4))
        self.frame = signs * (1.0 + self.indices) ** -3.5
        self.time_apply(tol)

    def time_apply(self, tol):
        self.factor.apply(self.indices, self.frame, tol)

    def track_support(self, tol):
        return len(self.factor.apply(self.indices, self.frame, tol).indices)

    track_support.unit = "indices"
