"""The problem "affine" against dense solves and dense eigenvalues."""

import itertools
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from adaptens_operators.affine.spectrum import Pencil
from affine_cases import at_point, blocks, energy_error, stiffness, waves
from scipy import sparse

import adaptens as at
from adaptens.toolkit.provisional import Cholesky

PLATE = Path(__file__).parents[2] / "examples" / "plate.py"


def true_spectrum(matrices, intervals):
    midpoint = at_point(matrices, np.mean(intervals, axis=1))
    corners = itertools.product(*intervals)
    values = [scipy.linalg.eigvalsh(at_point(matrices, y), midpoint) for y in corners]
    return np.min(values), np.max(values)


@pytest.mark.parametrize(
    ("options", "rtol"),
    [
        ({}, 1e-2),
        ({}, 1e-8),
        ({"format": "tucker"}, 1e-4),
        ({"format": "tt"}, 1e-4),
        ({"format": at.format("ht", tree=(0, (1, 2)))}, 1e-4),
    ],
)
def test_bound_holds_and_is_sharp_with_an_affine_load(options, rtol):
    matrices, _ = blocks(12, 2)
    loads, intervals = list(np.random.default_rng(0).normal(size=(3, 11))), [(0.3, 1), (2, 5)]
    problem = at.problem("affine", matrices=matrices, load=loads, intervals=intervals)
    solution = at.solve(*problem, rtol=rtol, **options)
    error = energy_error(solution.u, matrices, loads, intervals)
    assert solution.converged
    assert solution.guaranteed
    assert "energy" in solution.error_norm
    assert "discrete" in solution.error_norm
    assert error <= solution.error_bound
    assert solution.error_bound < 10 * error
    assert energy_error((1 + 9 * rtol) * solution.u, matrices, loads, intervals) > (
        solution.error_bound
    )


@pytest.mark.parametrize("scale", [1.0, 2e11, 1e-30])
def test_graded_mesh_and_any_units(scale):
    widths = 0.5 ** np.arange(1, 17)
    terms = [np.ones(16), np.cos(np.arange(16)) / 2, -0.3 * (np.arange(16) > 7)]
    matrices, load = [scale * stiffness(a, widths) for a in terms], np.ones(15)
    A, f = at.problem("affine", matrices=matrices, load=load)
    solution = at.solve(A, f, rtol=1e-6)
    assert energy_error(solution.u, matrices, [load], [(-1, 1)] * 2) <= solution.error_bound
    least = np.linalg.eigvalsh(matrices[0].toarray())[0]
    assert least**-0.5 <= A.metric().embedding < 1.5 * least**-0.5


def test_steps_do_not_grow_with_the_mesh():
    solutions = []
    for cells in (30, 300, 3000):
        matrices, load = blocks(cells, 3)
        problem = at.problem("affine", matrices=matrices, load=load, intervals=(0.1, 1))
        solutions.append(at.solve(*problem, rtol=1e-3))
    steps = [len(solution.history) for solution in solutions]
    assert max(steps[1:]) <= steps[0] + 1
    assert max(solutions[-1].u.ranks) <= max(solutions[0].u.ranks) + 2


def test_the_allowance_for_rounding_covers_a_fine_mesh():
    """The condition number is 4e7. Linear elements are exact at the nodes."""
    K, x = stiffness(np.ones(10_000)), np.arange(1, 10_000) / 10_000
    problem = at.problem("affine", matrices=[K, K / 2], load=np.full(len(x), 1e-4))
    with pytest.warns(at.ConvergenceWarning):
        solution = at.solve(*problem, rtol=1e-14)
    y, w = np.polynomial.legendre.leggauss(30)
    errors = solution.u.on_grid([np.arange(len(x)), y]) - np.outer(x * (1 - x), 1 / (2 + y))
    assert solution.status == "rounding_limit"
    assert np.sqrt((errors * (K @ errors)).sum(axis=0) @ w / 2) <= solution.error_bound < 2e-7


