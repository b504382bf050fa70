"""`error_norm` names the norm in which the bases are orthonormal."""

import numpy as np
import pytest

import adaptens as at

H1, L2 = at.basis("integrated_alpert", order=2, domain=(0, 1000)), at.basis("legendre")


def test_the_bound_of_a_stiffness_factor_is_in_the_norm_that_it_names():
    w = np.pi / 1000
    load = at.function(lambda x: w**2 * np.sin(w * x), H1, derivative_bound=lambda n: w ** (n + 2))
    A = at.kron([at.factor("stiffness", H1, function=1)])
    solution = at.solve(A, at.outer([load]), rtol=1e-2)
    x = np.linspace(0, 1000, 2**14 + 1)
    error = solution.u.on_grid([x]) - np.sin(w * x)
    assert solution.error_norm == "H1_0"
    assert np.sqrt(np.sum(np.diff(error) ** 2) / x[1]) <= solution.error_bound
    assert np.sqrt(np.sum(error**2) * x[1]) > solution.error_bound  # so "L2" would be false


@pytest.mark.parametrize(
    ("bases", "name"),
    [
        ([L2, L2], "L2"),
        ([H1, H1], "H1_0 in each variable"),
        ([H1, L2], "H1_0 in variable 0; L2 in the others"),
        ([L2, at.basis("product", bases=[L2, H1])], "H1_0 in variable 2; L2 in the others"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the identity stands for")
def test_mixed_bases(bases, name):
    f = at.outer([at.function(1, basis) for basis in bases])
    assert at.solve(at.identity(bases), f, rtol=0.1).error_norm == name


@pytest.mark.parametrize(
    "build",
    [
        lambda: at.identity([L2, H1]),
        lambda: at.factor("identity", H1),
        lambda: at.kron({0: at.factor("volterra", L2)}, [L2, H1]),
        lambda: at.kronsum([at.factor("stiffness", H1)] * 2),
    ],
)
def test_an_identity_that_is_a_stiffness_warns(build):
    with pytest.warns(UserWarning, match="does not map u to u"):
        build()


@pytest.mark.filterwarnings("error")
def test_a_stated_stiffness_does_not_warn():
    A = at.kron({1: at.factor("stiffness", H1)}, [L2, H1])
    assert at.solve(A, at.outer([at.function(1, L2), at.function(1, H1)])).guaranteed
    assert at.solve(
        *at.problem("parametric_diffusion", family="inclusions", m=2), rtol=0.1
    ).guaranteed


def test_the_energy_norm_names_a_derivative_that_has_cancelled():
    A, f = at.problem("poisson", d=2, reaction=1.0)
    B = A - at.kron({1: at.factor("stiffness", A.bases[1])}, A.bases)
    assert at.solve(B, f, rtol=0.1).error_norm == "energy; L2 in variable 1"


def test_a_variable_of_first_order_is_numbered_behind_a_product():
    x = at.basis("legendre", boundary="dirichlet")
    t = at.basis("legendre", boundary=("dirichlet", "neumann"))
    bases = [at.basis("product", bases=[at.basis("legendre")] * 2), x, t]
    A = at.kronsum({1: at.factor("stiffness", x), 2: at.factor("derivative", t)}, bases)
    assert A.metric().name == "H1_0; L2 in variable 3"


def test_an_energy_norm_without_derivatives_is_l2():
    A, f = at.problem("poisson", d=2, reaction=1e-6)
    assert at.solve(at.identity(A.bases) + 0 * A, f, rtol=0.1).error_norm == "L2"
