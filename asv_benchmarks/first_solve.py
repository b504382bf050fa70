"""The first solve after installing: a new process, with no compiled kernel in the cache."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from typing import ClassVar

SOLVES = {
    "volterra": "*at.problem('volterra', d=128, rhs='coupled'), atol=1e-8",
    "sweep": "*at.problem('poisson', d=4), rtol=1e-3, method='sweep'",
    "parametric": "*at.problem('parametric_diffusion'), rtol=1e-2",
}


class FirstSolve:
    params: ClassVar = [list(SOLVES)]
    param_names: ClassVar = ["solve"]

    def track_processor_time(self, name: str) -> float:
        script = (
            "import time, adaptens as at\n"
            f"assert at.solve({SOLVES[name]}).converged\n"
            "print(time.process_time())"
        )
        with tempfile.TemporaryDirectory() as cache:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return float(subprocess.check_output([sys.executable, "-c", script], env=environment))

    track_processor_time.unit = "seconds"
