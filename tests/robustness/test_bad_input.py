"""Bad input gets an error of ours that names the cause."""

import math

import numpy as np
import pytest
from solve_cases import BASES, FORMATS, Chain

import adaptens as at

FINITE, LEGENDRE = BASES["finite"], BASES["legendre"]


def assert_refused(action, cause):
    with pytest.raises(at.AdaptensError, match=cause) as caught:
        action()
    assert isinstance(caught.value, ValueError | TypeError)


def one(basis, d=1):
    return at.outer([at.function(1, basis)] * d)


def image(F):
    return (at.kron([F]) @ one(F.basis)).approximate()


BAD_OPTIONS = {
    "rtol": [0, -1, math.nan, math.inf, "1e-6", 1j, [1e-6]],
    "atol": [0, -1e-3, math.nan],
    "format": ["cp", 3, None, at.TensorFormat],
    "method": ["cg", None, print],
    "coarsener": ["greedy", []],
    "preconditioner": [np.eye(2), "jacobi", at.identity([LEGENDRE] * 2)],
    "spectral_bounds": [1, (1,), (0, 1), (2, 1), (math.nan, 1), (1, math.nan), "ab"],
    "x0": [0, np.zeros(4), one(LEGENDRE, 2), one(LEGENDRE, 2).approximate()],
    "maxiter": [0, 2.5, True],
    "max_rank": [0, -1, "3"],
    "max_seconds": [0, -1, math.nan, "1 h"],
    "max_memory": [0, "2 GB"],
    "callback": [3],
    "progress": ["no"],
    "threads": [0, 257, 1.5],
}


@pytest.mark.parametrize("name", BAD_OPTIONS)
def test_bad_options(name):
    problem = Chain(2, 2).problem
    for value in BAD_OPTIONS[name]:
        assert_refused(lambda value=value: at.solve(*problem, **{name: value}), name)


def test_bad_checkpoints(tmp_path):
    problem = Chain(2, 2).problem
    for path in [3, "", tmp_path]:
        assert_refused(lambda path=path: at.solve(*problem, checkpoint=path), "checkpoint")
    with pytest.raises(FileNotFoundError, match="create it first"):
        at.solve(*problem, checkpoint=tmp_path / "missing" / "file", callback=pytest.fail)


@pytest.mark.parametrize(
    ("action", "known"),
    [
        (lambda: at.basis("haar"), "alpert.*legendre"),
        (lambda: at.format("cp"), "ht, tt, tucker"),
        (lambda: at.factor("laplace", LEGENDRE), "identity.*volterra"),
        (lambda: at.problem("heat"), "poisson.*volterra"),
        (lambda: at.problem("volterra", rhs="cosine"), "coupled, rank1, series"),
        (lambda: at.basis("alpert", degree=3), "order"),
        (lambda: at.solve(*Chain(2, 2).problem, method="cg"), "auto, richardson"),
        (lambda: at.solve(*Chain(2, 2).problem, coarsener="x"), "binning, sort"),
    ],
)
def test_an_unknown_name_lists_the_known_ones(action, known):
    assert_refused(action, known)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ([LEGENDRE, BASES["alpert"]], "different bases in mode 1"),
        ([LEGENDRE, at.basis("legendre", domain=(0, 2))], "different bases in mode 1"),
        ([LEGENDRE] * 3, "different numbers of modes"),
    ],
)
def test_bases_that_do_not_match(other, cause):
    A, B, f = at.identity([LEGENDRE] * 2), at.identity(other), one(LEGENDRE, 2)
    g = at.outer([at.function(1, basis) for basis in other])
    for action in [
        lambda: at.solve(B, f),
        lambda: A + B,
        lambda: A @ B,
        lambda: B @ f,
        lambda: f - g,
    ]:
        assert_refused(action, cause)


def test_things_of_the_wrong_kind():
    A, f = Chain(2, 2).problem
    g, F = at.function(1, LEGENDRE), at.factor("identity", LEGENDRE)
    for action, cause in [
        (lambda: at.solve(f, A), "A must be"),
        (lambda: at.solve(np.eye(2), f), "A must be"),
        (lambda: at.solve(F, g), "A must be"),
        (lambda: at.solve(A, np.ones(4)), "f must be"),
        (lambda: at.outer(g), "functions"),
        (lambda: at.outer([]), "functions"),
        (lambda: at.outer([np.cos]), r"functions\[0\]"),
        (lambda: at.kron([np.eye(2)]), r"factors\[0\]"),
        (lambda: at.kron({2: F}, [LEGENDRE] * 2), "mode"),
        (lambda: at.identity(LEGENDRE), "bases"),
        (lambda: at.function(np.cos, "legendre"), "basis"),
        (lambda: at.function("x**2", LEGENDRE), "g must be"),
        (lambda: at.function([1, 2], LEGENDRE), "callable"),
        (lambda: at.function(np.cos, LEGENDRE, derivative_bound=1), "derivative_bound"),
        (lambda: A * A, "scalar"),
        (lambda: np.ones(2) * A, "scalar"),
        (lambda: A + 1, "identity"),
        (lambda: 1 - F, "identity"),
        (lambda: f + 1, "outer"),
        (lambda: f / 0, "zero"),
    ]:
        assert_refused(action, cause)


