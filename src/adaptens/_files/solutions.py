"""Everything in a solution but its tensor, as a JSON record."""

from __future__ import annotations

from typing import Any

from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.tensor import Tensor
from .errors import corrupt, entry
from .objects import read_float, write_float

# Written out, as a change to either class must not change the file format unnoticed.
_SOLUTION: dict[str, type] = {
    "error_bound": float,
    "relative_error_bound": float,
    "error_norm": str,
    "guaranteed": bool,
    "converged": bool,
    "status": str,
    "message": str,
}
_STEP: dict[str, type] = {
    "error_bound": float,
    "residual": float,
    "max_rank": int,
    "support": int,
    "operations": float,
    "seconds": float,
    "intermediate_rank": int,
}


def write_solution(solution: Solution) -> dict[str, Any]:
    """The record."""
    return {
        **_written(solution, _SOLUTION),
        "embedding": write_float(solution._embedding),
        "caveats": list(solution.caveats),
        "history": [_written(step, _STEP) for step in solution.history],
    }


def read_solution(record: Any, u: Tensor, version: int) -> Solution:
    """The inverse of `write_solution`. Version 1 has no caveats, and `Solution` says so."""
    caveats = entry(record, "caveats", list) if version > 1 else []
    if not all(isinstance(caveat, str) for caveat in caveats):
        raise corrupt("'caveats' must be a list of sentences")
    return Solution(
        u=u,
        caveats=tuple(caveats),
        history=tuple(Step(**_read(step, _STEP)) for step in entry(record, "history", list)),
        _embedding=_read(record, {"embedding": float})["embedding"],
        **_read(record, _SOLUTION),
    )


def _written(source: object, fields: dict[str, type]) -> dict[str, Any]:
    return {
        name: (write_float if kind is float else kind)(getattr(source, name))
        for name, kind in fields.items()
    }


def _read(record: Any, fields: dict[str, type]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, kind in fields.items():
        if kind is float:
            values[name] = read_float(repr(name), entry(record, name, object))
        else:
            values[name] = entry(record, name, kind)
        # The residual of a step that diverged may be NaN. No bound or count is.
        if kind in (float, int) and name != "residual" and not values[name] >= 0:
            raise corrupt(f"{name!r} is {values[name]}")
    return values
