"""A QR factorisation that finds the numerical rank, and spends its time in matrix products.

It repeats Cholesky QR with pivoting (Fukaya, Nakatsukasa and Yamamoto, 2024). A round forms the
Gram matrix of the vectors that are not yet orthonormal, runs a pivoted Cholesky factorisation as
far as that matrix can be trusted, and applies the inverse of the triangular factor to the vectors.
Gram matrices only choose these triangular steps, and each step is applied to the vectors
themselves, so the result is as accurate as Householder's. A round resolves lengths down to
1e-5 of the vectors that it starts from.

The `count` vectors, each of length n, are the rows of a matrix at w[at]. Three (count, count)
matrices go with them:

- r_factor[i, j] is the coefficient of the present vector i in the given vector j.
- steps[p, i] is the coefficient of the orthonormal vector p in the present vector i: this round's
  triangular factor.
- Row p of `inverse` writes the new orthonormal vector p in the present vectors, each taken at
length 1.
  Its l1 norm, the *growth*, tells by how much the step magnifies rounding in that vector.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import ArgumentError, Array
from adaptens.toolkit.provisional import kernel_part

from .blas import (
    AS_IS,
    TRANSPOSED,
    Matrix,
    add,
    clear,
    copy,
    dot,
    gram_matrix,
    multiply,
    power_of_two,
    scale,
    set_identity,
    swap,
)

# With this many times more vectors than entries, the coordinate vectors serve as the basis. Such
# vectors seldom have a lower rank, and their Gram matrix would be larger than they are.
WIDE = 4
# The least share of a squared length that is taken from a Gram matrix. Its rounding is 1e-16, so
# six digits of that share are right.
_RESOLVED = 1e-10
# A vector of at most this growth is finished. It is orthonormal to about 3^2 roundings, and a lower
# limit would only cost further rounds.
_FINISHED_GROWTH = 3.0
# Rounding in a Gram matrix grows with the square of the growth, so beyond this it tells little.
_MOST_GROWTH = 1e6
_GRAM_ROUNDING = 1e-15  # of an entry of the Gram matrix of vectors of length 1
_MAX_ROUNDS = 1000  # only a guard against an endless loop
_CACHED = 2**15  # floats in a strip of the vectors that stays in the cache through all its passes
_NARROWEST_STRIP = 256  # entries; a narrower strip would not pay for its calls of BLAS

# The columns of `state`, which has a row for each vector.
_SQUARE = 0  # its squared length
_RESIDUAL = 1  # the squared length of its part orthogonal to the orthonormal vectors chosen so far
# The square of its largest coefficient in a given vector, over that one's length. So weight times
# residual is the largest squared relative error that dropping it causes in a given vector.
_WEIGHT = 2
_GRAM_ROW = 3  # its row of the Gram matrix, which exchanges leave in place


@kernel_part
def orthonormalise(
    count: int, n: int, w: Array, at: int, out: Array, to: int, tol: float, basis: bool
) -> int:
    """Factorise the `count` vectors of length n at w[at], in place; returns their rank k >= 1.

    On entry, out[to:] holds an exponent e[j] for each vector, which stands for 2^e[j] w[j]. On
    return, the first k vectors are orthonormal, and out[to:] holds new exponents followed by a
    matrix T, (count, k). Vector j is then 2^e[j] T[j] @ w[:k], up to `tol` times its own length.
    Rows of T have a length near 1, or e = -inf. Without `basis`, w is left undefined.
    """
    lengths = np.empty(count)
    for j in range(count):
        lengths[j] = _safe_length(n, w, at + j * n, out, to + j)
    if count > WIDE * n:
        rank = n
        copy(count * n, w, at, out, to + count)
        set_identity(n, w, at)
    else:
        r_factor = np.empty(count * count)
        set_identity(count, r_factor, 0)
        rank = _iterate(count, n, w, at, r_factor, lengths, tol, basis)
        if rank == 0:
            rank = 1
            clear(n, w, at)
            w[at] = 1.0
        for j in range(count):
            for i in range(rank):
                out[to + count + j * rank + i] = r_factor[i * count + j]
    for j in range(count):
        shift = math.frexp(lengths[j])[1]
        factor = power_of_two(float(-shift)) if lengths[j] else 0.0
        scale(rank, factor, out, to + count + j * rank)
        out[to + j] += shift if lengths[j] else -math.inf
    return rank


@kernel_part(_nrt=False)
def _safe_length(n: int, w: Array, at: int, exponents: Array, to: int) -> float:
    """The length of a vector, once it is scaled so that squares stay in range."""
    square = dot(n, w, at, w, at)
    if not 1e-100 < square < 1e100:
        largest = 0.0
        for i in range(at, at + n):
            if not abs(w[i]) < math.inf:
                raise ArgumentError("a tensor holds NaN or inf: every entry must be finite")
            largest = max(largest, abs(w[i]))
        shift = math.frexp(largest)[1]
        for i in range(at, at + n):
            w[i] = math.ldexp(w[i], -shift)
        exponents[to] += shift
        square = dot(n, w, at, w, at)
    return math.sqrt(square)


@kernel_part
def _iterate(
    count: int, n: int, w: Array, at: int, r_factor: Array, lengths: Array, tol: float, basis: bool
) -> int:
    """Run rounds until every vector is orthonormal or dropped, and return the rank.

    Vectors before `done` are orthonormal, and those from `live` on have been dropped. Within a
    round, those before `chosen` have been pivots, and those before `finished` need no other round.
    """
    gram, steps = np.empty(count * count), np.empty(count * count)
    state = np.empty((count, 4))
    inverse, growth = np.empty(count * count), np.empty(count)
    done, live = 0, count
    for _ in range(_MAX_ROUNDS):
        if done == live:
            return done
        remaining = live - done
        pending, step_block = (w, at + done * n, n), (steps, done, count)
        gram_matrix(remaining, n, pending, (gram, 0, count))
        for i in range(done, live):
            weight = 0.0
            for j in range(count):
                if lengths[j] and abs(r_factor[i * count + j]) > weight * lengths[j]:
                    weight = abs(r_factor[i * count + j]) / lengths[j]
            state[i, _SQUARE], state[i, _WEIGHT] = gram[(i - done) * (count + 1)], weight * weight
            state[i, _GRAM_ROW] = i - done
        # Project out the orthonormal vectors, in the Gram matrix alone.
        if done:
            multiply(
                (done, n, remaining), 1.0, (w, at, n), AS_IS, pending, TRANSPOSED, 0.0, step_block
            )
            shape = (remaining, done, remaining)
            multiply(shape, -1.0, step_block, TRANSPOSED, step_block, AS_IS, 1.0, (gram, 0, count))
        for i in range(done, live):
            state[i, _RESIDUAL] = gram[(i - done) * (count + 1)]

        # The pivoted Cholesky factorisation.
        chosen = finished = done
        while chosen < min(live, n):
            pivot = _pivot(state, chosen, live, tol)
            if pivot < 0:
                break
            _exchange(chosen, pivot, chosen, n, w, at, r_factor, steps, state)
            growth[chosen] = _inverse_row(done, chosen, steps, state, inverse)
            if growth[chosen] > _MOST_GROWTH:  # pivots alone may hide this, as in Kahan's matrix
                break
            _cholesky_row(done, chosen, live, gram, steps, state)
            if finished == chosen and growth[chosen] <= _FINISHED_GROWTH:
                finished += 1
            chosen += 1

        # Update r_factor to steps @ r_factor, with `gram` as scratch.
        old = (r_factor, done * count, count)
        multiply(
            (chosen, remaining, count), 1.0, step_block, AS_IS, old, AS_IS, 0.0, (gram, 0, count)
        )
        add(done * count, 1.0, gram, 0, r_factor, 0)
        copy((chosen - done) * count, gram, done * count, r_factor, done * count)
        # A vector that was no pivot is dropped if its weighted residual is surely below `tol`.
        # Once n vectors are finished they span the space, and all others are dropped.
        kept = chosen
        for i in range(chosen, live if finished < n else chosen):
            # The residual combines the present vectors, with coefficients of this l1 norm. So
            # rounding in their Gram matrix moves its squared length by amplification^2 times as
            # much.
            amplification = 0.0
            for p in range(chosen):
                amplification += abs(steps[p * count + i]) * growth[p]
            uncertainty = max(
                _RESOLVED * state[i, _SQUARE], _GRAM_ROUNDING * amplification * amplification
            )
            if state[i, _WEIGHT] * (max(state[i, _RESIDUAL], 0.0) + uncertainty) > tol * tol:
                _exchange(kept, i, chosen, n, w, at, r_factor, steps, state)
                kept += 1
        if basis or finished < kept:
            _substitute(done, chosen, kept, n, w, at, steps, count)
        for i in range(done, finished):
            growth[i] = 1.0
        done, live = finished, kept
    raise ArithmeticError("the orthogonalisation of a tensor did not converge")


@kernel_part(_nrt=False)
def _pivot(state: Array, first: int, live: int, tol: float) -> int:
    """The vector of largest weighted residual, or -1 if that is below `tol` or unresolved."""
    best, largest = first, state[first, _RESIDUAL] * state[first, _WEIGHT]
    to_beat = 4 * largest if largest > tol * tol else largest  # an exchange must double the length
    for i in range(first + 1, live):
        if state[i, _RESIDUAL] * state[i, _WEIGHT] > to_beat:
            best, largest = i, state[i, _RESIDUAL] * state[i, _WEIGHT]
            to_beat = largest
    # `_iterate` drops a vector if its residual plus an uncertainty is below tol^2. The threshold
    # here lies a little lower, so that none is refused by both and stays for ever.
    resolved = state[best, _RESIDUAL] > _RESOLVED * state[best, _SQUARE]
    return best if resolved and largest > (1 - 2 * _RESOLVED) * tol * tol else -1


@kernel_part(_nrt=False)
def _exchange(
    i: int,
    j: int,
    rows: int,
    n: int,
    w: Array,
    at: int,
    r_factor: Array,
    steps: Array,
    state: Array,
) -> None:
    """Let two vectors change places, also in the first `rows` rows of `steps`."""
    if i != j:
        count = len(state)
        swap(n, w, at + i * n, at + j * n)
        swap(count, r_factor, i * count, j * count)
        for row in range(0, rows * count, count):
            steps[row + i], steps[row + j] = steps[row + j], steps[row + i]
        for column in range(4):
            state[i, column], state[j, column] = state[j, column], state[i, column]


@kernel_part(_nrt=False)
def _inverse_row(done: int, p: int, steps: Array, state: Array, inverse: Array) -> float:
    """Write orthonormal vector p in the present ones, taken at length 1; returns its growth."""
    count = len(state)
    row, root = p * count, math.sqrt(state[p, _RESIDUAL])
    for i in range(count):
        inverse[row + i] = -steps[i * count + p] if i < done else 0.0
    above, earlier = (steps, done * count + p, count), (inverse, done * count, count)
    multiply((1, p - done, p), -1.0, above, TRANSPOSED, earlier, AS_IS, 1.0, (inverse, row, count))
    inverse[row + p] = math.sqrt(state[p, _SQUARE])
    total = 0.0
    for i in range(row, row + p + 1):
        inverse[i] /= root
        total += abs(inverse[i])
    return total


@kernel_part(_nrt=False)
def _cholesky_row(done: int, p: int, live: int, gram: Array, steps: Array, state: Array) -> None:
    """steps[p, i] becomes the coefficient of orthonormal vector p in the pending vector i."""
    count = len(state)
    row, root = p * count, math.sqrt(state[p, _RESIDUAL])
    for i in range(done, live):
        steps[row + i] = (
            gram[int(state[p, _GRAM_ROW]) * count + int(state[i, _GRAM_ROW])] if i > p else 0.0
        )
    above, later = (steps, done * count + p, count), (steps, done * count + p + 1, count)
    shape = (1, p - done, live - p - 1)
    multiply(shape, -1.0, above, TRANSPOSED, later, AS_IS, 1.0, (steps, row + p + 1, count))
    steps[row + p] = root
    for i in range(p + 1, live):
        steps[row + i] /= root
        state[i, _RESIDUAL] -= steps[row + i] * steps[row + i]


@kernel_part(_nrt=False)
def _substitute(
    done: int, chosen: int, live: int, n: int, w: Array, at: int, steps: Array, count: int
) -> None:
    """Apply the inverse of the triangular step to the vectors, by forward substitution.

    It works on a strip of the entries at a time, which stays in the cache. After each vector, the
    last 1, 2, 4, ... vectors are taken out of as many following ones, so that most of the work is
    in products of matrices.
    """
    width = max(_CACHED // live, _NARROWEST_STRIP)
    for start in range(0, n, width):
        m, strip = min(width, n - start), (w, at + start, n)
        _subtract(0, done, live, m, strip, steps, count)
        for p in range(done, chosen):
            scale(m, 1.0 / steps[p * count + p], w, at + start + p * n)
            block = (p + 1 - done) & -(p + 1 - done)
            _subtract(p + 1 - block, p + 1, min(p + 1 + block, chosen), m, strip, steps, count)
        _subtract(done, chosen, live, m, strip, steps, count)


@kernel_part(_nrt=False)
def _subtract(
    first: int, middle: int, last: int, m: int, strip: Matrix, steps: Array, count: int
) -> None:
    """In m entries, take the multiples of the vectors first to middle out of those up to last."""
    w, at, n = strip
    if (middle - first) * (last - middle) > 4:  # fewer loops than this do not pay for BLAS
        block = (steps, first * count + middle, count)
        source, target = (w, at + first * n, n), (w, at + middle * n, n)
        shape = (last - middle, middle - first, m)
        multiply(shape, -1.0, block, TRANSPOSED, source, AS_IS, 1.0, target)
    else:
        for i in range(middle, last):
            for p in range(first, middle):
                add(m, -steps[p * count + i], w, at + p * n, w, at + i * n)
