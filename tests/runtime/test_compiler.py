"""Forks, Ctrl-C and a failing cache, while kernels are compiled or loaded."""

import os
import sys

import pytest
from solve_cases import output_of, start_script

KERNELS = "from adaptens.toolkit import kernel\n" + "".join(
    f"@kernel\ndef {name}(x):\n    return {value}\n"
    for name, value in [("double", "2 * x"), ("square", "x * x"), ("nested", "double(x) + 1")]
)
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture
def run(tmp_path):
    """Runs a script that can import `tiny`, whose cache lies in tmp_path."""
    (tmp_path / "tiny.py").write_text(KERNELS)
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda script, *words: output_of(start_script(script, *words, env=env, cwd=tmp_path))


@needs_fork
@pytest.mark.parametrize("place", ["compiling", "loading", "llvmlite"])
def test_a_fork_while_another_thread_is_in_the_compiler(run, place):
    script = """
        import os, signal, sys, threading
        from llvmlite.binding import ffi
        from numba.core import caching, event
        from tiny import double, square

        inside, forked = threading.Event(), threading.Event()

        def pause(*_):
            if not inside.is_set():
                inside.set()
                forked.wait(2)  # a fork that waits for us cannot end this

        class Pause(event.Listener):
            on_start = on_end = pause

        def work():
            if sys.argv[1] == "llvmlite":
                with ffi.lib._lock:
                    pause()
            elif sys.argv[1] == "compiling":
                event.register("numba:run_pass", Pause())
            else:
                load = caching.IndexDataCacheFile.load
                caching.IndexDataCacheFile.load = lambda *given: pause() or load(*given)
            double(1)

        other = threading.Thread(target=work)
        other.start()
        inside.wait()
        if os.fork() == 0:
            signal.alarm(30)
            thread = threading.Thread(target=lambda: print(square(3), double(3), flush=True))
            square(1.0)
            thread.start()
            thread.join()
            os._exit(0)
        forked.set()
        other.join()
        print(os.wait()[1], square(4))
    """
    assert run(script, place)[0] == "9 6\n0 16\n"


