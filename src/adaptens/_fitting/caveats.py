"""The sentences that say why the error of a fit is an estimate, and how to get it proved.

In each function, `factor` is the name of the factor that `function` was given to, if it was.
"""

from __future__ import annotations

import math

from .piecewise_estimate import NODES
from .user_function import UserFunction


def caveat_subject(function: UserFunction, factor: str | None = None) -> str:
    """The words that open a sentence about `function`, and tell the user which one is meant."""
    if factor is not None:
        return f'The {function.name} of factor("{factor}")'
    return "A function" if function.name == "function" else f"The function given as {function.name}"


def sampling_caveats(
    function: UserFunction, factor: str | None = None, max_order: int = NODES
) -> tuple[str, ...]:
    """One sentence if there is neither a record nor a bound of a derivative up to `max_order`.

    Call it after the fit, which may drop the record. With the default order, there is then a
    sentence exactly if `fit_piecewise` is not `guaranteed`.
    """
    bounds = map(function.derivative_bound, range(1, max_order + 1))
    if function.given is None or function.record() or any(map(math.isfinite, bounds)):
        return ()
    remedy = "give its derivative_bound"
    if function.guaranteed:
        remedy = f"make its derivative_bound(n) finite for some n from 1 to {max_order}"
    return (
        f"{caveat_subject(function, factor)} was only sampled, so a narrow feature may have been "
        f"missed; {remedy} to get a proof, or rewrite it, as it {function.obstacle}.",
    )


def weak_bounds_caveat(function: UserFunction) -> str:
    """The sentence for derivative bounds that prove no error below the function's own size."""
    return (
        f"{caveat_subject(function)} was only sampled, since its derivative_bound is too large to "
        "be of use; give sharper bounds of higher orders to get a proof."
    )


def close_breaks_caveat(function: UserFunction, factor: str | None = None) -> str:
    """The sentence for a piece that is too narrow to be sampled inside."""
    return (
        f"{caveat_subject(function, factor)} could not be sampled between two breaks or ends of "
        "the domain that are neighbouring floats, or nearly so; drop one such break to get a proof."
    )


def far_range_caveats(function: UserFunction, norm_bound: float) -> tuple[str, ...]:
    """For factor("multiply") on an infinite domain: one sentence unless the values are bounded."""
    if min(norm_bound, function.derivative_bound(0)) < math.inf:
        return ()
    return (
        f"{caveat_subject(function, 'multiply')} was only sampled far out on its infinite domain, "
        "so its range is an estimate; give its norm_bound to get a proof.",
    )


def unexplained_estimate(subject: str) -> str:
    """The sentence for a plugin's object that reports an estimate, and has no caveat of its own."""
    return (
        f"{subject} marks its spectral bounds or its errors as estimates; the manual of its plugin "
        "should say what a proof needs."
    )
