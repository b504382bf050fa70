"""Running one case in a process of its own, on one thread, under caps on memory and time."""

from __future__ import annotations

import importlib
import json
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

from cases.timing import Figures, tell

MEMORY_CAP = 12 * 2**30  # bytes of address space
TIME_CAP = 100.0  # seconds until the timed calls are over, and as many again for the check

_OUT_OF_MEMORY = ("MemoryError", "allocate memory", "bad_alloc")


def environment() -> dict[str, str]:
    """The variables of a measuring process."""
    # Without these, OpenBLAS picks its kernels for the processor that it finds.
    variables = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    return variables | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def measure(case: str, *, cap: float = TIME_CAP, **arguments: Any) -> Figures:
    """The figures of "module.function" in `cases`.

    If a cap ends the timed call, `capped` names it, and `seconds` is how long the call had run.
    """
    print(case, arguments, flush=True)
    command = [sys.executable, __file__, case, json.dumps(arguments)]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=environment(), process_group=0, **pipes) as process:
        try:
            output, capped = _output(process, cap), None
        except BaseException as interruption:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            if not isinstance(interruption, subprocess.TimeoutExpired):
                raise
            output, capped = process.communicate()[0], "time"
    figures: Figures = {}
    for line in output.splitlines():
        if line.startswith("figures "):
            figures |= json.loads(line.removeprefix("figures "))
    started, ended = figures.pop("started", None), figures.pop("ended", time.time())
    if process.returncode == 0:
        if "bound" in figures and not figures["error"] <= figures["bound"] <= figures["tolerance"]:
            raise RuntimeError(f"{case} with {arguments} broke its promise: {figures}")
        return figures
    if capped is None and any(sign in output for sign in _OUT_OF_MEMORY):
        capped = "memory"
    if capped is None or started is None or "seconds" in figures:
        reason = f"hit the {capped} cap outside its timed call" if capped else "failed"
        raise RuntimeError(f"{case} with {arguments} {reason}:\n{output[-2000:]}")
    return {**figures, "capped": capped, "seconds": ended - started}


def _output(process: subprocess.Popen[str], cap: float) -> str:
    try:
        return process.communicate(timeout=cap)[0]
    except subprocess.TimeoutExpired as late:
        if b'figures {"seconds"' not in (late.output or b""):
            raise
        return process.communicate(timeout=cap)[0]


def _work(case: str, arguments: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    module, function = case.split(".")
    try:
        tell(
            **getattr(importlib.import_module(f"cases.{module}"), function)(**json.loads(arguments))
        )
    finally:
        tell(ended=time.time())


if __name__ == "__main__":
    _work(*sys.argv[1:])
