"""One step of the sweep from the root down: the spectra of a core's two children.

The core, (r, r1, r2), is rotated to its node's singular vectors and weighted with its singular
values. Its unfolding along the axis of either child then has that child's singular values and left
singular vectors. `descent` describes how a spectrum is stored.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers
from adaptens.toolkit.provisional import kernel_part

from .blas import AS_IS, TRANSPOSED, clear, copy, dot, multiply, scale
from .slots import AT, LEFT, N1, N2, RANK, RIGHT
from .svd import gram_error, gram_spectrum, sort_spectrum, spectrum

_LARGE_CORE = 6000  # entries, below which shortcuts save little


@kernel_part
def split(
    table: Integers,
    slot: int,
    cores: Array,
    spectra: Array,
    spectrum_at: int,
    to: int,
    allowance: float,
) -> float:
    """Write the children's spectra to spectra[to:], from the slot's own at spectra[spectrum_at:].

    For a large core it takes two shortcuts, as far as `allowance` pays for them: it goes through
    Gram matrices, and it leaves out the slot's smallest singular values. Returns the *loss*: how
    far, in the trace norm, that may move the Gram matrix at any node below. The squared error of a
    truncation there may exceed what the spectrum shows by as much.
    """
    r1, r2, r = table[slot, N1], table[slot, N2], table[slot, RANK]
    k, n = r, r1 * r2
    allowance = allowance if r * n >= _LARGE_CORE else 0.0
    gram_loss = max(gram_error(r1, r * r2), gram_error(r2, r * r1))
    by_gram = gram_loss <= allowance
    loss = gram_loss if by_gram else 0.0
    while k > 1 and loss + spectra[spectrum_at + k - 1] * spectra[spectrum_at + k - 1] <= allowance:
        k -= 1
        loss += spectra[spectrum_at + k] * spectra[spectrum_at + k]
    weighted, unfolded = np.empty(k * n), np.empty(k * n)
    rotation, core = (spectra, spectrum_at + r, r), (cores, table[slot, AT], n)
    multiply((k, r, n), 1.0, rotation, AS_IS, core, AS_IS, 0.0, (weighted, 0, n))
    for j in range(k):
        scale(n, spectra[spectrum_at + j], weighted, j * n)
        for a in range(r1):
            copy(r2, weighted, j * n + a * r2, unfolded, (a * k + j) * r2)
    if not (by_gram and gram_spectrum(r1, k * r2, unfolded, spectra, to)):
        spectrum(r1, k * r2, unfolded, spectra, to)
    for j in range(k):
        for b in range(r2):
            for a in range(r1):
                unfolded[np.uint64((b * k + j) * r1 + a)] = weighted[np.uint64(j * n + a * r2 + b)]
    if not (by_gram and gram_spectrum(r2, k * r1, unfolded, spectra, to + r1 + r1 * r1)):
        spectrum(r2, k * r1, unfolded, spectra, to + r1 + r1 * r1)
    return loss


@kernel_part
def split_root(table: Integers, cores: Array, spectra: Array, first: int, rounding: float) -> float:
    """Write the spectra of the root's two children to spectra[first:].

    They are the two sides of one SVD of the root's matrix M. Their vectors are paired even where
    singular values repeat, so that both sides drop the same part of M.

    If the children share a slot and M is symmetric up to `rounding`, both get its eigenvectors, and
    the norm of M - M^T is returned. Otherwise the result is -1.
    """
    root = len(table) - 1
    r1, r2, at = table[root, N1], table[root, N2], table[root, AT]
    second, matrix = first + r1 + r1 * r1, np.empty(r1 * r2)
    norm, asymmetry = math.sqrt(dot(r1 * r2, cores, at, cores, at)), math.inf
    if table[root, LEFT] == table[root, RIGHT]:
        square = 0.0
        for a in range(r1):
            for b in range(a):
                difference = cores[at + a * r1 + b] - cores[at + b * r1 + a]
                square += difference * difference
        asymmetry = math.sqrt(2 * square)
    symmetric = asymmetry <= rounding
    copy(r1 * r2, cores, at, matrix, 0)
    for a in range(r1 if symmetric else 0):
        matrix[a * r1 + a] += 1.5 * norm  # now definite, so singular vectors are eigenvectors
    spectrum(r1, r2, matrix, spectra, first)
    rotation = (spectra, first + r1, r1)
    core = (cores, at, r2)
    multiply((r2, r1, r1), 1.0, core, TRANSPOSED, rotation, TRANSPOSED, 0.0, (matrix, 0, r1))
    if symmetric:
        for i in range(r1):
            square = 0.0
            for b in range(r1):
                square += matrix[b * r1 + i] * matrix[b * r1 + i]
            spectra[first + i] = math.sqrt(square)
        sort_spectrum(r1, spectra, first)
        copy(r1 + r1 * r1, spectra, first, spectra, second)
        return asymmetry
    for b in range(r2):
        for i in range(r1):
            matrix[b * r1 + i] *= 1 - 0.9 * i / r1  # parts equal values, and keeps their order
    spectrum(r2, r1, matrix, spectra, second)
    clear(r2, spectra, second)
    copy(min(r1, r2), spectra, first, spectra, second)
    return -1.0
