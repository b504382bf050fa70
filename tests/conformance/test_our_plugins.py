"""Everything that we ship passes the kit."""

from functools import partial, reduce

import numpy as np
import scipy.sparse
import scipy.special
import scipy.stats
from adaptens_coarseners.binning import Binning
from adaptens_coarseners.sorting import Sorting

import adaptens as at
from adaptens import toolkit
from adaptens.testing import parametrize_with_checks

ALPERT, LEGENDRE, FOURIER = at.basis("alpert"), at.basis("legendre"), at.basis("fourier")
HERMITE, PRIMITIVES = at.basis("hermite"), at.basis("integrated_alpert", order=3)
FINITE, WEIGHTED = at.basis("finite", size=4), at.basis("finite", weights=[0.5, 2, 1, 0.1, 3])
PRODUCT = at.basis("product", bases=[LEGENDRE, at.basis("alpert", order=3)])
JACOBI_RULE = scipy.special.roots_jacobi(150, 2, 1)
DIRICHLET, NEUMANN = (at.basis("legendre", boundary=end) for end in ("dirichlet", "neumann"))
MIXED = at.basis("legendre", domain=(-1, 2), boundary=("neumann", "dirichlet"))
REAL_LINE = at.basis("hermite_functions", scale=0.7)
LINES = {
    "dirichlet": DIRICHLET,
    "mixed": MIXED,
    "periodic": at.basis("fourier", domain=(0, 2 * np.pi)),
    "real": REAL_LINE,
}
MATRIX = np.random.default_rng(0).standard_normal((4, 4))


def wave(*x):
    return 2 + np.cos(sum(x))


def wave_bound(n):
    return 1.0 if n else 3.0


def assemble(a):
    return np.diag(a[:6]) + a[6] * STIFFNESS


def step(x):
    return np.where(x < 0.3, 1.0, 2.0)


def kink(x, y):
    return np.exp(-np.abs(x - y))


def skew_kernel(x, y):
    return np.cos(2 * x + y)


def decaying(label):
    return 1 / (1 + label)


def growing(label):
    return 1.0 + label**2


def halving(n):
    return 2.0 ** (1 - n)


def multiply(basis):
    return at.factor("multiply", basis, function=wave, derivative_bound=wave_bound)


def volterra_on_legendre(rows, columns):
    """The primitive of P_n is (P_(n+1) - P_(n-1)) / (2n + 1)."""
    i, j = rows, columns.T
    size = 0.5 / np.sqrt((2 * i + 1) * (2 * j + 1))
    return size * (1.0 * (i == j + 1) - (i == j - 1) + (i + j == 0))


def dirichlet_form(rows, columns):
    """The integrals of the products of the derivatives of Legendre's polynomials on (0, 1)."""
    i, j = rows, columns.T
    least = np.minimum(i, j)
    return 2 * np.sqrt((2 * i + 1) * (2 * j + 1)) * least * (least + 1) * ((i + j) % 2 == 0)


def kron_of_volterras(rows, columns):
    return reduce(np.kron, map(volterra_on_legendre, rows, columns))


def matrix_entries(rows, columns):
    return MATRIX[rows, columns.T]


T, V, M = at.factor("volterra", ALPERT), at.factor("volterra", LEGENDRE), multiply(LEGENDRE)
F = at.factor("matrix", FINITE, matrix=MATRIX)
GROWING = at.factor("diagonal", LEGENDRE, values=growing)


def operator_term(k):
    return 2.0**-k * at.kron([T, T.T if k % 2 else T])


def widening_term(k):
    return 2.0**-k * at.kron({k: V}, [LEGENDRE] * (k + 1))


def rhs_term(k):
    g = at.function(partial(wave, k), ALPERT, derivative_bound=wave_bound)
    return 2.0**-k / 9 * at.outer([g] * 2)


G = at.function(wave, ALPERT, derivative_bound=wave_bound)
STEP = at.function(step, ALPERT, breaks=[0.3])
VALUES = at.function(MATRIX[0], FINITE)


def outer_of_values(indices):
    return np.outer(*(MATRIX[0, own[:, 0]] for own in indices))


