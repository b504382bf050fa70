"""The problem "parametric_diffusion" against its closed form, u' = (C - F) / a with F' = f."""

import itertools
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from scipy.special import zeta

import adaptens as at


def gauss(edges, count):
    t, w = np.polynomial.legendre.leggauss(count)
    widths = np.diff(edges)[:, None]
    return (np.asarray(edges)[:-1, None] + widths * (t + 1) / 2).ravel(), (widths * w / 2).ravel()


def slopes(a, x, dx, primitive):
    """u' for each row of values of a."""
    constant = (primitive(x) / a) @ dx / ((1 / a) @ dx)
    return (constant[:, None] - primitive(x)) / a


def computed_slopes(u, x, y):
    """The derivative of u in x, whose members' derivatives are Alpert's functions."""
    alpert = at.basis("alpert", order=u.bases[0].order)

    def columns(node):  # the functions of y below a node, and of x too if mode 0 is there
        if hasattr(node, "mode"):
            if node.mode == 0:
                return np.eye(node.frame.shape[1])[None]
            values = u.bases[node.mode].evaluate(node.indices, y[:, node.mode - 1])
            return (values @ node.frame)[:, None]
        left, right = map(columns, node.children)
        return left @ np.tensordot(right[:, 0], node.core, (1, 1))

    leaf = root = u.to("tt").network()
    while not hasattr(leaf, "mode"):
        leaf = leaf.children[0]
    rows = alpert.indices(u.bases[0].labels(leaf.indices))
    return columns(root)[:, :, 0] @ (alpert.evaluate(rows, x) @ leaf.frame).T


def error_in_norm(u, psi, y, dy, a0=np.ones_like, primitive=lambda x: x, breaks=()):
    """In L2(y; H1_0). Cells shrink towards each break, as the wavelets do."""
    near = [
        np.floor(float(b) * 2.0**k + s) / 2.0**k for b in breaks for k in range(45) for s in (0, 1)
    ]
    x, dx = gauss(np.union1d(np.linspace(0, 1, 129), [*map(float, breaks), *near]), 9)
    exact = slopes(a0(x) + y @ np.array([g(x) for g in psi]), x, dx, primitive)
    return np.sqrt(dy @ np.square(exact - computed_slopes(u, x, y)) @ dx)


def tensor_rule(m, count):
    t, w = gauss([-1, 1], count)
    grid = np.array(list(itertools.product(range(count), repeat=m)))
    return t[grid], (w[grid] / 2).prod(axis=1)


def cosines(m, decay):
    c = 0.5 / zeta(decay)
    return [lambda x, j=j: c * j**-decay * np.cos(j * np.pi * x) for j in range(1, m + 1)]


def assert_sharp(solution, error):
    assert solution.converged
    assert solution.error_norm == "L2(y; H1_0)"
    assert solution.error_bound / 10 < error <= solution.error_bound


@pytest.mark.parametrize(
    ("m", "theta", "rtol"), [(1, 0.9, 1e-4), (2, -0.5, 1e-9), (3, 0.5, 1e-3), (4, 0.5, 1e-3)]
)
def test_inclusions(m, theta, rtol):
    problem = at.problem("parametric_diffusion", family="inclusions", m=m, theta=theta)
    solution = at.solve(*problem, rtol=rtol)
    psi = [lambda x, j=j: theta * (np.floor(m * x) == j) for j in range(m)]
    rule, breaks = tensor_rule(m, {1: 40, 2: 22, 3: 9, 4: 7}[m]), np.arange(1, m) / m
    assert solution.guaranteed
    assert_sharp(solution, error_in_norm(solution.u, psi, *rule, breaks=breaks))
    wrong = (1 + 3 * rtol) * solution.u
    assert error_in_norm(wrong, psi, *rule, breaks=breaks) > solution.error_bound


@pytest.mark.parametrize(
    "options",
    [{"rtol": 1e-6}, {"rtol": 1e-3, "format": "tucker"}, {"rtol": 1e-3, "threads": 2}],
    ids=str,
)
def test_three_cosines(options):
    problem = at.problem("parametric_diffusion", family="cosine", decay=2, m=3)
    solution = at.solve(*problem, **options)
    assert solution.guaranteed
    assert_sharp(solution, error_in_norm(solution.u, cosines(3, 2), *tensor_rule(3, 10)))


@pytest.mark.parametrize(
    ("decay", "options"),
    [(3, {"rtol": 1e-3}), (2, {"rtol": 1e-2}), (4, {"rtol": 0.1, "method": "richardson"})],
)
def test_infinitely_many_cosines(decay, options):
    solution = at.solve(
        *at.problem("parametric_diffusion", family="cosine", decay=decay), **options
    )
    y = np.random.default_rng(0).uniform(-1, 1, (300, 250))
    error = error_in_norm(solution.u, cosines(250, decay), y, np.full(300, 1 / 300))
    assert solution.guaranteed
    assert len(solution.u.bases) > 2
    assert error <= solution.error_bound <= options["rtol"] * solution.u.norm()


