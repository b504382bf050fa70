"""Vector and matrix products for kernels: plain loops when tiny, and SciPy's BLAS otherwise."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from llvmlite import binding, ir
from numba import config, from_dtype, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from adaptens.toolkit import Array
from adaptens.toolkit.provisional import kernel_part

_TINY_PRODUCT = 100  # multiplications, below which calling BLAS costs more than it saves
_SYMMETRIC_ROWS = 32  # from here on, computing half of a Gram matrix is faster
_POWERS = np.array([2.0**exponent for exponent in range(-1074, 1024)])

_BUILD = scipy.__config__.CONFIG.get("Build Dependencies", {}).get("blas", {})
FortranInteger = np.int64 if _BUILD.get("cython blas ilp64") else np.int32
"""The integers of SciPy's BLAS and LAPACK. The key of a kernel's cache includes their width."""

# Cached kernels refer to these by name, as an address is valid in one process only.
for _routine in ("dgemm", "dsyrk", "dgesdd", "dgesvd", "dsyevd"):
    _library = "blas" if _routine in ("dgemm", "dsyrk") else "lapack"
    _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _routine)
    binding.add_symbol(f"adaptens_{_routine}", _address)


# For parts that allocate nothing, and whose sums may be reordered to vectorise.
_kernel_loop = kernel_part(fastmath={"reassoc", "contract"}, _nrt=False)


def _fortran(_: Any, name: Any, arguments: Any) -> Any:
    """fortran(name, arguments): all go by reference; an array stands for its first entry."""
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                if isinstance(kind, types.Integer) and kind != types.uint8:  # that is a letter
                    value = context.cast(builder, value, kind, from_dtype(np.dtype(FortranInteger)))
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        symbol = f"adaptens_{name.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), pointers)

    return types.none(name, arguments), generate


def _interpreted_fortran(name: str, arguments: tuple[Any, ...]) -> None:
    """The same call from Python, for NUMBA_DISABLE_JIT."""
    arrays = [
        np.asarray(value, FortranInteger if _is_count(value) else None) for value in arguments
    ]
    shape = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
    shape(binding.address_of_symbol(f"adaptens_{name}"))(*(array.ctypes.data for array in arrays))


def _is_count(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, np.uint8)


fortran: Callable[[str, tuple[Any, ...]], None] = (
    _interpreted_fortran if config.DISABLE_JIT else intrinsic(prefer_literal=True)(_fortran)
)

AS_IS, TRANSPOSED = np.uint8(ord("N")), np.uint8(ord("T"))
UPPER = np.uint8(ord("U"))


@_kernel_loop
def power_of_two(exponent: float) -> float:
    """2^exponent for a whole exponent below 1024; zero for -inf and NaN."""
    return float(_POWERS[int(exponent) + 1074]) if exponent >= -1074 else 0.0


# Unsigned positions spare the test for negative ones, which would keep a loop from vectorising.


@_kernel_loop
def dot(n: int, x: Array, i: int, y: Array, j: int) -> float:
    """x[i : i + n] @ y[j : j + n]."""
    total = 0.0
    for k in range(n):
        total += x[np.uint64(i + k)] * y[np.uint64(j + k)]
    return total


@_kernel_loop
def add(n: int, weight: float, x: Array, i: int, y: Array, j: int) -> None:
    """y[j : j + n] += weight * x[i : i + n]."""
    for k in range(n):
        y[np.uint64(j + k)] += weight * x[np.uint64(i + k)]


@_kernel_loop
def copy(n: int, x: Array, i: int, y: Array, j: int) -> None:
    """y[j : j + n] = x[i : i + n]. Within one array, j must not exceed i."""
    for k in range(n):
        y[np.uint64(j + k)] = x[np.uint64(i + k)]


@_kernel_loop
def scale(n: int, weight: float, x: Array, i: int) -> None:
    """x[i : i + n] *= weight."""
    for k in range(n):
        x[np.uint64(i + k)] *= weight


@_kernel_loop
def clear(n: int, x: Array, i: int) -> None:
    """x[i : i + n] = 0."""
    for k in range(n):
        x[np.uint64(i + k)] = 0.0


@_kernel_loop
def set_identity(n: int, x: Array, i: int) -> None:
    """The (n, n) matrix at x[i] becomes the identity."""
    for k in range(n * n):
        x[np.uint64(i + k)] = 0.0
    for k in range(n):
        x[np.uint64(i + k * n + k)] = 1.0


@_kernel_loop
def swap(n: int, x: Array, i: int, j: int) -> None:
    """Exchange x[i : i + n] and x[j : j + n]."""
    for k in range(n):
        first, second = np.uint64(i + k), np.uint64(j + k)
        x[first], x[second] = x[second], x[first]


Matrix = tuple[Array, int, int]
"""A flat array, the position of the first entry, and the distance between rows."""


@_kernel_loop
def multiply(
    shape: tuple[int, int, int],
    weight: float,
    left: Matrix,
    left_form: np.uint8,
    right: Matrix,
    right_form: np.uint8,
    keep: float,
    out: Matrix,
) -> None:
    """out = keep * out + weight * left @ right, where `shape` is (rows, summed, columns)."""
    m, k, n = shape
    (a, a0, lda), (b, b0, ldb), (c, c0, ldc) = left, right, out
    a_row, a_step = (lda, 1) if left_form == AS_IS else (1, lda)
    b_step, b_column = (ldb, 1) if right_form == AS_IS else (1, ldb)
    if m * n * k > _TINY_PRODUCT:
        # Read only so that a run with bounds checks sees what BLAS will touch.
        _ = a[a0 + (m - 1) * a_row + (k - 1) * a_step], c[c0 + (m - 1) * ldc + n - 1]
        _ = b[b0 + (k - 1) * b_step + (n - 1) * b_column]
        # Fortran sees each matrix transposed, so the factors change places.
        fortran(
            "dgemm",
            (right_form, left_form, n, m, k, weight, b[b0:], ldb, a[a0:], lda, keep, c[c0:], ldc),
        )
        return
    for i in range(m):
        for j in range(n):
            p, q, total = a0 + i * a_row, b0 + j * b_column, 0.0
            while p < a0 + i * a_row + k * a_step:
                total += a[np.uint64(p)] * b[np.uint64(q)]
                p, q = p + a_step, q + b_step
            at = np.uint64(c0 + i * ldc + j)
            c[at] = weight * total + (keep * c[at] if keep else 0.0)


@_kernel_loop
def gram_matrix(m: int, n: int, rows: Matrix, out: Matrix) -> None:
    """out = rows @ rows.T, where `rows` is (m, n)."""
    if m < _SYMMETRIC_ROWS:
        multiply((m, n, m), 1.0, rows, AS_IS, rows, TRANSPOSED, 0.0, out)
        return
    (a, a0, lda), (c, c0, ldc) = rows, out
    _ = a[a0 + (m - 1) * lda + n - 1], c[c0 + (m - 1) * ldc + m - 1]  # for bounds checks
    fortran("dsyrk", (UPPER, TRANSPOSED, m, n, 1.0, a[a0:], lda, 0.0, c[c0:], ldc))
    for i in range(m):
        for j in range(i):
            c[np.uint64(c0 + j * ldc + i)] = c[np.uint64(c0 + i * ldc + j)]


@_kernel_loop
def used_columns(m: int, n: int, x: Array, i: int) -> int:
    """How many columns of the (m, n) matrix at x[i] are left without its last zero ones; >= 1."""
    for column in range(n - 1, 0, -1):
        for row in range(m):
            if x[np.uint64(i + row * n + column)] != 0:
                return column + 1
    return 1