@needs_fork
def test_ctrl_c_while_a_fork_waits(run):
    script = """
        import os, signal, sys, threading, time
        from numba.core.compiler_lock import global_compiler_lock
        from tiny import square

        inside, forking, heard = threading.Event(), threading.Event(), threading.Event()
        os.register_at_fork(before=forking.set)

        def handler(*_):
            heard.set()
            raise KeyboardInterrupt

        def work():
            with global_compiler_lock:
                inside.set()
                forking.wait()
                time.sleep(1)
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                heard.wait(30)

        signal.signal(signal.SIGINT, handler)
        threading.Thread(target=work).start()
        inside.wait()
        try:
            if os.fork() == 0:
                signal.alarm(30)
                os._exit(square(3))
            for _ in range(3000):
                time.sleep(0.01)
        except KeyboardInterrupt:
            print("interrupted", os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run(script)[0] == "interrupted 9\n"


@pytest.mark.parametrize("hook", ["_object_compiled_hook", "_object_getbuffer_hook"])
@pytest.mark.parametrize("cached", [False, True])
def test_ctrl_c_in_a_callback_of_llvm(run, hook, cached):
    script = """
        import signal, sys
        from numba.core.codegen import JITCodeLibrary

        usual, sent = getattr(JITCodeLibrary, sys.argv[1]), []

        def interrupting(module, *rest):
            if not sent and "double" in module.name:
                sent.append(True)
                signal.raise_signal(signal.SIGINT)
            return usual(module, *rest)

        setattr(JITCodeLibrary, sys.argv[1], staticmethod(interrupting))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        from tiny import double, nested
        try:
            (double if sys.argv[2] == "True" else nested)(1)
        except KeyboardInterrupt:
            print("interrupted", len(nested.signatures))
        print(nested(2), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    if cached:
        if hook == "_object_compiled_hook":
            pytest.skip("loading compiles nothing")
        run("from tiny import double; double(1)")
    assert run(script, hook, cached) == ("interrupted 0\n5 True\n", "")


CALL = """
    from tiny import double
    print(double(2), double(0.25), len(double.stats.cache_hits))
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_file_is_replaced(run, tmp_path, suffix, kept):
    run(CALL)
    files = list(tmp_path.rglob(f"*.{suffix}"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert run(CALL) == ("4 0.5 0\n", "")
    assert run(CALL) == ("4 0.5 2\n", "")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_full_disk(run, tmp_path, suffix):
    script = """
        import errno, sys
        from numba.core import caching

        def full(path, mode):
            if mode == "wb" and sys.argv[1] in path:
                raise OSError(errno.ENOSPC, "No space left on device")
            return open(path, mode)

        caching.open = full
        from tiny import double
        print(double(0.25))
    """
    run(CALL)
    # A new index numbers the files anew, so it would give floats the code for integers.
    next(tmp_path.rglob("*.nbi")).unlink()
    assert run(script, f".{suffix}.") == ("0.5\n", "")
    assert run("from tiny import double; print(double(0.25))")[0] == "0.5\n"


def test_small_solves_without_the_compiler():
    script = """
        import warnings
        import numpy as np
        import adaptens as at
        from solve_cases import Chain

        warnings.simplefilter("error", RuntimeWarning)
        problems = [at.problem("volterra", d=3), at.problem("poisson", d=3), Chain(4, 3).problem]
        choices = [{"format": name} for name in ("ht", "tt", "tucker")] + [{"method": "sweep"}]
        for problem in problems:
            first, *others = [at.solve(*problem, rtol=1e-2, **choice) for choice in choices]
            assert all(own.converged for own in [first, *others])
            assert all(abs(own.u.norm() / first.u.norm() - 1) < 0.03 for own in others)

        # Ranks from which the kernels call BLAS and LAPACK.
        matrix = np.random.default_rng(0).normal(size=(40, 40))
        u = at.from_tt_cores([matrix[None], np.eye(40)[:, :, None]])
        values = np.linalg.svd(matrix, compute_uv=False)
        for name in ("ht", "tt", "tucker"):
            assert np.isclose(u.to(name).norm(), np.linalg.norm(values))
            for rtol in (1e-12, 0.3):
                kept = u.to(name).recompress(rtol=rtol)
                assert np.isclose(kept.norm(), np.linalg.norm(values[: max(kept.ranks)]))
    """
    output_of(start_script(script, env={"NUMBA_DISABLE_JIT": "1"}))


WIDE_SCIPY = """
    import ctypes, sys
    import numba.extending, numpy as np, scipy, threadpoolctl

    scipy.__config__.CONFIG["Build Dependencies"]["blas"]["cython blas ilp64"] = True
"""


def test_a_numba_and_a_scipy_whose_integers_differ(run):
    script = """
    import adaptens as at
    from tiny import double
    try:
        double(1)
    except at.AdaptensError as error:
        print(error)
    """
    assert "takes 64-bit integers, and this Numba passes 32-bit" in run(WIDE_SCIPY + script)[0]


@pytest.mark.skipif(sys.platform != "linux", reason="borrows the BLAS of NumPy's wheel")
@pytest.mark.parametrize("interpreted", ["0", "1"])
def test_a_scipy_with_64_bit_integers(tmp_path, interpreted):
    """NumPy's wheels have such a LAPACK, which stands in for SciPy's."""
    script = """
    paths = [own["filepath"] for own in threadpoolctl.threadpool_info()]
    paths = [path for path in paths if "libscipy_openblas64_" in path]
    if not paths:
        print("skip")
        sys.exit()
    wide = ctypes.CDLL(paths[0])
    numba._helperlib.LAPACK_BUILD_ILP64 = True
    numba.extending.get_cython_function_address = lambda _, name: ctypes.cast(
        getattr(wide, f"scipy_{name}_64_"), ctypes.c_void_p
    ).value
    from adaptens_formats.kernels import svd

    @numba.njit
    def spectra(r, x, direct, squared):
        return svd.gram_spectrum(r, r, x, squared, 0), svd._lapack(r, r, x, direct, 0)

    for r in (16, 40):  # by dgemm, and by dsyrk
        x = np.random.default_rng(r).normal(size=(r, r))
        results = np.zeros((2, r + r * r))
        assert spectra(r, x.ravel(), *results) == (True, True)
        assert np.allclose(results[:, :r], np.linalg.svd(x, compute_uv=False))
    """
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": interpreted}
    out = output_of(start_script(WIDE_SCIPY + script, env=env))[0]
    if out == "skip\n":
        pytest.skip("this NumPy has another BLAS")
    assert out == ""  # LAPACK prints its complaints


def test_the_width_of_the_integers_is_in_the_caches_key(run):
    name = "\n    from tiny import double\n    print(double.py_func.__qualname__)"
    assert run(name)[0] != run(WIDE_SCIPY + name)[0]