def test_the_bound_counts_the_parameters_that_stay_off():
    """For v = x (1 - x) / 2, term j gives c_j y_j cos(j pi x) (1/2 - x), less its mean."""
    A, f = at.problem("parametric_diffusion", family="cosine", decay=2)
    image = A.apply(f.approximate(format="tt"), 1e-3)
    x, dx = gauss(np.linspace(0, 1, 257), 8)
    fluxes = np.array([g(x) * (0.5 - x) for g in cosines(500, 2)[len(image.tensor.bases) - 1 :]])
    missing = np.sqrt((np.square(fluxes) @ dx - np.square(fluxes @ dx)).sum() / 3)
    assert image.error / 2 < missing <= image.error <= 1e-3


@pytest.mark.parametrize("proved", [True, False])
def test_own_coefficient_with_a_jump(proved):
    third = Fraction(1, 3)
    data = {
        "a0": opaque(lambda x: 1 + x),
        "psi": [opaque(lambda x: 0.6 * (x < 1 / 3)), lambda x: x * np.sin(3 * x), -0.1],
        "f": np.exp,
    }
    promises = {"breaks": [third], "derivative_bound": lambda n: (n + 3) * 3.0**n}
    problem = at.problem("parametric_diffusion", **data, **promises if proved else {})
    solution = at.solve(*pickle.loads(pickle.dumps(problem)), rtol=3e-3)
    psi = [*data["psi"][:2], lambda x: np.full_like(x, -0.1)]
    error = error_in_norm(solution.u, psi, *tensor_rule(3, 8), data["a0"], np.exp, [third])
    assert solution.guaranteed == proved
    assert_sharp(solution, error)
    # The terms' maxima add up to more than the least of a0: only a pointwise bound is positive.
    assert 0.298 < problem[0].bounds().lower <= 0.3


def test_values_and_a_functional_without_any_dependence_on_x():
    A, f = at.problem("parametric_diffusion", a0=2, psi=[1], f=3)
    solution = at.solve(A, f, rtol=1e-7)
    assert solution.guaranteed
    assert solution.u([0.25, 0.5]) == pytest.approx(3 * 0.25 * 0.75 / 2 / 2.5, rel=1e-6)
    rough = at.solve(A, f, rtol=1e-2)
    value, bound = rough.functional(f)
    assert abs(value - 9 / 12 * np.log(3) / 2) <= bound < 0.011 * value
    plain = at.solve(*at.problem("parametric_diffusion", psi=[]))
    assert plain.u([0.5]) == pytest.approx(1 / 8)


@pytest.mark.parametrize("options", [{"family": "inclusions", "m": 3}, {"family": "cosine"}])
def test_families_pickle(options):
    problem = at.problem("parametric_diffusion", **options)
    first = at.solve(*problem, rtol=1e-2)
    assert (
        at.solve(*pickle.loads(pickle.dumps(problem)), rtol=1e-2).error_bound == first.error_bound
    )


def test_command_line():
    words = ["solve", "parametric_diffusion", "--family=cosine", "--m=none", "--rtol=1e-2"]
    done = subprocess.run(
        [sys.executable, "-m", "adaptens", *words], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "L2(y; H1_0)" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "inclusions", "m": 4, "theta": 1}, "lambda = 0,"),
        ({"family": "inclusions", "m": 4, "theta": -1.5}, "lambda = -0.5"),
        ({"family": "inclusions"}, "needs m"),
        ({"family": "inclusions", "m": 0}, "m must be"),
        ({"family": "inclusions", "m": 4, "decay": 2}, "decay does not go with"),
        ({"family": "cosine", "decay": 1}, "decay must exceed 1"),
        ({"family": "cosine", "decay": 0.5, "m": 3}, "decay must exceed 1"),
        ({"family": "cosine", "decay": np.nan}, "decay must be finite"),
        ({"family": "cosine", "theta": 0.5}, "theta does not go with"),
        ({"family": "cosine", "psi": [0.1]}, "psi does not go with"),
        ({"family": "sine"}, "cosine, inclusions"),
        ({}, "give family"),
        ({"psi": [0.1], "m": 1}, "m does not go with"),
        ({"psi": np.sin}, "psi must be a list"),
        ({"psi": [[0.1, 0.2]]}, r"psi\[0\] must be a callable"),
        ({"psi": [0.5, -0.5]}, "may vanish"),
        ({"psi": [lambda x: np.sin(3 * x)]}, "may vanish"),
        ({"a0": lambda x: x - 0.25, "psi": []}, "lambda = -0.25"),
        ({"psi": [lambda x: 0.1j * x]}, "complex"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.problem("parametric_diffusion", **options)
