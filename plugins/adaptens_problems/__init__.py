"""The built-in problems, written with the names that any user has."""

from __future__ import annotations

from collections.abc import Callable

from adaptens import Operator, RightHandSide, hookimpl


@hookimpl
def adaptens_problems() -> dict[str, Callable[..., tuple[Operator, RightHandSide]]]:
    from .affine.problem import affine
    from .diffusion.problems import diffusion, poisson
    from .lognormal import lognormal
    from .lyapunov import lyapunov
    from .parametric.problem import parametric_diffusion
    from .volterra import volterra

    return {
        "affine": affine,
        "diffusion": diffusion,
        "lognormal": lognormal,
        "lyapunov": lyapunov,
        "parametric_diffusion": parametric_diffusion,
        "poisson": poisson,
        "volterra": volterra,
    }
