"""Compressible factors on the Legendre basis, whose entries depend on |i - j| alone."""

import numpy as np
import scipy.sparse

import adaptens as at
from adaptens.toolkit import Bounds, CompressibleFactor


class Toeplitz(CompressibleFactor):
    """F_level is the band |i - j| <= width(level). Each whole row sums to at most 1."""

    basis = at.basis("legendre")

    def bounds(self):
        return Bounds(norm=1.0, symmetric=True)

    def cost(self, level):
        return 2 * self.width(level) + 1

    def compressed(self, level, columns):
        rows = columns + np.arange(-self.width(level), self.width(level) + 1)
        column, _ = np.nonzero(rows >= 0)
        rows = rows[rows >= 0]
        reached, row = np.unique(rows, return_inverse=True)
        entries = self.entry(np.abs(rows - columns[column, 0]))
        return reached[:, None], scipy.sparse.coo_array((entries, (row, column)))

    def dense(self, rows, columns):
        return self.entry(np.abs(rows - columns.T))


class Geometric(Toeplitz):
    """Entries q^|i - j|, and one more diagonal on each level."""

    def __init__(self, q=0.1):
        self.q = q

    def entry(self, distance):
        return (1 - self.q) / (1 + self.q) * self.q**distance

    def width(self, level):
        return level

    def error(self, level):
        return 2 * self.q ** (level + 1) / (1 + self.q)


class Algebraic(Toeplitz):
    """Entries (1 + |i - j|)^-5, and twice the diagonals on each level: s* = 4."""

    _ROW_SUM = 1.07386  # 2 zeta(5) - 1, rounded up

    def entry(self, distance):
        return (1.0 + distance) ** -5 / self._ROW_SUM

    def width(self, level):
        return 2**level

    def error(self, level):
        return (1.0 + self.width(level)) ** -4 / 2 / self._ROW_SUM
