"""Threads, deadlines, memory limits, and SVDs that fail."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from adaptens_formats import pacing
from random_networks import sum_of_products

import adaptens as at
from adaptens._errors import DeadlineError
from adaptens._resources import Budget, spending
from adaptens.toolkit import PerMode, svd

pytestmark = pytest.mark.kernels


def heavy(format, modes=16, rank=40):
    frames = 1 + np.random.default_rng(0).standard_normal((modes, 300, rank))
    return sum_of_products(format.tree(modes), list(frames), 0.7 ** np.arange(rank))


@pytest.mark.parametrize("name", ["ht", "tt"])
def test_threads_change_no_bit(name):
    format, results = at.format(name), []
    for threads in (1, 2, 3):
        with spending(budget := Budget(threads=threads)):
            data, _ = format.orthogonalise(heavy(format))
            lower, _, error = format.truncate(data, 1e-5, None)
            total, _ = format.combine([data, lower], [1, -1], PerMode.of([(300, [None] * 2)] * 16))
            product = format.inner(data, total, PerMode.of([None] * 16))
            assert (budget.pool is None) == (threads == 1)
        results.append(([a.tobytes() for a in format.network(total).arrays], error, product))
    assert results[0] == results[1] == results[2]


def test_a_long_sweep_looks_at_the_clock_on_the_way(monkeypatch):
    monkeypatch.setattr(pacing, "CALL_FLOPS", 1e7)
    format = at.format("tt")
    with spending(whole := Budget()):
        format.orthogonalise(heavy(format))
    with pytest.raises(DeadlineError), spending(late := Budget(deadline=0.0)):
        format.orthogonalise(heavy(format))
    assert 0 < late.operations() < whole.operations() / 10


def test_memory_is_refused_before_it_is_taken():
    format = at.format("ht")
    with pytest.raises(MemoryError, match="cores"), spending(Budget(memory=2e6)):
        format.orthogonalise(heavy(format))


def test_the_plain_svd_falls_back(monkeypatch):
    def fail(*arguments, **options):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    matrix = np.random.default_rng(0).standard_normal((5, 7))
    u, s, vt = svd(matrix)
    assert u * s @ vt == pytest.approx(matrix)


@pytest.mark.parametrize("broken", [["dgesdd"], ["dgesdd", "dgesvd"]], ids="+".join)
def test_the_compiled_svd_falls_back(broken):
    """In a process of its own, the kernels are linked to drivers that report no convergence."""
    script = f"""
        import ctypes
        import numpy as np
        from llvmlite import binding
        import adaptens as at
        from adaptens.toolkit import Network

        format, calls = at.format("ht"), set()

        def failing(name):
            def driver(*pointers):
                calls.add(name)
                pointers[-1][0] = 1
            return ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int)] * 14)(driver)

        drivers = {{name: failing(name) for name in {broken}}}
        for name, driver in drivers.items():
            binding.add_symbol("adaptens_" + name, ctypes.cast(driver, ctypes.c_void_p).value)
        matrix = np.random.default_rng(0).standard_normal((20, 30))
        network = Network(format.tree(2), [np.eye(20), np.eye(30), matrix[..., None]])
        data, exponent = format.orthogonalise(network)
        u, s = format.singular_frames(data)[1][0]
        assert calls == set(drivers)
        assert np.allclose(4.0**exponent * u * s**2 @ u.T, matrix @ matrix.T, 0, 1e-12)
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True, timeout=200)
