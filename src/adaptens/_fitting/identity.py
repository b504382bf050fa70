"""When factors with equal fits may be treated as equal."""

from __future__ import annotations

_ROUNDING = 1e-14  # relative; the solver's allowance covers an error of this size


def fit_identifies(error: float, size: float, guaranteed: bool) -> bool:
    """Whether all functions with this fit may count as one.

    Equal factors are taken for one operator, so that F - G.T is skew and F @ G semidefinite. Their
    functions may differ by twice the error, which a proof must not ignore. An estimate may. Where
    there is a `UserFunction.formula`, it must be equal too.
    """
    return error <= _ROUNDING * size or not guaranteed
