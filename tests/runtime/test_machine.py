"""The memory and the processors that the process may use, and waits that Ctrl-C can end."""

import os
import queue
import threading
import types
from concurrent.futures import Future, ThreadPoolExecutor

import psutil
import pytest
from solve_cases import Chain, output_of, start_script

import adaptens as at
from adaptens._driver import many
from adaptens._resources import Budget, parallel_map, spending

GIB = 2**30

# Reads of /proc/self and /sys/fs/cgroup that concern groups go to a folder of made-up files.
FAKE_SYSTEM = """
    import io, os, re, sys

    def redirected(path, *rest, real=io.open, **options):
        if re.match("/sys/fs/cgroup|/proc/self/(cgroup|mountinfo)", str(path)):
            path = sys.argv[1] + str(path)
        return real(path, *rest, **options)

    io.open, os.sched_getaffinity = redirected, lambda _: range(64)
    import adaptens as at
    from adaptens._driver import many
    from adaptens.toolkit import reserve

    pool = many.ThreadPoolExecutor
    many.ThreadPoolExecutor = lambda count, **options: print(count) or pool(count, **options)
    at.solve_many([])
    try:
        reserve(1e30, "it")
    except MemoryError as error:
        print(re.search("limit is (.*) MiB", str(error))[1])
"""
V2 = "30 20 0:26 {} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "31 20 0:27 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "32 20 0:28 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 20 0:29 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)
SYSTEMS = {
    "version 2, limited at an ancestor": (
        "0::/job/step/task\n",
        V2.format("/"),
        {
            "job/memory.max": GIB,
            "job/step/memory.max": 2 * GIB,
            "job/step/task/memory.max": "max",
            "job/step/cpu.max": "250000 100000",
            "job/step/task/cpu.max": "max 100000",
        },
    ),
    "version 2, mounted from the middle": (
        "0::/a pod/task\n",
        V2.format(r"/a\040pod"),
        {"task/memory.max": GIB, "task/cpu.max": "300000 100000"},
    ),
    "version 1, limited at an ancestor": (
        "5:memory:/job/task\n4:cpuset:/other\n3:cpu,cpuacct:/job/task\n0::/\n",
        V1.format("/"),
        {
            "memory/job/memory.limit_in_bytes": GIB,
            "memory/job/task/memory.limit_in_bytes": 9223372036854771712,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 50000,
            "cpu,cpuacct/job/task/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/job/task/cpu.cfs_period_us": 100000,
        },
    ),
    "version 1, with hidden ancestors": (
        "5:memory:/pod/box\n3:cpu,cpuacct:/pod/box\n",
        V1.format("/pod/box"),
        {
            "memory/memory.limit_in_bytes": "",
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {GIB}",
            "cpu,cpuacct/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
    "unreadable tables": ("?", "?", {"memory.max": GIB, "cpu.max": "300000 100000"}),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_limits_of_control_groups(name, tmp_path):
    groups, mounts, limits = SYSTEMS[name]
    files = {f"sys/fs/cgroup/{path}": f"{value}\n" for path, value in limits.items()}
    for path, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert output_of(start_script(FAKE_SYSTEM, tmp_path))[0].split() == ["3", "205"]


def test_memory_on_a_system_without_sysconf():
    script = """
        import os, types, psutil
        from adaptens.toolkit import reserve

        del os.sysconf
        psutil.virtual_memory = lambda: types.SimpleNamespace(total=2**30)
        try:
            reserve(1e30, "it")
        except MemoryError as error:
            print(error)
    """
    assert "the limit is 205 MiB" in output_of(start_script(script))[0]


def test_processors_on_a_system_without_sched_getaffinity(monkeypatch):
    counts = []
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: [5], raising=False)
    monkeypatch.setattr(
        many, "ThreadPoolExecutor", lambda count, **_: counts.append(count) or ThreadPoolExecutor()
    )
    at.solve_many([])
    assert counts == [1]


def test_importing_adaptens_does_not_load_psutil():
    script = "import sys, adaptens; print('psutil' in sys.modules)"
    assert output_of(start_script(script))[0] == "False\n"


def test_solve_many_never_waits_without_a_timeout(monkeypatch):
    """Windows cannot interrupt such a wait."""
    waits = []

    class Queue(queue.SimpleQueue):
        def get(self, block=True, timeout=None):
            assert timeout is not None
            waits.append(timeout)
            if len(waits) == 2:
                raise KeyboardInterrupt
            return super().get(block, timeout)

    monkeypatch.setattr(many, "SimpleQueue", Queue)
    idle = types.SimpleNamespace(submit=lambda *_: Future())
    with pytest.raises(KeyboardInterrupt) as caught:
        at.solve_many([Chain(2, 2).problem], executor=idle)
    assert caught.value.results == [None]


def test_parallel_map_never_waits_for_a_task_without_a_timeout(monkeypatch):
    waiting, result = threading.Event(), Future.result

    def checked(task, timeout=None):
        waiting.set()
        assert timeout is not None or task.done()
        return result(task, timeout)

    monkeypatch.setattr(Future, "result", checked)
    with spending(Budget(threads=2)):
        assert parallel_map(lambda k: (waiting.wait(0.3), k)[1], [0, 1]) == [0, 1]
