"""The problem "lognormal" against dense solves at Gauss-Hermite nodes."""

import pickle

import numpy as np
import pytest
from adaptens_operators.lognormal.separation import separated
from affine_cases import error_by_rules, stiffness
from scipy import sparse

import adaptens as at

X = (np.arange(24) + 0.5) / 24
MODES, LOAD = np.array([0.7 + 0 * X, 0.6 * np.cos(np.pi * X), 0.3 * np.cos(2 * np.pi * X)]), X[1:]


def with_drift(a):
    flow = sparse.diags_array([-a[1:-1], a[1:-1]], offsets=[-1, 1])
    return stiffness(a) + 2 * flow


def error_of(u, assemble, mean):
    y, w = np.polynomial.hermite_e.hermegauss(18)
    by_cell = np.stack([assemble(cell).toarray() for cell in np.eye(len(X))], axis=-1)
    median = by_cell @ np.exp(mean + 0 * X)

    def exact(y):
        return np.linalg.solve(by_cell @ np.exp(mean + y @ MODES), LOAD)

    return error_by_rules(u, exact, (median + median.T) / 2, [(y, w / w.sum())] * 3)


@pytest.mark.parametrize(
    ("assemble", "mean", "rtol"),
    [(stiffness, 0.0, 1e-2), (stiffness, -20 + 3 * X, 1e-4), (with_drift, 1.0, 1e-3)],
    ids=["plain", "small and varying", "not symmetric"],
)
def test_the_estimate_is_within_a_factor_of_two(assemble, mean, rtol):
    problem = at.problem("lognormal", assemble=assemble, modes=MODES, load=LOAD, mean=mean)
    solution = at.solve(*problem, rtol=rtol)
    assert solution.converged
    assert not solution.guaranteed
    assert "direct solves" in solution.caveats[0]
    assert 0.5 < error_of(solution.u, assemble, mean) / solution.error_bound < 2
    assert error_of((1 + 3 * rtol) * solution.u, assemble, mean) > 2 * solution.error_bound


def test_a_constant_mode_gives_the_log_normal_moments():
    A, f = at.problem("lognormal", assemble=stiffness, modes=np.ones((1, 24)), load=LOAD)
    u = at.solve(*pickle.loads(pickle.dumps((A, f))), rtol=1e-6).u.restrict({0: 5})
    median = np.linalg.solve(stiffness(np.ones(24)).toarray(), LOAD)[5]
    assert u.mean() == pytest.approx(median * np.exp(0.5), rel=1e-5)
    assert u.variance() == pytest.approx(median**2 * np.e * (np.e - 1), rel=1e-5)


def test_the_operator_maps_the_solution_to_the_load():
    A, f = at.problem("lognormal", assemble=stiffness, modes=MODES[1:], load=LOAD)
    image = A.apply(at.solve(A, f, rtol=1e-5).u, 1e-5)
    assert not image.guaranteed
    assert image.tensor.fields([0.5, -1.0]) == pytest.approx(LOAD, abs=5e-3)


@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_the_separated_field(tol):
    pivots, weights = separated(MODES, tol)
    y = np.random.default_rng(0).standard_normal((20_000, 3))
    field = np.exp(y @ MODES)
    errors = field[:, pivots] @ weights / field - 1
    assert len(pivots) < 16
    assert np.sqrt(np.square(errors).mean(axis=0).max()) <= 1.5 * tol


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assemble": stiffness(X)}, "assemble must be a callable"),
        ({"assemble": lambda a: stiffness(a) + sparse.eye_array(23)}, "must be linear"),
        ({"assemble": lambda a: -stiffness(a)}, "not positive definite"),
        ({"assemble": lambda a: a}, "square matrix"),
        ({"assemble": lambda a: stiffness(a.reshape(5, 5))}, "one for each column of modes"),
        ({"modes": MODES[0]}, r"shape \(m, cells\)"),
        ({"modes": 20 * MODES}, "scale them down"),
        ({"mean": np.zeros(3)}, "mean must be"),
        ({"load": X}, "load must be"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.problem("lognormal", **{"assemble": stiffness, "modes": MODES, "load": LOAD, **changes})


def test_a_sum_is_refused():
    A = at.problem("lognormal", assemble=np.diag, modes=np.ones((1, 3)), load=np.ones(3))[0]
    with pytest.raises(ValueError, match="cannot stand in a sum"):
        A + at.identity(A.bases)


def test_an_assemble_that_has_changed_is_refused():
    scale = 1.0
    problem = at.problem(
        "lognormal", assemble=lambda a: scale * stiffness(a), modes=MODES, load=LOAD
    )
    scale = 2.0
    with pytest.raises(ValueError, match="assemble has changed"):
        at.solve(*problem, rtol=1e-2)
