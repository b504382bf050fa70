"""Back substitution for a sum of Kronecker products of upper triangular matrices.

It is Bartels and Stewart's last stage, for three axes and any number of terms. The matrices are
complex, as their Schur forms are. Entries below their diagonals are not read.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from adaptens.toolkit import Array, Integers, kernel

Complex = NDArray[np.complex128]


@kernel(inline="always")
def _add(weight: complex, source: Complex, target: Complex, count: int) -> None:
    """Add weight times the first entries of one vector to another. Zeros cost nothing."""
    if weight != 0:
        for k in range(count):
            target[k] += weight * source[k]


@kernel(fastmath={"contract"})
def back_substitute(
    x: Complex,
    first: Complex,
    second: Complex,
    third: Complex,
    terms: Integers,
    weights: Array,
    reciprocals: Complex,
) -> None:
    """Overwrite x, (p, q, r), with the solution for the right-hand side that it holds.

    With (a, b, c) = terms[t], term t is weights[t] * first[a] x second[b] x third[c].T. The third
    matrices come transposed, so that their columns are contiguous. `reciprocals`, (p, q, r), are
    those of the sum's diagonal.
    """
    p, q, r = x.shape
    fibre = np.zeros((len(third), r), dtype=np.complex128)  # third[c].T @ x[i, j]
    plane = np.zeros((len(first), q, r), dtype=np.complex128)  # what first[a] multiplies in x[i]
    on_fibre = np.zeros(len(third), dtype=np.complex128)  # the weight of third[c] in fibre (i, j)
    for i in range(p - 1, -1, -1):
        plane[:] = 0
        for j in range(q - 1, -1, -1):
            fibre[:], on_fibre[:] = 0, 0
            for a in range(len(first)):
                _add(-first[a, i, i], plane[a, j], x[i, j], r)
            for t in range(len(terms)):
                a, b, c = terms[t, 0], terms[t, 1], terms[t, 2]
                on_fibre[c] += weights[t] * first[a, i, i] * second[b, j, j]
            for k in range(r - 1, -1, -1):
                for c in range(len(third)):
                    x[i, j, k] -= on_fibre[c] * fibre[c, k]
                x[i, j, k] *= reciprocals[i, j, k]
                for c in range(len(third)):
                    _add(x[i, j, k], third[c, k], fibre[c], k + 1)
            for t in range(len(terms)):
                a, b, c = terms[t, 0], terms[t, 1], terms[t, 2]
                for row in range(j + 1):
                    _add(weights[t] * second[b, row, j], fibre[c], plane[a, row], r)
        for a in range(len(first)):
            for row in range(i):
                _add(-first[a, row, i], plane[a].reshape(q * r), x[row].reshape(q * r), q * r)
