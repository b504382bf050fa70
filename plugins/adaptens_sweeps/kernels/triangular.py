"""Back substitution for a sum of Kronecker products of upper triangular matrices.

It is Bartels and Stewart's last stage, for three axes and any number of terms. The matrices are
complex, as their Schur forms are. The unknown has the shape (p, q, r). Its planes x[i] are found
from the last to the first, within each its fibres x[i, j], and within each its entries. Partial
products are kept for each distinct matrix, so that terms which share a matrix share the work.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from adaptens.toolkit import Array, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

Complex = NDArray[np.complex128]


@kernel_part(fastmath={"contract"}, forceinline=True, _nrt=False)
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

    `first`, `second` and `third` are stacks of matrices of the sizes p, q and r. With (a, b, c) =
    terms[t], term t is weights[t] * kron(first[a], second[b], third[c].T). The third matrices come
    transposed, so that columns are contiguous. So only their lower triangles are read, and only the
    upper ones of the others. `reciprocals`, (p, q, r), are those of the sum's diagonal, which the
    caller keeps away from zero.
    """
    p, q, r = x.shape
    # `fibre` and `plane` hold the parts of these products that come from the entries known so far.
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
                # Row j too, as the planes before i need all of `plane`.
                for row in range(j + 1):
                    _add(weights[t] * second[b, row, j], fibre[c], plane[a, row], r)
        for a in range(len(first)):
            for row in range(i):
                _add(-first[a, row, i], plane[a].reshape(q * r), x[row].reshape(q * r), q * r)