BASES = {
    "alpert": ALPERT,
    "alpert_far_from_zero": at.basis("alpert", order=8, domain=(100, 100.5)),
    "haar": at.basis("alpert", order=1, domain=(-1, 2), measure="probability"),
    "integrated_alpert": PRIMITIVES,
    "legendre": at.basis("legendre", domain=(-1, 3)),
    "fourier": at.basis("fourier", domain=(1, 4), measure="probability"),
    "legendre_with_ends": MIXED,
    "hermite": HERMITE,
    "orthogonal": (
        at.basis("orthogonal", distribution=scipy.stats.beta(2, 3, -1, 2)),
        {"quadrature": (JACOBI_RULE[0], JACOBI_RULE[1] / JACOBI_RULE[1].sum())},
    ),
    "hermite_functions": REAL_LINE,
    "finite": FINITE,
    "weighted": WEIGHTED,
    "point": at.basis("finite", size=1),
    "product": PRODUCT,
    "mixed_product": at.basis("product", bases=[HERMITE, WEIGHTED]),
}
FACTORS = {
    "convolution": at.factor("convolution", ALPERT, kernel=lambda t: (1 + t) * abs(t) ** -0.5),
    "identity": at.factor("identity", ALPERT),
    "volterra_alpert": T,
    "volterra_legendre": (V, {"reference": volterra_on_legendre}),
    "volterra_fourier": at.factor("volterra", FOURIER),
    **{
        f"multiply_{basis.name}": multiply(basis)
        for basis in (ALPERT, LEGENDRE, FOURIER, HERMITE, WEIGHTED, PRODUCT)
    },
    "multiply_step": at.factor("multiply", ALPERT, function=step, breaks=[0.3]),
    "stiffness": at.factor("stiffness", PRIMITIVES, function=wave, derivative_bound=wave_bound),
    "stiffness_dirichlet": (at.factor("stiffness", DIRICHLET), {"reference": dirichlet_form}),
    "stiffness_neumann": (at.factor("stiffness", NEUMANN), {"reference": dirichlet_form}),
    **{
        f"stiffness_varying_{name}": at.factor(
            "stiffness", basis, function=wave, derivative_bound=wave_bound
        )
        for name, basis in LINES.items()
    },
    **{f"derivative_{name}": at.factor("derivative", basis) for name, basis in LINES.items()},
    **{
        f"position_{basis.name}": at.factor("position", basis)
        for basis in (MIXED, HERMITE, REAL_LINE)
    },
    "position_times_multiply": at.factor("position", REAL_LINE) @ multiply(REAL_LINE),
    "multiply_hermite_functions": multiply(REAL_LINE),
    "semidefinite": at.semidefinite(at.factor("kernel", LEGENDRE, kernel=kink)),
    "kernel_alpert": at.factor("kernel", ALPERT, kernel=kink),
    "kernel_legendre": at.factor("kernel", LEGENDRE, kernel=skew_kernel),
    "kernel_fourier": at.factor("kernel", FOURIER, kernel=kink),
    "matrix": (F, {"reference": matrix_entries}),
    "matrix_symmetric": at.factor("matrix", FINITE, matrix=MATRIX @ MATRIX.T),
    "matrix_sparse": at.factor("matrix", WEIGHTED, matrix=scipy.sparse.eye_array(5, k=1)),
    "diagonal": at.factor("diagonal", LEGENDRE, values=decaying),
    "diagonal_unbounded": GROWING,
    "sum": 2 * V - M,
    "product": T @ T.T,
}
STIFFNESS = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
PROBLEMS = {
    "poisson": at.problem("poisson", d=3, reaction=2.0),
    "diffusion": at.problem(
        "diffusion", d=2, a=[wave] * 2, c=[[wave] * 2], f=[[wave] * 2], derivative_bound=wave_bound
    ),
    "diffusion_anisotropic": at.problem("diffusion", d=2, a=np.array([[2.0, -1], [-1, 2]])),
    "parametric_diffusion": at.problem("parametric_diffusion", family="inclusions", m=3),
    "parametric_diffusion_infinite": at.problem("parametric_diffusion", family="cosine", decay=6),
    "lyapunov": at.problem(
        "lyapunov", A=np.eye(6, k=1) - STIFFNESS, B=np.eye(6, 2), E=4 * np.eye(6) - STIFFNESS
    ),
    "affine": at.problem(
        "affine", matrices=[STIFFNESS, np.eye(6) / 20, STIFFNESS / 3], load=np.ones(6)
    ),
    "affine_convection": at.problem(
        "affine",
        matrices=[STIFFNESS + np.eye(6, k=1) / 9, np.eye(6, k=-1) / 40, STIFFNESS / 3],
        load=np.ones(6),
        coefficients=[None, np.sin],
        derivative_bound=lambda n: 1.0,
    ),
}
OPERATORS = {
    "identity": at.identity([ALPERT, HERMITE]),
    "kron": (at.kron([V, V]), {"reference": kron_of_volterras, "formats": ["tucker", "ht", "tt"]}),
    "kronsum": at.kronsum([T, M, F]),
    "kronsum_unbounded": at.kronsum([GROWING] * 3),
    "core": at.operator_from_core(MATRIX[:2, :2], [[T, T.T], [V, M]]),
    "tt_cores": at.operator_from_tt_cores([MATRIX.reshape(1, 2, 2, 4), MATRIX.reshape(4, 2, 2, 1)]),
    "sum_and_product": at.kronsum([T, T]) @ at.kron([T.T, T]) - 2 * at.identity([ALPERT] * 2),
    "cores_in_a_sum": at.identity([ALPERT] * 2)
    + at.operator_from_core(MATRIX[:2, :2], [[T, T.T], [T.T, T]]),
    "series": at.series(operator_term, halving),
    "series_open_ended": at.series(widening_term, halving),
    "volterra": at.problem("volterra", d=12)[0],
    "lognormal": at.problem(
        "lognormal",
        assemble=assemble,
        modes=np.cos(np.outer([1, 2], range(7))) / 4,
        load=np.ones(6),
    )[0],
    **{name: operator for name, (operator, _) in PROBLEMS.items()},
    **{
        f"{name}_shifted": at.kron(list(map(toolkit.Identity, operator.bases))) + 0.1 * operator
        for name, (operator, _) in PROBLEMS.items()
    },
    "differential": at.kronsum([at.factor("stiffness", basis) for basis in (MIXED, REAL_LINE)])
    + at.kron([multiply(MIXED), at.factor("derivative", REAL_LINE)]),
    "semidefinite": at.semidefinite(at.kron([M, M]) - at.identity([LEGENDRE] * 2)),
    "poisson_with_a_kernel": PROBLEMS["poisson"][0] - at.kron([V, M, V]),
    "sum_of_two_diffusions": PROBLEMS["diffusion"][0] + PROBLEMS["diffusion_anisotropic"][0],
}
RIGHT_HAND_SIDES = {
    "outer": at.outer([G, STEP, VALUES]),
    "finite": (at.outer([VALUES] * 2), {"reference": outer_of_values}),
    "sum": at.outer([G, STEP]) - 3 * at.outer([STEP, G]),
    "series": at.series(rhs_term, halving),
    "tensor": at.outer([G, STEP]).approximate(rtol=1e-3),
    "applied": at.kron([T, T]) @ at.outer([G, STEP]),
    **{name: rhs for name, (_, rhs) in PROBLEMS.items()},
    "beyond_floats": at.outer([1e30 * G] * 16),
    **{
        f"volterra_{rhs}": at.problem("volterra", d=8, rhs=rhs)[1]
        for rhs in ("coupled", "rank1", "series")
    },
}
FORMATS = {
    **{name: at.format(name) for name in ("ht", "tt", "tucker")},
    "own_tree": at.format("ht", tree=((4, (0, 2)), ((1, 5), 3))),
}
COARSENERS = {"sort": Sorting(), "binning": Binning()}
METHODS = {name: at.method(name) for name in ("auto", "sweep", "richardson")}


@parametrize_with_checks(BASES)
def test_basis(subject, check):
    check(subject)


@parametrize_with_checks(FACTORS)
def test_factor(subject, check):
    check(subject)


@parametrize_with_checks(OPERATORS)
def test_operator(subject, check):
    check(subject)


@parametrize_with_checks(RIGHT_HAND_SIDES)
def test_right_hand_side(subject, check):
    check(subject)


@parametrize_with_checks(FORMATS | COARSENERS | METHODS)
def test_format_coarsener_and_method(subject, check):
    check(subject)


def test_nothing_that_we_ship_is_left_out():
    covered = {
        "basis": {np.ravel(entry)[0].name for entry in BASES.values()},
        "factor": {name.partition("_")[0] for name in FACTORS},
        "format": set(FORMATS),
        "coarsener": set(COARSENERS),
        "method": set(METHODS),
        "problem": set(OPERATORS),
    }
    for plugin in at.plugins():
        for kind, names in covered.items():
            assert plugin.package != "adaptens" or set(plugin.provides.get(kind, ())) <= names
