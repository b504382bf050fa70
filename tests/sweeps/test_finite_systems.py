"""Sweeps on finite bases, against sparse direct solves and closed forms."""

import numpy as np
import pytest
import scipy.sparse
from adaptens_sweeps.active import ActiveSpace
from adaptens_sweeps.legs import NO_IDENTITY, Matrices
from adaptens_sweeps.system import _pairwise_products
from chains import (
    assembled,
    banded,
    binary_laplacian,
    cascade,
    convection,
    from_terms,
    ising,
    matrix,
    mixed_derivatives,
    oscillators,
)
from scipy import fft, sparse
from scipy.sparse.linalg import spsolve
from solve_cases import quietly
from true_errors import full

import adaptens as at
from adaptens._resources import Budget, spending

SYSTEMS = {
    "convection": lambda: convection(4, 8),
    "mixed": lambda: mixed_derivatives(4, 8),
    "cascade": lambda: cascade(4, 8),
    "oscillators": lambda: oscillators(4, 8),
}
TREES = [
    "ht",
    "tt",
    "tucker",
    at.format("ht", tree="balanced"),
    at.format("ht", tree=((3, (0, 2)), 1)),
]


@pytest.mark.parametrize("format", TREES, ids=str)
@pytest.mark.parametrize("name", SYSTEMS)
def test_on_any_tree(name, format):
    system = SYSTEMS[name]()
    solution = at.solve(*system.problem, rtol=1e-7, method="sweep", format=format)
    assert solution.guaranteed
    assert solution.caveats == ()
    assert system.error(solution.u) <= solution.error_bound
    assert len(solution.history) <= 4


def test_the_reference_sees_an_error_just_above_the_bound():
    system = cascade(4, 8)
    solution = at.solve(*system.problem, rtol=1e-7)
    assert system.error((1 + 3e-7) * solution.u) > solution.error_bound


@pytest.mark.parametrize(
    ("system", "rtol"),
    [
        (lambda: convection(10, 50, 3.0), 1e-8),
        (lambda: mixed_derivatives(10, 32), 1e-4),
        (lambda: cascade(20, 64), 1e-6),
        (lambda: oscillators(20, 12), 1e-6),
    ],
    ids=list(SYSTEMS),
)
def test_full_sizes_are_proved_by_default(system, rtol):
    A, f = system().problem
    loose, tight = (at.solve(A, f, rtol=tol) for tol in (100 * rtol, rtol))
    assert tight.guaranteed
    assert (loose.u - tight.u).norm() <= loose.error_bound + tight.error_bound


def test_a_master_equation_keeps_its_mass():
    assert at.solve(*cascade(20, 32).problem, rtol=1e-9).u.integral() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("bits", [6, 11])
def test_a_quantised_laplacian(bits):
    A = at.operator_from_tt_cores(binary_laplacian(bits))
    solution = at.solve(A, at.from_tt_cores([np.ones((1, 2, 1))] * bits))
    k = np.arange(1, 2**bits + 1)
    assert solution.guaranteed
    assert np.linalg.norm(full(solution.u) - k * (2**bits + 1 - k) / 2) <= solution.error_bound


def test_a_shifted_ising_chain():
    lowest = -np.linalg.svd(np.eye(12) + np.eye(12, k=1), compute_uv=False).sum()
    solution = at.solve(*ising(12, 1 - lowest).problem, rtol=1e-8)
    assert solution.guaranteed
    assert solution.u(np.zeros(12)) == pytest.approx(0.3547794, abs=1e-7)


def test_a_coupling_of_distant_modes_whose_mean_is_zero():
    skew, sizes = banded(4, -1, 0, 1), [4] * 6
    terms = [*({i: banded(4, -1, 3, -1)} for i in range(6)), {0: skew, 5: 2 * skew}]
    A = from_terms(terms, sizes)
    f = at.outer([at.function(1, A.bases[0])] * 6)
    solution = at.solve(A, f, rtol=1e-9, method="sweep", format="tt")
    exact = spsolve(assembled(terms, sizes).tocsc(), np.ones(4**6))
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound


