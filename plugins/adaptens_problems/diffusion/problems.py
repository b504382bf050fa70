"""The problems "diffusion" and "poisson"."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import adaptens as at
from adaptens.toolkit import ArgumentError, Bounds, mode_count, real_number

from .coefficients import Reader
from .factors import Derivative, Stiffness
from .operator import DiffusionOperator
from .sobolev import SobolevMetric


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
    bases = [reader.basis] * d
    diffusivity, reaction = reader.diffusivity(a), reader.reaction(c)
    if diffusivity.bounds.lower <= 0:
        raise ArgumentError(
            f"a must be positive, but it may fall to {diffusivity.bounds.lower:.3g}: the equation "
            "would not be elliptic"
        )
    identity = at.identity(bases)
    mass = (reaction * identity if isinstance(reaction, float) else reaction).bounds()
    is_laplacian = diffusivity.bounds.lower == diffusivity.bounds.upper == 1
    in_norm = max(mass.lower, 0.0) if is_laplacian and isinstance(reaction, float) else 0.0
    metric = SobolevMetric(d, in_norm)
    bounds = Bounds(
        lower=diffusivity.bounds.lower + min(mass.lower - in_norm, 0) * metric.embedding**2,
        upper=diffusivity.bounds.upper + max(mass.upper - in_norm, 0) * metric.embedding**2,
        symmetric=True,
        guaranteed=diffusivity.bounds.guaranteed and mass.guaranteed,
    )
    if bounds.lower <= 0:
        raise ArgumentError(
            f"c may fall to {mass.lower:.3g}, but must stay above -d pi^2 min(a) = "
            f"{-diffusivity.bounds.lower / metric.embedding**2:.3g} for the operator to be coercive"
        )

    stiffness = {
        own: Stiffness(reader.basis, own, d, exact=isinstance(own, float) or own.exact)
        for own in diffusivity.diagonal
    }
    principal = at.kronsum([stiffness[own] for own in diffusivity.diagonal])
    separable = principal + mass.lower * identity
    if isinstance(reaction, float):
        principal = separable
    slope = Derivative(reader.basis)
    for mode in diffusivity.beside.nonzero()[0].tolist():
        principal -= 2 * diffusivity.beside[mode] * at.kron({mode: slope, mode + 1: slope}, bases)
    varying = None if isinstance(reaction, float) else reaction
    operator = DiffusionOperator(principal, varying, separable, metric, bounds)
    if diffusivity.beside.any():  # a train cuts one coupling at an edge, other trees two
        operator.tree = "linear"
    return operator, reader.load(f)
