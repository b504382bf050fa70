"""Diffusion in many variables, against the continuous problem and in the bound's own norm."""

import math
import pickle

import numpy as np
import pytest
from callables import opaque
from numpy.polynomial import legendre
from scipy.special import erfc
from true_errors import gauss_rule, kron

import adaptens as at


def poisson_integral(d, reaction):
    """The integral over time of exp(-reaction t) times the d-th power of the heat in a rod."""
    t = np.exp(np.arange(-55, 3, 0.05))
    odd = np.arange(1, 40, 2)[:, None] * np.pi
    late = (8 / odd**2 * np.exp(-(odd**2) * t)).sum(axis=0)
    z = 1 / (2 * np.sqrt(t))
    early = (
        1
        - 4 * np.sqrt(t / np.pi)
        + 8 * np.sqrt(t) * (np.exp(-z * z) / np.sqrt(np.pi) - z * erfc(z))
    )
    return 0.05 * np.sum(t * np.exp(-reaction * t) * np.where(t < 0.02, early, late) ** d)


def energy(u, reaction):
    """The squared energy norm, from the network and Legendre's derivatives."""

    def grams(node):
        if hasattr(node, "frame"):
            series = np.zeros((node.indices[-1, 0] + 2, node.frame.shape[1]))
            series[node.indices[:, 0]] = node.frame * np.sqrt(2 * node.indices + 1)
            slopes = (
                2 * legendre.legder(series) / np.sqrt(2 * np.arange(len(series) - 1) + 1)[:, None]
            )
            return node.frame.T @ node.frame, slopes.T @ slopes

        def joined(*own):
            image = node.core
            for gram in own:
                image = np.tensordot(image, gram, (0, 0))
            return np.tensordot(image, node.core, len(own))

        masses, energies = zip(*map(grams, node.children), strict=True)
        parts = (joined(*masses[:k], own, *masses[k + 1 :]) for k, own in enumerate(energies))
        return joined(*masses), sum(parts)

    mass, total = grams(u.network())
    return total.item() + reaction * mass.item()


@pytest.mark.parametrize("reaction", [0.0, 1.0])
@pytest.mark.parametrize("d", [1, 2, 3, 32])
def test_poisson_in_the_energy_norm(d, reaction):
    A, f = at.problem("poisson", d=d, reaction=reaction)
    solution = at.solve(A, f, rtol=1e-4)
    exact = poisson_integral(d, reaction)
    squared = exact - 2 * solution.u.integral() + energy(solution.u, reaction)
    assert solution.guaranteed
    assert solution.error_norm == ("energy" if reaction else "H1_0")
    assert squared <= solution.error_bound**2 + 1e-13 * exact
    assert d == 1 or solution.error_bound <= 4 * math.sqrt(squared)
    value, bound = solution.functional(f)
    assert abs(value - exact) <= bound <= 2e-4 * exact


def test_poisson_in_256_variables():
    solution = at.solve(*at.problem("poisson", d=256), rtol=1e-6)
    exact = poisson_integral(256, 0.0)
    assert solution.relative_error_bound <= 1e-6
    assert abs(solution.u.integral() - exact) <= math.sqrt(exact) * solution.error_bound


def bump(x):
    return np.sin(np.pi * x) * np.exp(x)


def slope(x):
    return (np.pi * np.cos(np.pi * x) + np.sin(np.pi * x)) * np.exp(x)


def curvature(x):
    return (2 * np.pi * np.cos(np.pi * x) + (1 - np.pi**2) * np.sin(np.pi * x)) * np.exp(x)


def product(d, others=bump, **special):
    return [special.get(f"x{i}", others) for i in range(d)]


def h1_error(u):
    """The distance from the product of bumps, with derivatives by collocation."""
    x, w = gauss_rule([0, 1], max(24, *(u.support(i)[-1, 0] + 1 for i in range(len(u.bases)))))
    values, d = legendre.legvander(2 * x - 1, len(x) - 1), len(u.bases)
    differentiate = 2 * values[:, :-1] @ legendre.legder(np.linalg.inv(values))
    misfit = u.on_grid([x] * d) - kron([bump(x)] * d).reshape([len(x)] * d)
    slopes = (np.tensordot(differentiate, misfit, (1, axis)).ravel() for axis in range(d))
    return math.sqrt(sum(kron([w] * d) @ own**2 for own in slopes))


