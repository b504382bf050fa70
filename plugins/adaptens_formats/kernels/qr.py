"""A QR factorisation that finds the numerical rank, and spends its time in matrix products.

It repeats Cholesky QR with pivoting (Fukaya, Nakatsukasa and Yamamoto, 2024). Gram matrices only
choose the triangular steps, and each step is applied to the vectors themselves, so the result is
as accurate as Householder's. A round resolves five more digits.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import ArgumentError, Array

from .blas import (
    AS_IS,
    TRANSPOSED,
    Matrix,
    add,
    clear,
    copy,
    dot,
    gram_matrix,
    kernel_part,
    multiply,
    power_of_two,
    scale,
    set_identity,
    swap,
)

WIDE = 4  # with this many times more vectors than entries, the unit vectors serve as the basis
_RESOLVED = 1e-10  # the share of a squared length that a Gram matrix still tells reliably
_HARMLESS_GROWTH = 3.0  # of rounding errors in a step, after which a vector needs no other
_MOST_GROWTH = 1e6  # beyond which a Gram matrix tells nothing
_MAX_ROUNDS = 1000
_CACHED = 2**15  # floats in a strip of the vectors that stays in the cache through all its passes
_NARROWEST_STRIP = 256


@kernel_part
def orthonormalise(
    count: int, n: int, w: Array, at: int, out: Array, to: int, noise: float, basis: bool
) -> int:
    """Factorise the `count` vectors of length n at w[at], in place; returns their rank k >= 1.

    out[to:] holds an exponent e for each vector, and room for a matrix T, (count, k). Then
    2^e[j] w[j], as it was, is 2^e[j] T[j] @ w[:k], up to `noise` times its own length. Rows of
    T have a length near 1, or e = -inf. Without `basis`, w is left undefined.
    """
    lengths = np.empty(count)
    for j in range(count):
        lengths[j] = _safe_length(n, w, at + j * n, out, to + j)
    if count > WIDE * n:
        rank = n
        copy(count * n, w, at, out, to + count)
        set_identity(n, w, at)
    else:
        shares = np.empty(count * count)  # [i, j]: of the present vector i in the given vector j
        set_identity(count, shares, 0)
        rank = _iterate(count, n, w, at, shares, lengths, noise, basis)
        if rank == 0:
            rank = 1
            clear(n, w, at)
            w[at] = 1.0
        for j in range(count):
            for i in range(rank):
                out[to + count + j * rank + i] = shares[i * count + j]
    for j in range(count):
        shift = math.frexp(lengths[j])[1]
        factor = power_of_two(float(-shift)) if lengths[j] else 0.0
        scale(rank, factor, out, to + count + j * rank)
        out[to + j] += shift if lengths[j] else -math.inf
    return rank


@kernel_part
def _safe_length(n: int, w: Array, at: int, exponents: Array, to: int) -> float:
    """The length of a vector, once it is scaled so that squares stay in range."""
    square = dot(n, w, at, w, at)
    if not 1e-100 < square < 1e100:
        peak = 0.0
        for i in range(at, at + n):
            if not abs(w[i]) < math.inf:
                raise ArgumentError("a tensor holds NaN or inf: every entry must be finite")
            peak = max(peak, abs(w[i]))
        shift = math.frexp(peak)[1]
        for i in range(at, at + n):
            w[i] = math.ldexp(w[i], -shift)
        exponents[to] += shift
        square = dot(n, w, at, w, at)
    return math.sqrt(square)


@kernel_part
def _iterate(
    count: int, n: int, w: Array, at: int, shares: Array, lengths: Array, noise: float, basis: bool
) -> int:
    """Vectors before `done` are orthonormal; those from `live` on have been dropped."""
    gram, steps = np.empty(count * count), np.empty(count * count)
    # For each vector: its squared length, what is left of it, its squared weight, its row of gram.
    state = np.empty((count, 4))
    inverse, growth = np.empty(count * count), np.empty(count)
    done, live = 0, count
    for _ in range(_MAX_ROUNDS):
        if done == live:
            return done
        open_ = live - done
        pending, step = (w, at + done * n, n), (steps, done, count)
        gram_matrix(open_, n, pending, (gram, 0, count))
        for i in range(done, live):
            weight = 0.0
            for j in range(count):
                if lengths[j] and abs(shares[i * count + j]) > weight * lengths[j]:
                    weight = abs(shares[i * count + j]) / lengths[j]
            state[i, 0], state[i, 2] = gram[(i - done) * (count + 1)], weight * weight
            state[i, 3] = i - done
        if done:
            multiply((done, n, open_), 1.0, (w, at, n), AS_IS, pending, TRANSPOSED, 0.0, step)
            multiply(
                (open_, done, open_), -1.0, step, TRANSPOSED, step, AS_IS, 1.0, (gram, 0, count)
            )
        for i in range(done, live):
            state[i, 1] = gram[(i - done) * (count + 1)]

        chosen = finished = done
        while chosen < min(live, n):
            pivot = _pivot(state, chosen, live, noise)
            if pivot < 0:
                break
            _exchange(chosen, pivot, chosen, n, w, at, shares, steps, state)
            growth[chosen] = _inverse_row(done, chosen, steps, state, inverse)
            if growth[chosen] > _MOST_GROWTH:  # pivots alone may hide this, as in Kahan's matrix
                break
            _cholesky_row(done, chosen, live, gram, steps, state)
            if finished == chosen and growth[chosen] <= _HARMLESS_GROWTH:
                finished += 1
            chosen += 1

        old = (shares, done * count, count)
        multiply((chosen, open_, count), 1.0, step, AS_IS, old, AS_IS, 0.0, (gram, 0, count))
        add(done * count, 1.0, gram, 0, shares, 0)
        copy((chosen - done) * count, gram, done * count, shares, done * count)
        kept = chosen
        for i in range(chosen, live if finished < n else chosen):
            reach = 0.0  # what is left is known to within rounding times the square of this
            for p in range(chosen):
                reach += abs(steps[p * count + i]) * growth[p]
            doubt = max(_RESOLVED * state[i, 0], 1e-15 * reach * reach)
            if state[i, 2] * (max(state[i, 1], 0.0) + doubt) > noise * noise:
                _exchange(kept, i, chosen, n, w, at, shares, steps, state)
                kept += 1
        if basis or finished < kept:
            _substitute(done, chosen, kept, n, w, at, steps, count)
        for i in range(done, finished):
            growth[i] = 1.0
        done, live = finished, kept
    raise ArithmeticError("the orthogonalisation of a tensor did not converge")


@kernel_part
def _pivot(state: Array, first: int, live: int, noise: float) -> int:
    """The vector of which most is left, or -1 if that is noise or cannot be told yet."""
    best, most = first, state[first, 1] * state[first, 2]
    bar = 4 * most if most > noise * noise else most  # an exchange must be worth its cost
    for i in range(first + 1, live):
        if state[i, 1] * state[i, 2] > bar:
            best, most = i, state[i, 1] * state[i, 2]
            bar = most
    # Just below what may be dropped, so that every vector is taken or dropped in the end.
    told = state[best, 1] > _RESOLVED * state[best, 0]
    return best if told and most > (1 - 2 * _RESOLVED) * noise * noise else -1


@kernel_part
def _exchange(
    i: int, j: int, rows: int, n: int, w: Array, at: int, shares: Array, steps: Array, state: Array
) -> None:
    """Let two vectors change places, also in the first `rows` rows of `steps`."""
    if i != j:
        count = len(state)
        swap(n, w, at + i * n, at + j * n)
        swap(count, shares, i * count, j * count)
        for row in range(0, rows * count, count):
            steps[row + i], steps[row + j] = steps[row + j], steps[row + i]
        for column in range(4):
            state[i, column], state[j, column] = state[j, column], state[i, column]


@kernel_part
def _inverse_row(done: int, p: int, steps: Array, state: Array, inverse: Array) -> float:
    """Write the new unit vector p in the present ones, taken at length 1; returns the l1 norm."""
    count = len(state)
    row, root = p * count, math.sqrt(state[p, 1])
    for i in range(count):
        inverse[row + i] = -steps[i * count + p] if i < done else 0.0
    above, earlier = (steps, done * count + p, count), (inverse, done * count, count)
    multiply((1, p - done, p), -1.0, above, TRANSPOSED, earlier, AS_IS, 1.0, (inverse, row, count))
    inverse[row + p] = math.sqrt(state[p, 0])
    total = 0.0
    for i in range(row, row + p + 1):
        inverse[i] /= root
        total += abs(inverse[i])
    return total


@kernel_part
def _cholesky_row(done: int, p: int, live: int, gram: Array, steps: Array, state: Array) -> None:
    """steps[p, i] becomes the share of the new unit vector p in the pending vector i."""
    count = len(state)
    row, root = p * count, math.sqrt(state[p, 1])
    for i in range(done, live):
        steps[row + i] = gram[int(state[p, 3]) * count + int(state[i, 3])] if i > p else 0.0
    above, rest = (steps, done * count + p, count), (steps, done * count + p + 1, count)
    shape = (1, p - done, live - p - 1)
    multiply(shape, -1.0, above, TRANSPOSED, rest, AS_IS, 1.0, (steps, row + p + 1, count))
    steps[row + p] = root
    for i in range(p + 1, live):
        steps[row + i] /= root
        state[i, 1] -= steps[row + i] * steps[row + i]


@kernel_part
def _substitute(
    done: int, chosen: int, live: int, n: int, w: Array, at: int, steps: Array, count: int
) -> None:
    """Apply the inverse of the triangular step to the vectors, in blocks that double in size."""
    width = max(_CACHED // live, _NARROWEST_STRIP)
    for start in range(0, n, width):
        m, strip = min(width, n - start), (w, at + start, n)
        _subtract(0, done, live, m, strip, steps, count)
        for p in range(done, chosen):
            scale(m, 1.0 / steps[p * count + p], w, at + start + p * n)
            block = (p + 1 - done) & -(p + 1 - done)
            _subtract(p + 1 - block, p + 1, min(p + 1 + block, chosen), m, strip, steps, count)
        _subtract(done, chosen, live, m, strip, steps, count)


@kernel_part
def _subtract(
    first: int, middle: int, last: int, m: int, strip: Matrix, steps: Array, count: int
) -> None:
    """In m entries, take the shares of the vectors first to middle out of those up to last."""
    w, at, n = strip
    if (middle - first) * (last - middle) > 4:
        shares = (steps, first * count + middle, count)
        source, target = (w, at + first * n, n), (w, at + middle * n, n)
        shape = (last - middle, middle - first, m)
        multiply(shape, -1.0, shares, TRANSPOSED, source, AS_IS, 1.0, target)
    else:
        for i in range(middle, last):
            for p in range(first, middle):
                add(m, -steps[p * count + i], w, at + p * n, w, at + i * n)
