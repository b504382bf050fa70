"""Exact arithmetic on arrays of fractions, as a reference that no rounding can touch."""

import math
from fractions import Fraction

import numpy as np


def exact(values):
    """Floats, or a sparse matrix of them, as an array of fractions."""
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values, dtype=float)
    return np.vectorize(Fraction, otypes=[object])(values)


def exact_solve(matrix, f):
    """By Gauss-Jordan elimination. It is None if the matrix is singular."""
    rows = np.column_stack([matrix, f])
    for i in range(len(f)):
        pivot = next((k for k in range(i, len(f)) if rows[k, i]), None)
        if pivot is None:
            return None
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] = rows[i] / rows[i, i]
        for k in range(len(f)):
            if k != i and rows[k, i]:
                rows[k] = rows[k] - rows[k, i] * rows[i]
    return rows[:, -1]


def is_semidefinite(matrix):
    """Of a symmetric matrix, by elimination."""
    while len(matrix):
        pivot, row = matrix[0, 0], matrix[0, 1:]
        if pivot < 0 or (pivot == 0 and any(row)):
            return False
        matrix = matrix[1:, 1:] - (np.outer(row, row) / pivot if pivot else 0)
    return True


def exact_error(u, solution):
    """The distance of a tensor on finite bases from exact values, in the bases' norm."""
    values = exact(u.on_grid([np.arange(basis.size) for basis in u.bases]).ravel())
    weights = exact([1.0])
    for basis in u.bases:
        weights = np.kron(weights, exact(basis.weights))
    square = np.sum(weights * (values - solution) ** 2)
    shift = (square.numerator.bit_length() - square.denominator.bit_length()) // 2
    return math.ldexp(math.sqrt(square / Fraction(4) ** shift), shift)