def manufactured(kind, d):
    """Options for which the product of bumps is the solution."""
    if kind == "callables":
        a = [lambda x, i=i: 1 + np.sin((i + 1) * x) / 2 for i in range(d)]

        def flux(i):
            return lambda x: -a[i](x) * curvature(x) - (i + 1) * np.cos((i + 1) * x) / 2 * slope(x)

        return {"a": a, "f": [product(d, **{f"x{i}": flux(i)}) for i in range(d)]}
    f = [product(d, **{f"x{i}": lambda x: -2 * curvature(x)}) for i in range(d)]
    if kind == "tridiagonal":
        for i in range(d - 1):
            f.append(product(d, **{f"x{i}": lambda x: -slope(x), f"x{i + 1}": slope}))
        return {"a": 2 * np.eye(d) + (np.eye(d, k=1) + np.eye(d, k=-1)) / 2, "f": f}
    if kind == "negative reaction":
        return {"a": 2, "c": -15, "f": [*f, product(d, x0=lambda x: -15 * bump(x))]}
    c = [product(d, np.cos, x0=40), product(d, lambda x: x)]
    f += [product(d, lambda x: np.cos(x) * bump(x), x0=lambda x: 40 * bump(x))]
    return {"a": [2] * d, "c": c, "f": [*f, product(d, lambda x: x * bump(x))]}


@pytest.mark.parametrize("format", ["ht", "tucker"])
@pytest.mark.parametrize("kind", ["callables", "tridiagonal", "negative reaction", "products"])
def test_manufactured_solutions(kind, format):
    solution = at.solve(
        *at.problem("diffusion", d=3, **manufactured(kind, 3)), rtol=1e-4, format=format
    )
    error = h1_error(solution.u)
    assert solution.error_norm == "H1_0"
    assert error <= solution.error_bound <= 30 * error


def test_a_start_that_breaks_the_boundary_condition():
    A, f = at.problem("poisson", d=2)
    solution = at.solve(A, f, rtol=1e-4)
    # The constant changes no residual, so only its boundary values give it away.
    again = at.solve(A, f, rtol=1e-4, x0=solution.u + 1e-3 * f.approximate())
    assert abs(again.u([0.0, 0.3])) < 1e-9
    assert abs(again.u.integral() - poisson_integral(2, 0)) <= again.functional(f)[1]


def test_derivative_bounds_prove_a_variable_coefficient():
    options = {"d": 1, "a": [opaque(lambda x: 0.5 + x)]}
    assert not at.solve(*at.problem("diffusion", **options)).guaranteed
    problem = at.problem("diffusion", **options, derivative_bound=lambda n: 1.5 * (n < 2))
    solution = at.solve(*problem)
    x = np.linspace(0, 1, 50)
    assert solution.guaranteed
    assert (
        np.abs(solution.u(x) - np.log(1 + 2 * x) / np.log(3) + x).max() <= solution.error_bound / 2
    )


def test_a_load_with_a_declared_jump():
    options = {"breaks": [0.5], "derivative_bound": lambda n: float(n == 0)}
    solution = at.solve(
        *at.problem("diffusion", d=1, f=[[lambda x: x < 0.5]], **options), rtol=3e-2
    )
    exact = 5 / 192  # the integral of u over (0, 1/2), and so its squared norm
    paired = solution.u.integrate(
        [0], [at.function(lambda x: x < 0.5, solution.u.bases[0], breaks=[0.5])]
    )
    assert solution.guaranteed
    assert 0 < exact - 2 * paired + energy(solution.u, 0) <= solution.error_bound**2


def test_a_problem_pickles_and_an_image_is_a_right_hand_side():
    A, f = pickle.loads(pickle.dumps(at.problem("poisson", d=3)))
    u = at.solve(A, f, rtol=1e-2).u
    again = at.solve(A, A @ u, rtol=1e-6)
    assert math.sqrt(energy(again.u - u, 0)) <= again.error_bound


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": [lambda x: x - 0.1] * 3}, r"a must be positive.*-0\.1"),
        ({"a": [lambda x: x] * 3}, "a must be positive"),
        ({"a": np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)}, "a must be positive"),
        ({"a": np.ones((3, 3))}, "tridiagonal"),
        ({"a": [np.exp] * 2}, "a must be a list of d = 3"),
        ({"a": np.exp}, r"\[a\] \* d"),
        ({"c": -40}, "c may fall to -40"),
        ({"f": np.exp}, "f must be a number or a list of products"),
        ({"f": [[np.exp, np.exp, lambda x: x * np.nan]]}, "nan"),
    ],
)
def test_bad_coefficients_are_refused(options, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.solve(*at.problem("diffusion", d=3, **options))


def test_other_norms_allow_no_square_and_no_richardson():
    A, f = at.problem("poisson", d=2)
    with pytest.raises(ValueError, match="own norm"):
        A @ A
    with pytest.raises(ValueError, match='method="auto"'):
        at.solve(A, f, method="richardson")
