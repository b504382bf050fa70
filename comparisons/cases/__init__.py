"""What is measured. Each function runs in a process of its own, and returns its figures."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2]))  # for the systems of asv_benchmarks
