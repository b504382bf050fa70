"""What the commands print."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from .._interfaces.display import bound_text, printable
from .._interfaces.solution import Solution
from .._interfaces.tensors.compression import total_support
from .._interfaces.tensors.tensor import Tensor
from .._registry import PluginInfo

_JSON_ONLY = ("kind", "ranks", "log_norm")
_LABELS = {"norm": "l2 norm of u"}  # which need not be the norm of the error


def tell(text: str) -> None:
    """One line on stderr."""
    print(f"adaptens: {printable(text)}", file=sys.stderr)


def summary(result: Tensor | Solution) -> dict[str, Any]:
    """The figures of a tensor or a solution, as plain values."""
    u = result if isinstance(result, Tensor) else result.u
    figures = {
        "format": u.format.name,
        "modes": len(u.bases),
        "bases": list(dict.fromkeys(basis.name for basis in u.bases)),
        "ranks": list(u.ranks),
        "max_rank": max(u.ranks),
        "support": total_support(u),
        "norm": u.norm(),
        "log_norm": u.log_norm(),
    }
    if isinstance(result, Tensor):
        return {"kind": "tensor", **figures}
    last = result.history[-1] if result.history else None
    return {
        "kind": "solution",
        "status": result.status,
        "message": result.message,
        "converged": bool(result.converged),
        "guaranteed": bool(result.guaranteed),
        "caveats": list(result.caveats),
        "error_bound": float(result.error_bound),
        "relative_error_bound": float(result.relative_error_bound),
        "error_norm": result.error_norm,
        **figures,
        "steps": len(result.history),
        "seconds": float(last.seconds) if last else 0.0,
        "operations": float(last.operations) if last else 0.0,
    }


def print_summary(figures: dict[str, Any], as_json: bool) -> None:
    """As one JSON object, in which inf is null; or as a table."""
    if as_json:
        infinite = [k for k, v in figures.items() if isinstance(v, float) and not math.isfinite(v)]
        print(json.dumps(figures | dict.fromkeys(infinite), allow_nan=False))
        return
    for key, value in figures.items():
        if key == "caveats":
            for caveat in value:
                print(f"{'caveat':22}{printable(caveat)}")
        elif key not in _JSON_ONLY:
            label = _LABELS.get(key, key.replace("_", " "))
            print(f"{label:22}{printable(_cell(key, value))}")


def _cell(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if key.endswith("bound"):
            return bound_text(value)
        return f"{value:.6g}" if key == "norm" else f"{value:.3g}"
    return ", ".join(value) if isinstance(value, list) else str(value)


def print_plugins(plugins: Sequence[PluginInfo], as_json: bool) -> None:
    """Each plugin with its package and version, and under it its names by kind."""
    if as_json:
        print(json.dumps([asdict(plugin) for plugin in plugins]))
        return
    for plugin in plugins:
        origin = f"{plugin.package} {plugin.version}" if plugin.package else "not packaged"
        print(f"{plugin.name} ({origin})")
        for kind, names in plugin.provides.items():
            print(f"  {kind + ':':11}{', '.join(names)}")