def test_quantities_of_interest():
    """-(a u')' = z. Linear elements multiply the integral of u by 1 - h^2."""
    cells = 20
    K, b = stiffness(np.ones(cells)), np.full(cells - 1, 1 / cells)
    A, f = at.problem(
        "affine", matrices=[0 * K, K, 0 * K], load=[0 * b, 0 * b, b], intervals=[(0.1, 1), (0, 2)]
    )
    solution = at.solve(A, f, rtol=1e-8)
    integral = solution.u.integrate([0], [b]) / (1 - cells**-2)
    assert integral.mean() == pytest.approx(0.2132023, abs=1e-7)
    assert integral.variance() == pytest.approx(0.0471374, abs=1e-7)
    assert integral.sobol().first_order == pytest.approx([0.508921, 0.321438], abs=1e-6)

    rough = at.solve(A, f, rtol=1e-2)
    g = at.outer([at.function(b, A.bases[0]), *(at.function(1.0, own) for own in A.bases[1:])])
    value, bound = rough.functional(g)
    assert abs(value - np.log(10) / 0.9 / 12 * (1 - cells**-2)) <= bound < 0.02 * value


@pytest.mark.parametrize(
    ("matrices", "interval"),
    [
        (blocks(18, 9)[0], (0.1, 1)),
        ([stiffness(np.ones(8)), -stiffness(np.arange(8) < 4), stiffness(np.ones(8))], (0, 0.7)),
        (waves(16, [0.5, 0.3, 0.25])[0], (-1, 1)),
    ],
    ids=["semidefinite", "either sign", "indefinite"],
)
def test_spectral_bounds_are_true_and_sharp(matrices, interval):
    load = np.ones(matrices[0].shape[0])
    bounds = at.problem("affine", matrices=matrices, load=load, intervals=interval)[0].bounds()
    low, high = true_spectrum(matrices, [interval] * (len(matrices) - 1))
    assert 0.98 * low <= bounds.lower <= low
    assert high <= bounds.upper <= 1.02 * high


def test_many_indefinite_terms_get_the_pointwise_bound():
    """Their norms add up to more than 1."""
    matrices, load = waves(16, [0.135] * 8)
    bounds = at.problem("affine", matrices=matrices, load=load)[0].bounds()
    pointwise = 1 - 0.135 * abs(np.cos(np.arange(1, 9) * np.pi / 32)).sum()
    assert 0.98 * pointwise <= bounds.lower <= true_spectrum(matrices, [(-1, 1)] * 8)[0]


def test_a_wrong_eigenvalue_estimate_is_not_trusted(monkeypatch):
    estimate = Pencil.estimate
    monkeypatch.setattr(Pencil, "estimate", lambda *given: (0.9 * estimate(*given)[0], None))
    matrices, load = blocks(12, 2)
    A, _ = at.problem("affine", matrices=matrices, load=load, intervals=(1, 2))
    assert 0 < A.bounds().lower <= 2 / 3
    assert A.metric().embedding >= np.linalg.eigvalsh(at_point(matrices, [1.5, 1.5]))[0] ** -0.5


def test_a_weak_bound_leaves_room_for_the_users_own():
    random = np.random.default_rng(1)
    terms = [own + own.T for own in random.normal(size=(7, 12, 12))]
    matrices = [np.eye(12), *(0.16 * own / np.linalg.norm(own, 2) for own in terms)]
    A, f = at.problem("affine", matrices=matrices, load=np.ones(12))
    estimated = at.solve(A, f, rtol=2e-2)
    assert "spectral_bounds" in estimated.caveats[0]
    error = energy_error(estimated.u, matrices, [np.ones(12)], [(-1, 1)] * 7, 3)
    assert error <= estimated.error_bound
    solution = at.solve(A, f, rtol=2e-2, spectral_bounds=true_spectrum(matrices, [(-1, 1)] * 7))
    assert energy_error(solution.u, matrices, [np.ones(12)], [(-1, 1)] * 7, 3) <= (
        solution.error_bound
    )


@pytest.mark.parametrize(
    "form",
    [
        sparse.coo_matrix,
        sparse.csc_array,
        sparse.lil_matrix,
        sparse.dok_array,
        sparse.dia_matrix,
        sparse.bsr_array,
        lambda a: a.astype(np.int32),
        lambda a: np.asfortranarray(a.toarray(), np.float32),
        lambda a: a.toarray().tolist(),
    ],
)
def test_any_form_of_matrix_and_no_reference_is_kept(form):
    matrices, load = blocks(8, 1)
    given, b = [form(own.copy()) for own in matrices], load.copy()
    problem = at.problem("affine", matrices=given, load=b, intervals=[(1, 2)])
    given[1] *= 2
    b *= 3
    solution = at.solve(*problem, rtol=1e-3)
    assert energy_error(solution.u, matrices, [load], [(1, 2)]) <= solution.error_bound


