"""Sums and multiples keep the norm of their space, and a preconditioner for it."""

from dataclasses import dataclass

import numpy as np
import pytest
from chains import banded
from numpy.polynomial import legendre
from true_errors import gauss_rule

import adaptens as at
from adaptens.toolkit import Bounds, Coefficients, Preconditioner

LEGENDRE = at.basis("legendre")


def sine(k):
    return at.function(
        lambda x: np.sin(k * np.pi * x), LEGENDRE, derivative_bound=lambda n: (k * np.pi) ** n
    )


def h1_distance(u, waves):
    """From the sum of c sin(j pi x) sin(k pi y) over waves[j, k] = c, in two variables."""
    x, w = gauss_rule(np.linspace(0, 1, 9), 24)
    first, second = u.tt_cores()
    series = np.zeros([u.support(mode)[-1, 0] + 1 for mode in (0, 1)])
    series[np.ix_(u.support(0)[:, 0], u.support(1)[:, 0])] = first[0] @ second[..., 0]
    series *= np.outer(*(np.sqrt(2 * np.arange(n) + 1) for n in series.shape))
    square = 0.0
    for axis in (0, 1):
        slope = 2 * legendre.leggrid2d(2 * x - 1, 2 * x - 1, legendre.legder(series, axis=axis))
        for pair, c in waves.items():
            lines = [np.sin(k * np.pi * x) for k in pair]
            lines[axis] = pair[axis] * np.pi * np.cos(pair[axis] * np.pi * x)
            slope -= c * np.outer(*lines)
        square += w @ slope**2 @ w
    return np.sqrt(square)


def from_waves(waves):
    return sum(c * at.outer([sine(k) for k in pair]) for pair, c in waves.items())


WAVES = {(1, 1): 1.0, (2, 3): 0.5}


def eigenvalue(pair):
    return np.pi**2 * (pair[0] ** 2 + pair[1] ** 2)


@pytest.mark.parametrize("method", ["auto", "sweep"])
def test_ten_implicit_heat_steps(method):
    A, _ = at.problem("poisson", d=2)
    dt, u, waves, bound = 0.005, from_waves(WAVES), WAVES, 0.0
    step = at.identity(A.bases) + dt * A
    for _ in range(10):
        solution = at.solve(step, u, rtol=1e-7, method=method)
        assert solution.guaranteed
        assert solution.error_norm == "H1_0"
        assert len(solution.history) <= 6  # so the preconditioner has been kept
        # A step does not enlarge an earlier error in H1_0.
        u, bound = solution.u, bound + solution.error_bound
        waves = {pair: c / (1 + dt * eigenvalue(pair)) for pair, c in waves.items()}
        assert 1e-4 * bound < h1_distance(u, waves) <= bound < 1e-5


@pytest.mark.parametrize(
    ("combine", "weight", "shift"),
    [
        (lambda A, one: A + A, 2, 0),
        (lambda A, one: 3 * A - A / 2, 2.5, 0),
        (lambda A, one: A - 15 * one, 1, -15),
        (lambda A, one: 1e-3 * (A + one) + 2 * one, 1e-3, 2.001),
    ],
)
def test_combinations_of_poissons_operator(combine, weight, shift):
    A, _ = at.problem("poisson", d=2)
    solution = at.solve(combine(A, at.identity(A.bases)), from_waves(WAVES), rtol=1e-5)
    exact = {pair: c / (weight * eigenvalue(pair) + shift) for pair, c in WAVES.items()}
    assert (solution.guaranteed, solution.error_norm) == (True, "H1_0")
    assert 1e-3 * solution.error_bound < h1_distance(solution.u, exact) <= solution.error_bound


