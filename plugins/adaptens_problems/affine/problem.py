"""Matrices that depend affinely on random parameters, from any finite element code."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from typing import Any

import adaptens as at
from adaptens.toolkit import UserFunction
from adaptens.toolkit.provisional import Parameter, operator

from .arguments import checked_load, checked_matrices
from .dirichlet import LiftedLoad, dirichlet_values, without_dirichlet_rows
from .load import affine_load
from .parameters import checked_bases, one_for_each, parameter_of


def affine(
    matrices: Any,
    load: Any,
    intervals: Any = None,
    distributions: Any = None,
    coefficients: Any = None,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
) -> tuple[at.Operator, at.RightHandSide]:
    """(A0 + sum of theta_j(y_j) A_j) u = b, for independent random parameters y_j.

    Variable 0 is the node's number, and variable j is y_j. The bound is against this discrete
    problem. Its norm is the energy norm of the matrix's symmetric part, with each theta_j at the
    middle of its range.

    Args:
        matrices: [A0, ..., Am], sparse or dense. The symmetric part of their sum must be positive
            definite for all y. Dirichlet nodes may be identity rows, or have a penalty of 1e30.
        load: The vector b, or [b0, ..., bm] for b0 + sum of theta_j(y_j) b_j.
        intervals: For uniform parameters, a pair (low, high) for each, or one for all. The
            default is (-1, 1).
        distributions: In place of intervals, a frozen scipy.stats distribution for each
            parameter, or one for all.
        coefficients: A callable theta_j for each parameter, or one for all. None stands for y_j.
        breaks: The points where any of the coefficients is not smooth.
        derivative_bound: For each n >= 0, a bound of the n-th derivative of all coefficients.
    """
    given = checked_matrices(matrices)
    vectors, count = checked_load(load, given[0].shape[0], len(given)), len(given) - 1
    laws = None if distributions is None else one_for_each("distributions", distributions, count)
    bases = checked_bases(intervals, laws, count)
    thetas = one_for_each("coefficients", coefficients, count)
    promises = {"breaks": UserFunction(0.0, breaks).breaks, "derivative_bound": derivative_bound}
    known: dict[tuple[at.Basis, int], Parameter] = {}
    for j, (basis, theta) in enumerate(zip(bases, thetas, strict=True)):
        if (basis, id(theta)) not in known:
            name, law = f"coefficients[{j}]", laws and laws[j]
            known[basis, id(theta)] = parameter_of(name, basis, law, theta, promises)
    parameters = [known[basis, id(theta)] for basis, theta in zip(bases, thetas, strict=True)]
    parts, rewritten, key = [vectors], None, uuid.uuid4().bytes
    if fixed := dirichlet_values(given, vectors, parameters):
        given, parts, gain = without_dirichlet_rows(given, vectors, parameters, fixed)
        rewritten = {"nodes": tuple(fixed), "gain": gain, "key": key}
        rewritten["is_homogeneous"] = not any(fixed.values())
    A = operator("affine_matrices", matrices=given, parameters=parameters, rewritten=rewritten)
    first, *roundings = (affine_load(part, A.bases, thetas, promises) for part in parts)
    f = sum(roundings, first)
    return A, LiftedLoad(f, key) if fixed else f
