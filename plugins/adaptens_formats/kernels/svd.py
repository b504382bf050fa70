"""Singular values and left singular vectors of a small matrix x, (r, n), often with n >> r.

`spectrum` first reduces a wide matrix to at most r columns by QR, and then takes one-sided Jacobi
rotations for few rows and LAPACK for many. `gram_spectrum` goes through x x^T instead, which is
quicker but loses the singular values below the root of rounding.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array
from adaptens.toolkit.provisional import EPS, kernel_part

from .blas import (
    UPPER,
    FortranInteger,
    clear,
    dot,
    fortran,
    gram_matrix,
    power_of_two,
    scale,
    set_identity,
    swap,
)
from .qr import orthonormalise

_DIRECT = 4  # up to this many rows, a QR factorisation first does not pay
_JACOBI = 12  # up to this many rows, rotations beat LAPACK
_ROUNDING = 5e-16  # about two units in the last place; a smaller remainder or cosine is rounding
_MAX_SWEEPS = 60  # only a guard, as Jacobi's method converges quadratically
_ALL, _NONE, _VECTORS = np.uint8(ord("A")), np.uint8(ord("N")), np.uint8(ord("V"))


@kernel_part
def spectrum(r: int, n: int, x: Array, out: Array, to: int) -> None:
    """Write the *spectrum* of x, (r, n), to out[to:], and destroy x, whose norm is near 1 or less.

    That is r singular values, largest first, then an orthogonal (r, r) matrix whose rows are
    the left singular vectors.
    """
    if r > _JACOBI or (r > _DIRECT and n > r):
        triangle = np.empty(r + r * min(r, n))
        clear(r, triangle, 0)
        n = orthonormalise(r, n, x, 0, triangle, 0, _ROUNDING, False)
        for i in range(r):
            weight = power_of_two(triangle[i])
            for j in range(n):
                x[i * n + j] = weight * triangle[r + i * n + j]
    if r <= _JACOBI or not _lapack(r, n, x, out, to):
        _jacobi(r, n, x, out, to)


@kernel_part
def gram_spectrum(r: int, n: int, x: Array, out: Array, to: int) -> bool:
    """The spectrum from the Gram matrix, which is quicker and keeps x. False if LAPACK fails."""
    size, count = 2 * r * r + 70 * r, 3 + 5 * r
    work, integers = np.empty(size), np.empty(count + 1, FortranInteger)  # the status first
    s, u = out[to : to + r], out[to + r : to + r + r * r]
    gram_matrix(r, n, (x, 0, n), (out, to + r, r))
    scale(r * r, -1.0, out, to + r)  # so that the largest come first
    fortran("dsyevd", (_VECTORS, UPPER, r, u, r, s, work, size, integers[1:], count, integers))
    for i in range(r):
        s[i] = math.sqrt(max(-s[i], 0.0))
    return integers[0] == 0  # type: ignore[no-any-return]


@kernel_part
def gram_error(r: int, n: int) -> float:
    """A bound, in the trace norm, of how far the Gram matrix of `gram_spectrum` is from x's.

    An entry's n products err by at most n roundings, and the eigensolver by about r in each value.
    """
    return EPS * (math.sqrt(r) * n + 2.0 * r * r)


@kernel_part
def _lapack(r: int, n: int, x: Array, out: Array, to: int) -> bool:
    """Write the spectrum of x, with n <= r, and tell whether LAPACK converged.

    It tries the fast driver, then the slow one.
    """
    size = 4 * n * n + 140 * r
    a, vt, work = np.empty(r * n), np.empty(n * n), np.empty(size)
    integers = np.empty(8 * n + 1, FortranInteger)  # the status first
    s, u = out[to : to + r], out[to + r : to + r + r * r]
    for attempt in range(2):
        for i in range(r):
            s[i] = 0.0
            for j in range(n):
                a[j * r + i] = x[i * n + j]
        if attempt == 0:
            fortran(
                "dgesdd", (_ALL, r, n, a, r, s, u, r, vt, n, work, size, integers[1:], integers)
            )
        else:
            fortran("dgesvd", (_ALL, _NONE, r, n, a, r, s, u, r, vt, n, work, size, integers))
        if integers[0] == 0:
            return True
    return False


@kernel_part(_nrt=False)
def _jacobi(r: int, n: int, x: Array, out: Array, to: int) -> None:
    """Rotate pairs of rows until all are orthogonal. Their lengths are the singular values."""
    u = to + r
    set_identity(r, out, u)
    # A row this short is far below rounding, or its products would underflow.
    negligible = 1e-36 * dot(r * n, x, 0, x, 0) + 1e-140
    for _ in range(_MAX_SWEEPS):
        settled = True
        for i in range(r - 1):
            for j in range(i + 1, r):
                a = b = g = 0.0
                for k in range(n):
                    p, q = x[np.uint64(i * n + k)], x[np.uint64(j * n + k)]
                    a, b, g = a + p * p, b + q * q, g + p * q
                if min(a, b) > negligible and g * g > _ROUNDING**2 * a * b:
                    settled = False
                    gap = b - a
                    tangent = 2 * g / (gap + math.copysign(math.sqrt(gap * gap + 4 * g * g), gap))
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    _rotate(n, cosine, cosine * tangent, x, i * n, j * n)
                    _rotate(r, cosine, cosine * tangent, out, u + i * r, u + j * r)
        if settled:
            break
    for i in range(r):
        out[to + i] = math.sqrt(dot(n, x, i * n, x, i * n))
    sort_spectrum(r, out, to)


@kernel_part(_nrt=False)
def _rotate(n: int, cosine: float, sine: float, x: Array, i: int, j: int) -> None:
    for k in range(n):
        first, second = np.uint64(i + k), np.uint64(j + k)
        p, q = x[first], x[second]
        x[first], x[second] = cosine * p - sine * q, sine * p + cosine * q


@kernel_part(_nrt=False)
def sort_spectrum(r: int, out: Array, to: int) -> None:
    """Put the largest singular values first, with their vectors."""
    for i in range(r - 1):
        largest = i
        for j in range(i + 1, r):
            if out[to + j] > out[to + largest]:
                largest = j
        if largest != i:
            out[to + i], out[to + largest] = out[to + largest], out[to + i]
            swap(r, out, to + r + i * r, to + r + largest * r)
