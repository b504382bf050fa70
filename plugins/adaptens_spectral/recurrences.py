"""Compiled recurrences for the members of the families, and for products with a polynomial.

A table has a row for each member and a column for each point. The inner loops run over points, or
over the columns of a frame, so they vectorise.
"""

from __future__ import annotations

import numpy as np

from adaptens.toolkit import Array, kernel


@kernel
def three_term_table(x: Array, first: Array, beta: Array) -> Array:
    """Orthonormal polynomials of a symmetric measure, times `first`, as (len(beta), len(x)).

    They follow from p_0 = first and x p_k = beta[k+1] p_(k+1) + beta[k] p_(k-1).
    """
    table = np.empty((len(beta), len(x)))
    for i in range(len(x)):
        table[0, i] = first[i]
    for k in range(1, len(beta)):
        new, last, before = table[k], table[k - 1], table[max(k - 2, 0)]
        beta_before, inverse_beta = beta[k - 1] if k > 1 else 0.0, 1 / beta[k]
        for i in range(len(x)):
            new[i] = (x[i] * last[i] - beta_before * before[i]) * inverse_beta
    return table


@kernel
def rotation_table(cos: Array, sin: Array, count: int) -> Array:
    """1, sqrt(2) cos(a), sqrt(2) sin(a), sqrt(2) cos(2a), ..., from cos(a) and sin(a).

    Each frequency is the one before it, rotated by a. The shape is (count, len(a)), with one more
    row if that is needed to end with a sine.
    """
    table = np.empty((count // 2 * 2 + 1, len(cos)))
    for i in range(len(cos)):
        table[0, i] = 1.0
        if count > 1:
            table[1, i], table[2, i] = 2**0.5 * cos[i], 2**0.5 * sin[i]
    for k in range(3, len(table), 2):
        real, imaginary, new_real, new_imaginary = (
            table[k - 2],
            table[k - 1],
            table[k],
            table[k + 1],
        )
        for i in range(len(cos)):
            new_real[i] = real[i] * cos[i] - imaginary[i] * sin[i]
        for i in range(len(cos)):
            new_imaginary[i] = imaginary[i] * cos[i] + real[i] * sin[i]
    return table


@kernel
def legendre_times(series: Array, jacobi: Array, positions: Array, frame: Array) -> Array:
    """The sum of series[k] P_k(J), times a matrix whose row positions[n] is frame[n].

    P_k is the Legendre polynomial with P_k(1) = 1, and this is Clenshaw's recurrence. J is the
    tridiagonal matrix of multiplication by s in [-1, 1]: `jacobi`, (2, rows), holds its diagonal
    and the entries left of it. The result is (rows, r).
    """
    rows, columns = jacobi.shape[1], frame.shape[1]
    alpha, beta = jacobi[0], np.zeros(rows + 1)
    for i in range(1, rows):
        beta[i] = jacobi[1, i]
    last, before = np.zeros((rows, columns)), np.zeros((rows, columns))
    for k in range(len(series) - 1, -1, -1):
        weight_last, weight_before = (2 * k + 1) / (k + 1), (k + 1) / (k + 2)
        for i in range(rows if k < len(series) - 1 else 0):
            below, above = max(i - 1, 0), min(i + 1, rows - 1)
            for j in range(columns):
                times_s = beta[i] * last[below, j] + beta[i + 1] * last[above, j]
                times_s += alpha[i] * last[i, j]
                before[i, j] = weight_last * times_s - weight_before * before[i, j]
        for n in range(min(len(positions), len(frame))):
            i = int(positions[n])
            for j in range(columns if 0 <= i < rows else 0):
                before[i, j] += series[k] * frame[n, j]
        last, before = before, last
    return last
