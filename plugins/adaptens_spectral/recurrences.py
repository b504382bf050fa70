"""Compiled recurrences. Their inner loops run over points or columns, so they vectorise."""

from __future__ import annotations

import numpy as np

from adaptens.toolkit import Array, kernel


@kernel
def three_term_table(x: Array, first: Array, beta: Array) -> Array:
    """p_0 = first and x p_k = beta[k+1] p_(k+1) + beta[k] p_(k-1), as (len(beta), len(x))."""
    table = np.empty((len(beta), len(x)))
    for i in range(len(x)):
        table[0, i] = first[i]
    for k in range(1, len(beta)):
        new, last, before = table[k], table[k - 1], table[max(k - 2, 0)]
        back, gain = beta[k - 1] if k > 1 else 0.0, 1 / beta[k]
        for i in range(len(x)):
            new[i] = (x[i] * last[i] - back * before[i]) * gain
    return table


@kernel
def rotation_table(cos: Array, sin: Array, count: int) -> Array:
    """1, sqrt(2) cos(a), sqrt(2) sin(a), sqrt(2) cos(2a), ..., as (count or count + 1, len(a))."""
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
def legendre_times(series: Array, labels: Array, frame: Array, start: int, stop: int) -> Array:
    """The sum of series[k] P_k(s), times the functions in `frame`, on the degrees start to stop.

    P_k is the Legendre polynomial with P_k(1) = 1. This is Clenshaw's recurrence, with the
    tridiagonal matrix of multiplication by s in the place of s.
    """
    rows, columns = stop - start, frame.shape[1]
    beta = np.zeros(rows + 1)
    for i in range(1, rows):
        beta[i] = (start + i) / np.sqrt(4.0 * (start + i) ** 2 - 1)
    last, before = np.zeros((rows, columns)), np.zeros((rows, columns))
    for k in range(len(series) - 1, -1, -1):
        gain, back = (2 * k + 1) / (k + 1), (k + 1) / (k + 2)
        for i in range(rows if k < len(series) - 1 else 0):
            below, above = max(i - 1, 0), min(i + 1, rows - 1)
            for j in range(columns):
                moved = beta[i] * last[below, j] + beta[i + 1] * last[above, j]
                before[i, j] = gain * moved - back * before[i, j]
        for n in range(min(len(labels), len(frame))):
            i = int(labels[n]) - start
            for j in range(columns if 0 <= i < rows else 0):
                before[i, j] += series[k] * frame[n, j]
        last, before = before, last
    return last
