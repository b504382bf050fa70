"""What a finished solve leaves in memory."""

import sys

import pytest
from solve_cases import output_of, start_script


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
def test_sparse_factors_made_by_workers_are_freed():
    """SciPy frees a SuperLU object only on the thread that made it."""
    script = """
        import ctypes, gc, os
        import numpy as np, scipy.sparse as sp
        import adaptens as at

        def resident_after_a_call(n=150):
            T = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
            basis = at.basis("finite", size=n * n)
            laplacian = at.factor("matrix", basis, matrix=sp.kronsum(T, T).tocsr())
            f = at.outer([at.function(np.ones(n * n), basis)] * 2)
            (result,) = at.solve_many([(at.kronsum([laplacian] * 2), f)], rtol=1e-2)
            assert result.converged
            del laplacian, f, result
            gc.collect()
            getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
            with open("/proc/self/statm") as figures:
                return int(figures.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20

        print(*(resident_after_a_call() for _ in range(5)))
    """
    mebibytes = [float(word) for word in output_of(start_script(script))[0].split()]
    assert mebibytes[-1] - mebibytes[1] < 30, mebibytes  # one call's factors take more
