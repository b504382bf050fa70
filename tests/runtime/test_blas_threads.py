"""The hold on BLAS's threads, under limits of the process and of each thread."""

import pytest
from solve_cases import output_of, start_script

# A library like MKL or BLIS, added to those that threadpoolctl finds.
STAND_IN = """
    import sys, threading, types
    from concurrent.futures import ThreadPoolExecutor
    import threadpoolctl

    state = threading.local() if sys.argv[1] == "thread" else types.SimpleNamespace()

    class Library:
        user_api, internal_api, prefix, filepath = "blas", "stand-in", "stand-in", "stand-in"
        num_threads = property(lambda _: getattr(state, "count", 8))

        def set_num_threads(self, count):
            state.count = count

        def info(self, **_):
            return {"user_api": "blas", "num_threads": self.num_threads}

    library = Library()
    threadpoolctl.ThreadpoolController._load_libraries = lambda own: own.lib_controllers.append(
        library
    )
    from adaptens._resources import Budget, parallel_map, spending
"""


@pytest.mark.parametrize("scope", ["thread", "process"])
def test_two_solves_of_which_the_first_ends_first(scope):
    script = """
    inside, go = threading.Event(), threading.Event()

    def second():
        with spending(Budget()):
            inside.set()
            go.wait()
            during = library.num_threads
        return during, library.num_threads

    with ThreadPoolExecutor(1) as pool:
        with spending(Budget()):
            other = pool.submit(second)
            inside.wait()
            with spending(Budget()):
                pass
            print(library.num_threads)
        go.set()
        print(*other.result(), library.num_threads)
    """
    assert output_of(start_script(STAND_IN + script, scope))[0].split() == ["1", "1", "8", "8"]


@pytest.mark.parametrize("scope", ["thread", "process"])
def test_the_threads_of_one_solve(scope):
    script = """
    with spending(Budget(threads=2)):
        print(set(parallel_map(lambda _: library.num_threads, range(8))))
    print(library.num_threads)
    """
    assert output_of(start_script(STAND_IN + script, scope))[0].split() == ["{1}", "8"]


def test_workers_under_the_programs_own_limit():
    script = """
        import scipy.linalg, threadpoolctl
        import adaptens as at
        from solve_cases import Chain

        def blas():
            return max(own["num_threads"] for own in threadpoolctl.threadpool_info())

        seen, before = set(), blas()
        with threadpoolctl.threadpool_limits(2):
            at.solve_many([Chain(2, 2).problem] * 2, callback=lambda _: seen.add(blas()))
            print(seen, blas())
        print(blas() == before)
    """
    process = start_script(script, env={"OPENBLAS_NUM_THREADS": "1"})
    assert output_of(process)[0] == "{1} 2\nTrue\n"