def test_a_mode_of_100000_rows():
    n, small = 100_000, banded(3, -1, 2, -1) / 1000
    T = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = from_terms([{0: T}, {1: small}, {0: T, 1: 100 * small, 2: 100 * small}], [n, 3, 3])
    load = np.random.default_rng(0).normal(size=n)
    f = at.outer([at.function(g, basis) for g, basis in zip([load, 1, 1], A.bases, strict=True)])
    solution = at.solve(A, f, rtol=1e-8, method="sweep")
    t, s = (4 * np.sin(np.pi * np.arange(1, m + 1) / (2 * m + 2)) ** 2 for m in (n, 3))
    t, s1, s2 = np.ix_(t, s / 1000, s / 1000)
    modes = fft.dstn(load[:, None, None] * np.ones((3, 3)), type=1, norm="ortho")
    exact = fft.dstn(modes / (t + s1 + 1e4 * t * s1 * s2), type=1, norm="ortho")
    assert solution.guaranteed
    assert np.linalg.norm(full(solution.u) - exact.ravel()) <= solution.error_bound


def test_a_large_mode_that_is_far_from_symmetric():
    n = 600
    T = sparse.diags_array([-3.0, 0.3, 3.0], offsets=[-1, 0, 1], shape=(n, n))
    terms = [{0: T}, {1: banded(12, -2, 0.1, 2)}]
    A = from_terms(terms, [n, 12])
    solution = at.solve(A, at.outer([at.function(1, basis) for basis in A.bases]), method="sweep")
    exact = spsolve(assembled(terms, [n, 12]).tocsc(), np.ones(12 * n))
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound


def test_a_preconditioner_is_used():
    system, applied = mixed_derivatives(4, 8), []
    laplacian = at.kronsum([matrix(system.terms[0][0])] * 4)

    class Watched(at.Operator):
        bases, bounds, apply = laplacian.bases, laplacian.bounds, laplacian.apply

        def inverse(self, metric):
            inverse = laplacian.inverse(metric)
            apply = inverse.apply
            inverse.apply = lambda *given: applied.append(1) or apply(*given)
            return inverse

    solution = at.solve(*system.problem, rtol=1e-9, method="sweep", preconditioner=Watched())
    assert system.error(solution.u) <= solution.error_bound
    assert applied


@pytest.mark.parametrize("format", ["tt", "ht"])
def test_max_rank(format):
    system = mixed_derivatives(4, 8)
    solution = quietly(*system.problem, rtol=1e-9, method="sweep", max_rank=3, format=format)
    assert (solution.status, max(solution.u.ranks)) == ("max_rank", 3)
    assert system.error(solution.u) <= solution.error_bound < solution.u.norm()


def test_a_long_round_reports_iterates_on_the_way(monkeypatch):
    monkeypatch.setattr("adaptens_sweeps.endings._FIRST_WORK", 1e4)
    system = mixed_derivatives(4, 8)
    solution = quietly(*system.problem, rtol=1e-10, method="sweep", maxiter=3)
    assert solution.status == "maxiter"
    assert system.error(solution.u) <= solution.error_bound < solution.history[0].error_bound


def test_an_operator_without_a_form_is_refused_with_the_remedy():
    bases = [at.basis("finite", size=2)] * 2
    A = at.series(lambda k: 0.1**k * at.identity(bases), lambda n: 0.1**n / 0.9)
    with pytest.raises(ValueError, match='method="auto"'):
        at.solve(A, at.outer([at.function(1, bases[0])] * 2), method="sweep")


def test_a_start_on_which_the_galerkin_matrix_is_zero():
    A = at.kron([matrix(np.roll(np.eye(9), 1, axis=0))] * 12)
    f, exact = (at.from_tt_cores([np.eye(9)[k].reshape(1, 9, 1)] * 12) for k in (1, 0))
    solution = at.solve(A, f, method="sweep")
    assert (solution.u - exact).norm() <= solution.error_bound


@pytest.mark.parametrize("format", ["tt", at.format("ht", tree="balanced")], ids=str)
def test_where_galerkin_fails_the_residual_is_minimised(format, monkeypatch):
    def overflowing(*given):
        raise FloatingPointError

    monkeypatch.setattr(ActiveSpace, "system", overflowing)
    system = cascade(4, 6)
    solution = at.solve(*system.problem, method="sweep", format=format)
    assert system.error(solution.u) <= solution.error_bound


def test_normal_equations_that_one_full_row_fills_are_refused_before_they_are_formed():
    n = 4000
    band = scipy.sparse.diags_array([-1.0, 2.0], offsets=[-1, 0], shape=(n, n), format="csr")
    full_row = scipy.sparse.csr_array((np.ones(n), (np.zeros(n, int), np.arange(n))), (n, n))
    with spending(Budget(memory=1e8)):
        assert _pairwise_products(Matrices([band], NO_IDENTITY), np.arange(n)).size == n
        with pytest.raises(MemoryError, match="normal equations"):
            _pairwise_products(Matrices([band + full_row], NO_IDENTITY), np.arange(n))
