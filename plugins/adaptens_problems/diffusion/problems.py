"""The problems "diffusion" and "poisson"."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import adaptens as at
from adaptens.toolkit import ArgumentError, mode_count, real_number
from adaptens.toolkit.provisional import operator

from .coefficients import Reader


def poisson(d: int = 256, reaction: float = 0.0) -> tuple[at.Operator, at.RightHandSide]:
    """-Laplace u + reaction * u = 1 on (0, 1)^d, with u = 0 on the boundary.

    The bound is in the energy norm, which without reaction is the H1_0 norm.
    """
    return diffusion(d, c=real_number("reaction", reaction))


def diffusion(
    d: int,
    a: Any = 1.0,
    c: Any = 0.0,
    f: Any = 1.0,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    b: Any = 0.0,
    domain: Any = (0.0, 1.0),
    boundary: Any = "dirichlet",
) -> tuple[at.Operator, at.RightHandSide]:
    """-div(a grad u) + b . grad u + c u = f on a box, with u = 0 or du/dn = 0 on each face.

    The bound is in the H1_0 norm, or with a Neumann end in H1. Where a = 1, b = 0, c is a positive
    number and all ends are Dirichlet, it is in the larger energy norm.

    Args:
        d: The number of variables.
        a: A number, a list of d callables a_i(x_i), or a constant tridiagonal matrix.
        c: A number, or a list of products, each a list of d callables.
        f: The same.
        breaks: The points at which any of the callables is not smooth.
        derivative_bound: A bound of the n-th derivative of every callable, to prove the result.
        b: A number or a callable b_i(x_i) for all variables, or a list with one for each.
        domain: The two ends of all variables as a tuple, or a list with a tuple for each.
        boundary: "dirichlet", "neumann" or a tuple of these for the two ends, or a list of d such.
    """
    reader = Reader(
        mode_count("d", d), domain, boundary, breaks=breaks, derivative_bound=derivative_bound
    )
    (diagonal, mixed), drifts = reader.diffusivity(a), reader.drifts(b)
    D, bases, reaction = reader.derivatives, reader.bases, reader.reaction(c)
    A = at.kronsum(diagonal) + (at.kronsum(drifts, bases) + reaction if drifts else reaction)
    for i, entry in mixed.items():
        A -= 2 * entry * at.kron({i: D[i], i + 1: D[i + 1]}, bases)
    if not (drifts or isinstance(c, list | tuple)):  # sharp if a is a number for each variable
        if c > 0 and reader.is_laplacian(diagonal) and not mixed:
            A = operator("differential", formal=A, reaction=float(c))
        if A.bounds().lower <= 0:
            limit = c - A.bounds().lower / A.metric().embedding ** 2
            raise ArgumentError(
                f"c may fall to {c:.3g}, but must stay above {limit:.3g} for the operator to be "
                'proved coercive: raise c, or make an end "dirichlet"'
            )
    return A, reader.load(f)
