"""The Lyapunov equation of a linear control system."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Network,
    Tree,
    real_array,
    tensor_from_network,
)
from adaptens.toolkit.provisional import real_sparse


def lyapunov(A: Any, B: Any, E: Any = None) -> tuple[at.Operator, at.RightHandSide]:
    """A X E^T + E X A^T + B B^T = 0, for the Gramian X of the stable system E x' = A x + B u.

    The two variables are the row and the column of X, and the bound is in the Frobenius norm.

    Args:
        A: A square matrix, dense or sparse.
        B: A vector, or a matrix with one column for each input.
        E: The mass matrix; by default the identity.
    """
    A = _square("A", A)
    size = A.shape[0]
    basis = at.basis("finite", size=size)
    stiffness = at.factor("matrix", basis, matrix=-A)
    if E is None:
        operator = at.kronsum([stiffness, stiffness])
    elif (E := _square("E", E)).shape != A.shape:
        raise ArgumentError(f"E has the shape {E.shape}, but must have that of A, {A.shape}")
    else:
        mass = at.factor("matrix", basis, matrix=E)
        operator = at.kron([stiffness, mass]) + at.kron([mass, stiffness])
    inputs = _inputs(B, size)
    if A.diagonal().min() > 0 and (E is None or E.diagonal().min() > 0):
        warnings.warn(
            "A has a positive diagonal, so the system seems unstable, and X is then no Gramian: "
            "for a stiffness matrix K, pass A=-K",
            stacklevel=2,
        )
    network = Network(Tree.linear(2), [inputs, inputs, np.eye(inputs.shape[1])[:, :, None]])
    return operator, tensor_from_network(
        [basis] * 2, [basis.first(size)] * 2, network, at.format("ht")
    )


def _square(name: str, given: Any) -> Any:
    """A float array, or a sparse matrix with float entries."""
    if isinstance(given, str | dict):
        raise ArgumentTypeError(
            f"{name} must be a matrix, not a {type(given).__name__}: read it with "
            f'scipy.io.mmread(path) or scipy.io.loadmat(path)["{name}"]'
        )
    matrix = given if hasattr(given, "tocsr") else real_array(name, given)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ArgumentError(f"{name} must be a square matrix, but its shape is {matrix.shape}")
    return matrix if isinstance(matrix, np.ndarray) else real_sparse(name, matrix)


def _inputs(given: Any, size: int) -> Any:
    """B, with the shape (size, inputs)."""
    if hasattr(given, "toarray"):
        given = (real_sparse("B", given) if len(given.shape) == 2 else given).toarray()
    inputs = real_array("B", given)
    inputs = inputs[:, None] if inputs.ndim == 1 else inputs
    if inputs.ndim != 2 or len(inputs) != size or not inputs.size:
        hint = (
            "; for an output matrix C, pass A.T, C.T and E.T" if inputs.shape[1:] == (size,) else ""
        )
        raise ArgumentError(
            f"B must have {size} rows, as A has, and at least one column, but its shape is "
            f"{inputs.shape}{hint}"
        )
    return inputs
