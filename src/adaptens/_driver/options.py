"""The options of a run that do not depend on the problem, checked and in their clean form."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from .. import _checks
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.coarsener import Coarsener, as_coarsener
from .._interfaces.format import TensorFormat, as_format
from .._interfaces.method import Method, as_method
from .._interfaces.metric import Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.tensor import Tensor

_MAX_THREADS = 256
DATA_REMEDY = "build it with outer([function(g, basis), ...]), or from an array with from_array"


@final
@dataclass(frozen=True, eq=False)
class Options:
    """See `solve`. In a limit of type float, inf stands for none."""

    rtol: float
    atol: float
    format: TensorFormat[Any]
    method: Method
    coarsener: Coarsener
    preconditioner: Operator | Preconditioner | None
    spectral_bounds: tuple[float, float] | None
    x0: Tensor | None
    maxiter: float
    max_rank: int | None
    max_seconds: float
    max_memory: float
    callback: Callable[[Step], object] | None
    progress: bool | None
    threads: int
    started: float

    @property
    def deadline(self) -> float:
        """When `max_seconds` is over, on the clock of `started`."""
        return self.started + self.max_seconds


def checked_options(given: Mapping[str, Any]) -> Options:
    """Options that are left out take their defaults."""

    def optional(name: str, check: Callable[[str, Any], Any], default: Any = None) -> Any:
        return default if given.get(name) is None else check(name, given[name])

    rtol, atol = _checks.tolerances(given.get("rtol"), given.get("atol"), 1e-6)
    return Options(
        rtol=rtol,
        atol=atol,
        format=as_format(given.get("format", "ht")),
        method=as_method(given.get("method", "auto")),
        coarsener=as_coarsener(given.get("coarsener", "sort")),
        preconditioner=optional("preconditioner", _preconditioner),
        spectral_bounds=optional("spectral_bounds", _spectral_bounds),
        x0=optional("x0", _start),
        maxiter=optional("maxiter", _count, math.inf),
        max_rank=optional("max_rank", _count),
        max_seconds=optional("max_seconds", _amount, math.inf),
        max_memory=optional("max_memory", _amount, math.inf),
        callback=optional("callback", _callback),
        progress=optional("progress", _switch),
        threads=optional("threads", lambda name, n: _checks.integer(name, n, 1, _MAX_THREADS), 1),
        started=time.perf_counter(),
    )


def _is_infinite(value: Any) -> bool:
    return _checks.is_scalar(value) and bool(value == math.inf)


def _count(name: str, value: Any) -> int:
    return min(_checks.integer(name, value, 1), 2**31)


def _amount(name: str, value: Any) -> float:
    return math.inf if _is_infinite(value) else _checks.positive_number(name, value)


def _preconditioner(name: str, value: Any) -> Any:
    if isinstance(value, Preconditioner):
        return value
    return _checks.instance(name, value, Operator, "pass a kron, a kronsum or a Preconditioner")


def _spectral_bounds(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be a pair (lambda, Lambda)") from None
    low = _checks.positive_number(f"lambda in {name}", low)
    if _is_infinite(high):
        return low, math.inf
    return low, _checks.real_number(f"Lambda in {name}", high, minimum=low)


def _start(name: str, value: Any) -> Any:
    tensor = value.u if isinstance(value, Solution) else value
    return _checks.instance(name, tensor, Tensor, "pass the u of an earlier solution")


def _callback(name: str, value: Any) -> Any:
    if not callable(value):
        raise ArgumentTypeError(f"{name} must be a callable that takes one step of the history")
    return value


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_):
        raise ArgumentTypeError(f"{name} must be True, False or None, not {value!r:.40}")
    return bool(value)