@pytest.mark.parametrize("options", [{"family": "inclusions", "m": 3}, {"family": "cosine"}])
@pytest.mark.filterwarnings("ignore:.*the identity stands for")
def test_a_parametric_operator_keeps_its_norm(options):
    A, f = at.problem("parametric_diffusion", **options)
    plain = at.solve(A, f, rtol=1e-3)
    for operator, scale in [(A + 0 * at.identity(A.bases), 1), (A + A, 2)]:
        solution = at.solve(operator, f, rtol=1e-3)
        assert solution.error_norm == plain.error_norm == "L2(y; H1_0)"
        distance = (scale * solution.u - plain.u).norm()
        assert distance <= scale * solution.error_bound + plain.error_bound


def energy_distance(u, matrix_at, load, energy):
    """From direct solves, in the root of the mean of e^T energy e over two parameters."""
    y, w = legendre.leggauss(24)
    values = u.on_grid([np.arange(len(load)), y, y])
    errors = [
        [values[:, i, j] - np.linalg.solve(matrix_at(y[i], y[j]), load) for j in range(24)]
        for i in range(24)
    ]
    return np.sqrt(np.einsum("i,j,ijk,kl,ijl->", w / 2, w / 2, errors, energy, errors))


@pytest.mark.parametrize("method", ["auto", "sweep"])
@pytest.mark.parametrize("other", ["identity", "affine"])
def test_sums_with_an_affine_operator(other, method):
    K, load = np.asarray(banded(9, -1, 2, -1)), np.arange(1.0, 10)
    parts = [K, 0.4 * K, np.diag(np.linspace(0, 0.04, 9))]
    A, f = at.problem("affine", matrices=parts, load=load)
    added = [np.eye(9), 0 * K, 0 * K] if other == "identity" else [3 * np.eye(9) + K, K / 4, -K / 2]
    B = (
        at.identity(A.bases)
        if other == "identity"
        else at.problem("affine", matrices=added, load=load)[0]
    )
    solution = at.solve(A + 0.5 * B, f, rtol=1e-5, method=method)
    total = [part + 0.5 * more for part, more in zip(parts, added, strict=True)]
    error = energy_distance(
        solution.u, lambda y, z: total[0] + y * total[1] + z * total[2], load, K
    )
    assert solution.guaranteed
    assert solution.error_norm == at.solve(A, f, rtol=0.1).error_norm
    assert 0.01 * solution.error_bound < error <= solution.error_bound


def test_a_preconditioner_may_be_given_as_an_object():
    class Counting(Preconditioner):
        calls = 0

        def apply(self, r, accuracy, tol):
            self.calls += 1
            return inverse.apply(r, accuracy, tol)

    x = at.basis("finite", size=40)
    K = at.factor("matrix", x, matrix=banded(40, -1, 2, -1))
    near = at.kronsum([K] * 3)
    inverse, counting = near.inverse(near.metric()), Counting()
    A, f = near + 1e-3 * at.kron([K] * 3), at.outer([at.function(1, x)] * 3)
    solution = at.solve(A, f, rtol=1e-6, preconditioner=counting)
    assert solution.converged
    assert 0 < counting.calls <= 20


def doubling(**options):
    @dataclass(**options)
    class Doubling(at.Factor):
        basis: at.Basis

        def bounds(self):
            return Bounds(lower=2, upper=2, symmetric=True)

        def apply(self, indices, frame, tol):
            return Coefficients(indices, 2 * frame)

    return Doubling(LEGENDRE)


@pytest.mark.parametrize("options", [{"frozen": True}, {"eq": False}])
def test_a_dataclass_may_be_a_factor(options):
    f = at.outer([at.function(1, LEGENDRE)] * 2)
    assert at.solve(at.kron([doubling(**options)] * 2), f).u([0.3, 0.4]) == pytest.approx(0.25)


def test_a_dataclass_without_a_hash_is_told_so():
    factor = doubling()
    for build in (
        lambda: at.kron([factor] * 2),
        lambda: at.kronsum([factor] * 2),
        lambda: at.kron([factor + factor]),
        lambda: at.kron([factor @ factor]),
        lambda: at.operator_from_core(np.ones((1, 1)), [[factor], [factor]]),
    ):
        with pytest.raises(TypeError, match=r"Doubling cannot be hashed.*eq=False"):
            build()
