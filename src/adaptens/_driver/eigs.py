"""`eigs`: checks its arguments, has the eigenproblem stated, and runs a method on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._errors import ArgumentError
from .._interfaces.eigenpairs import Eigenpairs
from .._interfaces.operator import Operator
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.conversion import zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._methods.eigen.problem import Eigenproblem
from .._methods.pencil import Pencil
from .._resources import public_call
from .eigen_run import EigenRun, pairs_without_bounds
from .options import checked_options
from .progress import announce
from .run import driven
from .spectral_statement import (
    balanced,
    blaming_late_modes,
    chain_format,
    checked_mass,
    equation_of,
    proved_mass,
    require_spectrum,
)

_MOST_PAIRS = 1000  # the ranks of a sweep grow in proportion to k, and its work as k^4


def eigs(
    A: Operator,
    k: int = 1,
    *,
    mass: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    format: Any = "ht",
    method: Any = "auto",
    coarsener: Any = "sort",
    x0: Tensor | Sequence[Tensor] | Eigenpairs | None = None,
    maxiter: int | None = None,
    max_rank: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> Eigenpairs:
    """The k lowest eigenpairs of a symmetric A, each with a bound of its value's error.

    The intervals always hold points of the spectrum. That none below was missed is proved only if
    `complete` is true. Limits and Ctrl-C act as in `solve`, which also explains the other options.

    Args:
        A: A symmetric operator that is bounded from below.
        k: The number of pairs. A multiple eigenvalue counts as often as it occurs.
        mass: M, for A v = value * M v: a positive definite operator, or a matrix for a finite
            variable 0. The vectors then have norm 1 in its inner product.
        rtol: Stop when each bound is at most this times the size of its value. With neither
            tolerance it is 1e-6; with one, the other is 0.
        atol: Stop when each bound is at most this. A value that is 0 needs it.
        format: "ht", "tt", "tucker", or an object. "ht" takes the tree that A suggests, or a train.
        method: "auto" or "sweep".
        x0: Up to k tensors, or an earlier result, to start from.
    """
    given = {**locals(), "x0": None}
    options = checked_options(given)
    with public_call():
        stepping = require_spectrum("eigs", A, options)
        count, guesses, M = _checked_count(k, A), _checked_guesses(x0, A), checked_mass(mass, A)
    tensor_format = chain_format(A, options, hinted=isinstance(format, str))

    def prepared() -> EigenRun:
        if not A.bounds().symmetric:
            raise ArgumentError(
                "A is not known to be symmetric, and eigs needs that: if it is so up to rounding, "
                "or if its symmetric part is what you want, pass (A + A.T) / 2, and leave out "
                "terms that are wholly skew"
            )
        inner = proved_mass(M, A.bases)
        scaled, unit = balanced(A, inner, tensor_format)
        floors = inner.floors_of(scaled, count + 1)
        pencil = Pencil.of(scaled, inner, float(floors[0]), 0.0)
        atol = min(options.atol / unit, 1e300)
        equation = equation_of(pencil.operator, tensor_format, options, atol)
        problem = Eigenproblem(equation, pencil, count, floors)
        return EigenRun(problem, stepping.eigen_stepper(problem), guesses[:count], unit, options)

    def unstarted(status: str, detail: str) -> Eigenpairs:
        vectors = [*guesses, *[zero_tensor(A.bases, tensor_format)] * count][:count]
        return pairs_without_bounds(vectors, options, status, detail)

    with blaming_late_modes("eigs", len(A.bases), {"A": A, "mass": M}):
        pairs = driven(options, prepared, unstarted)
    announce("eigs", pairs, float(np.max(pairs.error_bounds)))
    return pairs


def _checked_count(k: Any, A: Operator) -> int:
    count = _checks.integer("k", k, 1, _MOST_PAIRS)
    if count > (unknowns := math.prod(min(basis.size or count, count) for basis in A.bases)):
        raise ArgumentError(f"k must be at most {unknowns}, the number of unknowns, not {count}")
    return count


def _checked_guesses(x0: Any, A: Operator) -> list[Tensor]:
    listed = x0.vectors if isinstance(x0, Eigenpairs) else () if x0 is None else x0
    guesses = []
    for guess in listed if isinstance(listed, list | tuple) else [listed]:
        tensor = guess.u if isinstance(guess, Solution) else guess
        _checks.instance("x0", tensor, Tensor, "pass tensors, or the result of an earlier eigs")
        common_bases("x0 and A", [tensor, A])
        guesses.append(tensor)
    return guesses
