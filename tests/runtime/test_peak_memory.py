"""The benchmarks' measure of memory."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parents[2] / "asv_benchmarks"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can set the peak back")
def test_it_leaves_out_what_came_before():
    peak_memory = runpy.run_path(str(BENCHMARKS / "peak_memory.py"))["peak_memory"]
    np.ones(2**25).sum()  # a set-up of 256 MiB
    assert 0.9 * 2**26 < peak_memory(lambda: np.ones(2**23).sum()) < 1.5 * 2**26
