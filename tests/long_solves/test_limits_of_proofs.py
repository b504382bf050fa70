"""The proof of spectral bounds does no needless work, and keeps to the limits of the solve."""

import _thread
import math
import threading

import numpy as np
import pytest
import scipy.sparse.linalg
from scipy import sparse
from solve_cases import output_of, quietly, start_script

import adaptens as at


def laplacian(side=26):
    T = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    return sparse.kronsum(sparse.kronsum(T, T), T)


def problem(matrix, shift=0.0):
    basis = at.basis("finite", size=matrix.shape[0])
    A = shift * at.identity([basis]) + at.kron([at.factor("matrix", basis, matrix=matrix)])
    return A, at.outer([at.function(np.cos, basis)])


def assert_holds(solution, matrix, shift=0.0):
    points = np.arange(matrix.shape[0])
    shifted = matrix + shift * sparse.identity(len(points))
    u = scipy.sparse.linalg.cg(shifted, np.cos(points), rtol=1e-13)[0]
    assert (solution.converged, solution.guaranteed) == (True, True)
    assert np.linalg.norm(solution.u.on_grid([points]) - u) <= solution.error_bound


@pytest.fixture
def factorisations(monkeypatch):
    """The column orderings of SuperLU's calls."""
    calls, splu = [], scipy.sparse.linalg.splu

    def recorded(matrix, *arguments, **options):
        calls.append(arguments[0] if arguments else options.get("permc_spec"))
        return splu(matrix, *arguments, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", recorded)
    return calls


@pytest.fixture
def stuck_factorisation(monkeypatch):
    """SuperLU does not return until the test is over, and hears no signal. It reports its start."""
    started, over = threading.Event(), threading.Event()

    def stuck(*arguments, **options):
        assert threading.current_thread() is not threading.main_thread()
        started.set()
        over.wait(300)
        raise RuntimeError("given up")

    monkeypatch.setattr(scipy.sparse.linalg, "splu", stuck)
    yield started
    over.set()


def test_a_cheap_bound_that_is_good_enough(factorisations):
    solution = at.solve(*problem(0.1 * laplacian(), 1.0), max_memory=1e8)
    assert not factorisations
    assert_holds(solution, 0.1 * laplacian(), 1.0)


def test_given_bounds_are_not_proved_again(factorisations):
    before_step = []
    solution = at.solve(
        *problem(laplacian()),
        spectral_bounds=(0.0405, 12),
        callback=lambda step: before_step.append(len(factorisations)),
    )
    assert before_step[0] == 0
    assert_holds(solution, laplacian())


@pytest.mark.parametrize("shift", [0.0, 1e-12])
def test_the_sharp_bound_where_the_cheap_one_falls_short(shift):
    assert_holds(at.solve(*problem(laplacian(22), shift), rtol=1e-9), laplacian(22), shift)


def test_a_star_is_not_ordered_by_minimum_degree(factorisations):
    size = 20_000
    edges = sparse.coo_array((np.ones(size - 1), ([0] * (size - 1), range(1, size))), (size, size))
    matrix = sparse.csgraph.laplacian(edges + edges.T)
    assert_holds(at.solve(*problem(matrix, 1.0)), matrix, 1.0)
    assert set(factorisations) == {"NATURAL"}


def test_max_seconds_ends_a_factorisation(stuck_factorisation):
    A, f = problem(laplacian())
    start = f.approximate()
    solution = quietly(A, f, max_seconds=0.5, x0=start)
    assert (solution.status, solution.error_bound) == ("max_seconds", math.inf)
    assert solution.u is start
    assert "spectral_bounds" in solution.caveats[0]


def test_ctrl_c_ends_a_factorisation(stuck_factorisation):
    threading.Thread(
        target=lambda: stuck_factorisation.wait(60) and _thread.interrupt_main()
    ).start()
    with pytest.raises(KeyboardInterrupt) as interrupt:
        at.solve(*problem(laplacian()))
    assert interrupt.value.solution is None


def test_max_memory_refuses_a_factorisation(factorisations):
    solution = quietly(*problem(laplacian()), max_memory=1e8)
    assert not factorisations
    assert not solution.guaranteed


def test_a_request_may_exceed_a_quarter_of_max_memory():
    script = """
        import adaptens as at
        from adaptens import toolkit

        class Greedy(at.Operator):
            bases = (at.basis("finite", size=2),)

            def __init__(self, floats):
                self.floats = floats

            def bounds(self):
                return toolkit.Bounds(lower=0.9, upper=1.1, symmetric=True)

            def apply(self, v, tol):
                toolkit.reserve(self.floats, "a test")
                return toolkit.Approximation(v)

        f = at.outer([at.function(1, Greedy.bases[0])])
        for request in (0, 1e9, 2e9):
            print(at.solve(Greedy(request / 8), f, max_memory=2.5e9).status)
    """
    assert output_of(start_script(script))[0].split() == ["converged", "converged", "max_memory"]
