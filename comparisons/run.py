"""Compare adaptens with its peers, and write the results into docs/performance.md.

Run it on an idle machine, in the environment that setup.sh makes.
"""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

import report
from rows import GROUPS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, help="these groups of rows alone")
    parser.add_argument(
        "--docs",
        type=Path,
        default=Path(__file__).resolve().parents[1] / "docs",
        help="the folder that holds performance.md",
    )
    options = parser.parse_args()
    if not (options.docs / "performance.md").is_file():
        parser.error(f"{options.docs} holds no performance.md")
    start, failed = time.perf_counter(), []
    for name in options.only or GROUPS:
        try:
            report.write(options.docs, name, GROUPS[name]())
        except RuntimeError as error:
            print(error, file=sys.stderr)
            failed.append(name)
    print(f"{time.perf_counter() - start:.0f} s in all")
    if failed:
        print("Failed, and left as they were:", *failed, file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
