"""The limits of the manual: what lies beyond them is refused before anything is allocated."""

import re
import sys
from pathlib import Path

import pytest
from solve_cases import output_of, start_script

import adaptens as at
from adaptens._driver.statuses import MESSAGES

MANUAL = Path(__file__).parents[2] / "docs" / "limits.md"


def test_the_manual_lists_every_status():
    section = MANUAL.read_text().split("## Statuses")[1].split("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)) == set(MESSAGES)


def ones(basis, d):
    return at.outer([at.function(1, basis)] * d)


@pytest.mark.parametrize(
    ("limit", "build"),
    [
        (100_000, lambda n: at.identity([at.basis("legendre")] * n)),
        (62, lambda n: ones(at.basis("legendre"), n).approximate(format="tucker")),
        (64, lambda n: at.basis("alpert", order=n)),
        (251, lambda n: at.basis("alpert").indices([(n, 0, 0)])),
        (16, lambda n: at.basis("product", bases=[at.basis("legendre")] * n)),
    ],
)
def test_a_limit_is_where_the_manual_puts_it(limit, build):
    assert f"| {limit:,}" in MANUAL.read_text()
    build(limit)
    with pytest.raises(at.AdaptensError):
        build(limit + 1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_huge_requests_are_refused_under_a_cap_on_memory_and_time():
    script = """
        import itertools, resource
        from pathlib import Path
        import numpy as np
        import adaptens as at
        from solve_cases import BASES, coupled

        u = at.solve(*coupled(40), atol=1e-2).u
        legendre = BASES["legendre"]
        at.outer([at.function(np.exp, legendre)]).approximate()
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
        seconds = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 300
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

        requests = [
            lambda: at.problem("volterra", d=10**12),
            lambda: at.problem("poisson", d=10**12),
            lambda: at.identity(itertools.repeat(legendre)),
            lambda: at.basis("alpert", order=10**9),
            lambda: at.basis("finite", size=10**12),
            lambda: at.outer([at.function(np.cos, at.basis("finite", size=10**8))]).approximate(),
            lambda: legendre.indices([10**12]),
            lambda: BASES["alpert"].indices([(10**12, 0, 0)]),
            lambda: u.to("tucker"),
            lambda: u.on_grid([[0, 0.5, 1]] * 40),
            lambda: at.solve(*coupled(128), format="tucker"),
        ]
        for number, request in enumerate(requests):
            try:
                request()
            except at.AdaptensError:
                continue
            print(number, "was not refused")
    """
    assert output_of(start_script(script, env={"OPENBLAS_NUM_THREADS": "1"}))[0] == ""
