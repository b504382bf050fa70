"""A log-normal coefficient in the matrices of any finite element code."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import adaptens as at
from adaptens.toolkit import ArgumentError, ArgumentTypeError, Array, integer, real_array
from adaptens.toolkit.provisional import Matrix, operator

from .affine.arguments import checked_load, square_matrix
from .limits import MAX_PARAMETERS

_LARGEST_MEAN, _LARGEST_DEVIATION = 200.0, 6.0  # of log a; beyond, its values leave the floats


def lognormal(
    assemble: Callable[[Array], Any], modes: Any, load: Any, mean: Any = 0.0
) -> tuple[at.Operator, at.RightHandSide]:
    """assemble(a) u = load, with a = exp(mean + y @ modes) and y standard normal.

    Variable 0 is the node's number, and variable j is y_j. The error is against this discrete
    problem, in the energy norm of the matrix at y = 0. It is estimated from direct solves.

    Args:
        assemble: A linear map from the values of a on the cells to a sparse matrix, without the
            Dirichlet nodes. It is also called with values that are not positive.
        modes: The modes of log a on the cells, (m, cells), each scaled by its standard deviation.
        load: A vector.
        mean: The mean of log a: a number, or one for each cell.
    """
    if not callable(assemble):
        raise ArgumentTypeError("assemble must be a callable from values on the cells to a matrix")
    modes, mean = real_array("modes", modes), real_array("mean", mean)
    if modes.ndim != 2 or not modes.size:
        raise ArgumentError(f"modes must have the shape (m, cells), not {modes.shape}")
    integer("the number of rows of modes, which is (m, cells),", len(modes), 1, MAX_PARAMETERS)
    if mean.shape not in ((), modes.shape[1:]):
        raise ArgumentError(
            f"mean must be a number, or have one value for each of the {modes.shape[1]} columns "
            f"of modes; but its shape is {mean.shape}"
        )
    if (
        np.abs(mean).max() > _LARGEST_MEAN
        or np.linalg.norm(modes, axis=0).max() > _LARGEST_DEVIATION
    ):
        raise ArgumentError(
            f"mean and modes describe log a, whose mean must stay within {_LARGEST_MEAN:g} and "
            f"whose standard deviation within {_LARGEST_DEVIATION:g}: scale them down"
        )
    checked, mean = partial(_assembled, assemble), np.broadcast_to(mean, modes.shape[1:])
    _require_linear(checked, np.exp(mean))
    A = operator("lognormal_matrices", assemble=checked, modes=modes, mean=mean)
    vector = checked_load(load, A.bases[0].size or 0, 1)[0]
    ones = [at.function(1.0, A.bases[1])] * len(modes)
    return A, at.outer([at.function(vector, A.bases[0]), *ones])


def _assembled(assemble: Callable[[Array], Any], values: Array) -> Matrix:
    try:
        matrix = assemble(values.copy())
    except (ValueError, IndexError, TypeError) as error:
        raise ArgumentError(
            f"assemble raised {error!r} for {len(values)} values of either sign: it must take one "
            "for each column of modes, whose shape is (m, cells)"
        ) from error
    return square_matrix("the result of assemble", matrix)


def _require_linear(assemble: Callable[[Array], Matrix], median: Array) -> None:
    a, b = median * np.random.default_rng(0).uniform(0.5, 2, (2, len(median)))
    first, second, mixed = assemble(a), assemble(b), assemble(a - 3 * b)
    # Far above the rounding of an assembly, even in single precision.
    if (abs(first - 3 * second - mixed).sum(axis=1) > 1e-5 * abs(second).sum(axis=1)).any():
        raise ArgumentError(
            "assemble must be linear in the values on the cells. Identity rows, penalties and "
            "harmonic means are not: return K[free][:, free] without the Dirichlet nodes, and give "
            "the load on the same nodes"
        )