TAKES_A_NUMBER = [
    lambda x: x * at.identity([FINITE]),
    lambda x: at.factor("identity", FINITE) * x,
    lambda x: one(FINITE) / x,
    lambda x: x * one(FINITE).approximate(),
    lambda x: x * at.function(1, FINITE),
    lambda x: at.function(x, LEGENDRE),
    lambda x: at.function(np.cos, LEGENDRE, breaks=[x]),
    lambda x: at.function([x, 1, 1, 1, 1], FINITE),
    lambda x: at.function(np.array([x, 1, 1, 1, 1], dtype=object), FINITE),
    lambda x: at.basis("finite", size=2, weights=[x, 1]),
    lambda x: at.basis("alpert", domain=(0, x)),
    lambda x: at.factor("matrix", FINITE, matrix=np.full((5, 5), x)),
    lambda x: image(at.factor("diagonal", FINITE, values=lambda label: x)),
    lambda x: image(at.factor("diagonal", LEGENDRE, values=lambda label: x)),
    lambda x: at.from_tt_cores([np.full((1, 2, 1), x)]),
    lambda x: at.operator_from_tt_cores([np.full((1, 2, 2, 1), x)]),
    lambda x: at.operator_from_core([x], [[at.factor("identity", FINITE)]]),
    lambda x: one(LEGENDRE, 2).approximate()([x, 0.5]),
    lambda x: one(LEGENDRE, 2).approximate().on_grid([[x], [0.5]]),
    lambda x: one(LEGENDRE, 2).approximate().restrict({0: x}),
    lambda x: one(FINITE, 2).approximate().integrate([0], [np.full(5, x)]),
]
NOT_REAL = [(np.complex128(1 + 1j), "complex"), (1j, "complex"), (math.nan, "finite")]


@pytest.mark.parametrize(("value", "cause"), [*NOT_REAL, (math.inf, "finite")])
@pytest.mark.parametrize("place", range(len(TAKES_A_NUMBER)))
def test_numbers_that_are_not_real(place, value, cause):
    assert_refused(lambda: TAKES_A_NUMBER[place](value), cause)


@pytest.mark.parametrize(("value", "cause"), [*NOT_REAL, (-math.inf, "finite")])
@pytest.mark.parametrize("name", BASES)
def test_callables_whose_values_are_not_real(name, value, cause):
    basis = BASES[name]
    for g in [lambda x: np.where(x > 0.6, value, 1), lambda x: value if x > 0.6 else 1]:
        assert_refused(lambda g=g: at.outer([at.function(g, basis)]).approximate(), cause)
        assert_refused(lambda g=g: image(at.factor("multiply", basis, function=g)), cause)
    if name in ("alpert", "legendre", "fourier"):
        assert_refused(lambda: image(at.factor("kernel", basis, kernel=lambda x, y: value)), cause)


def test_a_complex_sparse_matrix():
    from scipy import sparse

    assert_refused(lambda: at.factor("matrix", FINITE, matrix=1j * sparse.eye(5)), "complex")


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        (lambda x: np.array([x, x]), "one number for each point"),
        (lambda x: None, "one number for each point"),
        (lambda x, y: x, "1 argument"),
        (lambda x: math.sqrt(x - 0.5), "defined on the whole domain"),
        (lambda x: np.ma.sqrt(x - 0.5), "finite"),
        (lambda x: 10**400, "range of floats"),
    ],
)
@pytest.mark.parametrize("name", BASES)
def test_callables_that_misbehave(name, g, cause):
    assert_refused(lambda: at.outer([at.function(g, BASES[name])]).approximate(), cause)


def test_wrong_shapes():
    u = one(FINITE, 3).approximate()
    for action, cause in [
        (lambda: at.function([1, 2], FINITE), "g"),
        (lambda: at.function(np.ones((5, 1)), FINITE), "g"),
        (lambda: at.factor("matrix", FINITE, matrix=np.eye(4)), "matrix"),
        (lambda: at.factor("matrix", FINITE, matrix=[[1, 2], [3]]), "matrix"),
        (lambda: at.from_tt_cores([np.ones((1, 2, 2)), np.ones((3, 2, 1))]), "cores"),
        (lambda: at.operator_from_tt_cores([np.ones((1, 2, 3, 1))]), "cores"),
        (lambda: at.operator_from_core(np.ones(2), [[at.factor("identity", FINITE)]] * 2), "core"),
        (lambda: u(np.zeros((3, 2))), "points"),
        (lambda: u.on_grid([[0]]), "axes"),
        (lambda: u.support(3), "mode"),
    ]:
        assert_refused(action, cause)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("name", "x"),
    [("alpert", 1.01), ("legendre", -0.01), ("fourier", 7), ("finite", 5), ("finite", 0.5)],
)
def test_points_outside_the_domain(name, x, format):
    u = one(BASES[name], 2).approximate(format=format)
    for action in [lambda: u([0, x]), lambda: u.on_grid([[0], [x]]), lambda: u.restrict({1: x})]:
        assert_refused(action, "variable 1|outside|point")


@pytest.mark.parametrize("tree", [(0, 1), ((0, 1), 3), ((0, 1), (2, 3)), ((0, 1), 1)], ids=str)
def test_a_tree_for_other_modes(tree):
    problem = Chain(3, 2).problem
    assert_refused(lambda: at.solve(*problem, format=at.format("ht", tree=tree)), "tree")
