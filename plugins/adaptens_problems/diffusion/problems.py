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
) -> tuple[at.Operator, at.RightHandSide]:
    """-div(a grad u) + c u = f on (0, 1)^d, with u = 0 on the boundary.

    The bound is in the H1_0 norm; in the larger energy norm if a = 1 and c is a positive number.

    Args:
        d: The number of variables.
        a: A number, a list of d callables a_i(x_i), or a constant tridiagonal matrix.
        c: A number, or a list of products, each a list of d callables.
        f: The same.
        breaks: The points at which any of the callables is not smooth.
        derivative_bound: A bound of the n-th derivative of every callable, to prove the result.
    """
    d = mode_count("d", d)
    reader = Reader(d, breaks=breaks, derivative_bound=derivative_bound)
    (diagonal, beside), reaction = reader.diffusivity(a), reader.reaction(c)
    if isinstance(reaction, float):
        A, least = (
            operator("elliptic", diagonal=diagonal, beside=beside, reaction=reaction),
            reaction,
        )
    else:
        A, least = operator("elliptic", diagonal=diagonal, beside=beside), reaction.bounds().lower
        A += reaction
    if A.bounds().lower <= 0:
        limit = least - A.bounds().lower / A.metric().embedding ** 2
        raise ArgumentError(
            f"c may fall to {least:.3g}, but must stay above -d pi^2 min(a) = {limit:.3g} for the "
            "operator to be coercive"
        )
    return A, reader.load(f)