def test_no_parameter_one_node_and_no_load():
    K, b = stiffness(np.ones(8)), np.arange(7.0)
    u = at.solve(*at.problem("affine", matrices=[K], load=b), rtol=1e-9).u
    assert u.on_grid([np.arange(7)]) == pytest.approx(np.linalg.solve(K.toarray(), b), rel=1e-8)
    u = at.solve(*at.problem("affine", matrices=[[[2]], [[1]]], load=[1]), rtol=1e-9).u
    assert u.mean() == pytest.approx(np.log(3) / 2, rel=1e-8)
    assert at.solve(*at.problem("affine", matrices=[K, K / 2], load=0 * b)).u.norm() == 0


def test_problem_and_solution_pickle():
    matrices, load = blocks(12, 2)
    problem = at.problem("affine", matrices=matrices, load=load, intervals=(1, 2))
    solution = at.solve(*problem, rtol=1e-3)
    again = at.solve(*pickle.loads(pickle.dumps(problem)), rtol=1e-3)
    assert again.error_bound == solution.error_bound
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.functional(problem[1]) == pytest.approx(solution.functional(problem[1]))


K = stiffness(np.ones(4)).toarray()
NEUMANN = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]) / 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matrices": [K, np.triu(K)]}, "lambda = -"),
        ({"matrices": [K, np.eye(2)]}, r"matrices\[1\] has the shape"),
        ({"matrices": [K, np.ones((3, 2))]}, "square"),
        ({"matrices": [K, sparse.csr_array(K * np.nan)]}, "NaN"),
        ({"matrices": [K, sparse.csr_array(K * 1j)]}, "complex"),
        ({"matrices": K}, "list"),
        ({"matrices": sparse.csr_array(K)}, "list"),
        ({"matrices": []}, "length of matrices"),
        ({"matrices": [K, K]}, "lambda = "),
        ({"matrices": [K, 1.5 * K]}, r"lambda = -0\.5"),
        ({"matrices": waves(4, [0.3] * 8)[0]}, "lambda = -"),
        ({"matrices": [-K, K / 2]}, "not positive definite"),
        ({"matrices": [NEUMANN, NEUMANN / 2]}, "Dirichlet"),
        ({"load": np.ones(4)}, "load must be"),
        ({"load": np.ones((3, 3))}, "load must be"),
        ({"load": [1, np.inf, 1]}, "load holds NaN"),
        ({"intervals": [(1, 0)]}, r"intervals\[0\]"),
        ({"intervals": [(0, 1), (0, 1)]}, "intervals must be"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.problem("affine", **{"matrices": [K, K / 2], "load": np.ones(3), **changes})


@pytest.mark.kernels
def test_cholesky_against_dense_algebra():
    random = np.random.default_rng(2)
    root = sparse.random_array((30, 30), density=0.1, random_state=random)
    matrix, x = (root @ root.T + sparse.eye_array(30)).tocsr(), random.normal(size=(30, 5))
    factor = Cholesky.of(matrix)
    C = factor.times(np.eye(30))
    assert np.linalg.norm(C @ C.T - matrix, 2) <= factor.error < 1e-12
    assert factor.transposed_times(x) == pytest.approx(C.T @ x)
    assert factor.solve(x) == pytest.approx(np.linalg.solve(C, x))
    assert factor.transposed_solve(x) == pytest.approx(np.linalg.solve(C.T, x))
    least = np.linalg.eigvalsh(matrix.toarray())[0]
    assert Cholesky.of((matrix - 1.0001 * least * sparse.eye_array(30)).tocsr()) is None


def test_plate_example(tmp_path, capsys):
    pytest.importorskip("skfem")
    pytest.importorskip("matplotlib")
    main = runpy.run_path(str(PLATE))["main"]
    main(["--cells=14", "--rtol=5e-2", "--samples=8", f"--figure={tmp_path / 'plate.png'}"])
    words = capsys.readouterr().out.split()
    error, bound = (float(words[k].rstrip(".")) for k in (-5, -1))
    assert bound / 20 < error <= bound
    assert (tmp_path / "plate.png").stat().st_size > 10_000
