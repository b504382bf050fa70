"""The arguments of `eigs`, its limits, and how its result shows itself."""

import math
import pickle
import warnings

import numpy as np
import pytest
from spectral_cases import (
    Opaque,
    ising,
    ising_levels,
    laplacian,
    linear_elements,
    matrix_factor,
    oscillators,
)

import adaptens as at

SHIFT = matrix_factor(np.eye(3, k=1))


def with_dirichlet_rows():
    K = linear_elements(6)[0].toarray()
    K[0], K[0, 0] = 0, 1
    return at.problem("affine", matrices=[K, 0.1 * np.diag(np.arange(6.0))], load=np.ones(6))[0]


def on_integrated_wavelets():
    return at.kron([at.factor("stiffness", at.basis("integrated_alpert"))])


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: at.eigs(np.eye(3)), "A must be an Operator"),
        (lambda: at.eigs(at.kronsum([SHIFT] * 2)), r"symmetric.*\(A \+ A.T\) / 2"),
        (lambda: at.eigs(ising(3), 0), "k must be from 1"),
        (lambda: at.eigs(ising(3), 2.5), "k must be an integer"),
        (lambda: at.eigs(ising(3), 9), "k must be at most 8"),
        (lambda: at.eigs(-laplacian(2)), "pass -A"),
        (lambda: at.eigs(ising(3), method="richardson"), 'method must be "auto", "sweep"'),
        (lambda: at.eigs(ising(3), x0=np.ones(8)), "x0 must be a Tensor"),
        (lambda: at.eigs(ising(3), x0=at.eigs(ising(4))), "x0 and A have different numbers"),
        (lambda: at.eigs(ising(3), mass=np.eye(3)), "mass does not fit"),
        (lambda: at.eigs(ising(3), mass="M"), "mass is a str"),
        (lambda: at.eigs(ising(3), mass=ising(3)), "mass must be .* positive definite"),
        (lambda: at.eigs(laplacian(2), mass=laplacian(2)), "without derivatives"),
        (lambda: at.eigs(on_integrated_wavelets()), "not orthonormal in L2"),
        (lambda: at.eigs(with_dirichlet_rows()), "eliminate those nodes"),
        (lambda: at.eigs(2 * with_dirichlet_rows()), "eliminate those nodes"),
        (lambda: at.eigs(at.problem("parametric_diffusion", family="cosine")[0]), "fixed number"),
    ],
)
def test_bad_input_names_the_remedy(call, text):
    with pytest.raises(at.AdaptensError, match=text):
        call()


def test_the_symmetric_part_is_accepted():
    A = at.kronsum([SHIFT] * 2) + at.kron([SHIFT, SHIFT])
    S, one = np.eye(3, k=1), np.eye(3)
    matrix = np.kron(S, one) + np.kron(one, S) + np.kron(S, S)
    lowest = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
    assert at.eigs((A + A.T) / 2).values[0] == pytest.approx(lowest)


@pytest.mark.parametrize(
    "limit", [{"maxiter": 1}, {"max_seconds": 1e-3}, {"max_rank": 3}, {"max_memory": 2e4}]
)
def test_a_limit_leaves_true_intervals(limit):
    with pytest.warns(at.ConvergenceWarning, match="eigs ended at the bound"):
        pairs = at.eigs(ising(24), 2, rtol=1e-11, **limit)
    assert pairs.status == next(iter(limit))
    assert pairs.guaranteed
    assert not pairs.converged
    assert (np.abs(pairs.values - ising_levels(24)) <= pairs.error_bounds).all()
    assert pairs.error_bounds.max() < 2


def test_ctrl_c_keeps_the_result_which_can_start_another_run():
    seen = []

    def interrupt(step):
        seen.append(step)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        at.eigs(oscillators(5, 0.5), 2, rtol=1e-8, callback=interrupt)
    pairs = caught.value.solution
    assert pairs.status == "interrupted"
    assert list(pairs.history) == seen
    assert pairs.history[0].error_bound in pairs.error_bounds
    again = at.eigs(oscillators(5, 0.5), 2, rtol=1e-8, x0=pairs)
    assert again.converged
    assert (np.abs(again.values - pairs.values) <= pairs.error_bounds).all()


def test_a_limit_may_end_the_proofs():
    rng = np.random.default_rng(0)
    large = rng.normal(size=(1500, 1500))
    A = at.kronsum([matrix_factor(large + large.T)] * 2)
    with pytest.warns(at.ConvergenceWarning):
        pairs = at.eigs(A, 2, max_seconds=1e-6)
    assert pairs.status == "max_seconds"
    assert not pairs.guaranteed
    assert pairs.caveats
    assert pairs.error_bounds.tolist() == [math.inf] * 2
    assert "inf" in repr(pairs)


def test_sampled_data_give_a_caveat():
    x = at.basis("legendre", boundary="dirichlet")
    sampled = at.factor("multiply", x, function=np.vectorize(math.cos))
    pairs = at.eigs(at.kron([at.factor("stiffness", x) + sampled]))
    assert pairs.converged
    assert not (pairs.guaranteed)
    assert not (pairs.complete)
    assert "estimated bounds" in repr(pairs)
    assert pairs.caveats[0][:30] in repr(pairs)


def test_the_printed_intervals_hold():
    pairs = pickle.loads(pickle.dumps(at.eigs(ising(6), 2)))
    lines = repr(pairs).splitlines()
    for line, exact in zip(lines[1:3], ising_levels(6), strict=True):
        value, bound = map(float, line.split("+-"))
        assert abs(value - exact) <= bound < 1e-5
    assert "These are the lowest" in lines[3]
    assert float(lines[3].split()[-1].rstrip(".")) <= ising_levels(6)[0]
    assert "not proved to be the lowest" in repr(at.eigs(laplacian(2), 2))


def test_the_result_does_not_depend_on_the_threads():
    one, two = (at.eigs(ising(14), 2, threads=threads) for threads in (1, 2))
    assert one.values.tolist() == two.values.tolist()


def test_the_picture_shows_the_values_and_their_floor():
    pairs = at.eigs(ising(6), 3)
    figure = pairs.plot()
    values, floor = figure.axes[1].lines[0], figure.axes[1].lines[-1]
    assert values.get_ydata().tolist() == pairs.values.tolist()
    assert floor.get_ydata()[0] == pairs.lower_bound
    assert "these are the lowest" in figure.get_suptitle()


def test_guesses_that_span_too_little_still_give_k_pairs(monkeypatch):
    plain = at.kron([matrix_factor(np.diag([1.0, 2.0]))])
    monkeypatch.setattr("adaptens._methods.eigen.start._DISTURBANCE", 1e-6)  # as if by bad luck
    guess = at.from_array(np.array([0.0, 1.0]))
    pairs = at.eigs(plain + 1e-3 * Opaque(plain), 2, x0=[guess, guess])
    assert pairs.values == pytest.approx([1.001, 2.002])


def test_a_mass_matrix_does_not_cover_another_variable_that_is_not_in_l2():
    A = at.kron([matrix_factor(np.eye(2)), at.factor("stiffness", at.basis("integrated_alpert"))])
    with pytest.raises(ValueError, match="mode 1, which is not orthonormal in L2"):
        at.eigs(A, mass=np.eye(2))


def test_a_sampled_mass_is_the_only_caveat():
    A = laplacian(1)
    density = at.factor("multiply", A.bases[0], function=lambda x: 2 + math.sin(x))
    (caveat,) = at.eigs(A, mass=at.kron([density]), rtol=1e-3).caveats
    assert "only sampled" in caveat


def test_the_symmetric_part_of_a_sum_in_several_norms_is_accepted():
    circle = at.basis("fourier")
    identity = at.identity([circle])
    twice = at.series(lambda n: 0.5**n * identity, lambda n: 2 * 0.5**n)
    A = at.kron([at.factor("stiffness", circle)]) + identity + twice
    lowest = at.eigs((A + A.T) / 2, 1, rtol=1e-2)
    assert abs(lowest.values[0] - 3) <= lowest.error_bounds[0] < 0.05


@pytest.mark.parametrize("late", [8, 70])
@pytest.mark.parametrize("is_mass", [False, True])
def test_a_mode_that_a_series_brings_late_repeats_the_eigenvalues(late, is_mass):
    basis, coin = at.basis("finite", size=3), at.basis("finite", size=2, weights=[0.5, 0.5])
    D, identity = at.kron([at.factor("diagonal", basis, values=[1, 2, 3])]), at.identity([basis])
    flip = at.kron({1: at.factor("diagonal", coin, values=[1, -1])}, [basis, coin])
    size = 0.1 if late == 8 else 1e-15
    S = at.series(
        lambda k: size * flip if k == late else 1e-3 * 0.5**k * identity * (k < late),
        lambda n: (size + 2e-3 * 0.5**n) * (n <= late),
    )
    total = D + (S + S.T) / 2
    A, mass = (identity, total) if is_mass else (total, None)
    exact = np.add.outer([1, 2, 3], [-size, size]).ravel() + 2e-3 * (1 - 0.5**late)
    try:
        with warnings.catch_warnings(action="ignore", category=at.ConvergenceWarning):
            pairs = at.eigs(A, 2, mass=mass, rtol=1e-6, maxiter=20)
    except ValueError as error:
        refusal = str(error)
    else:
        distances = np.abs(np.subtract.outer(pairs.values, 1 / exact if is_mass else exact))
        assert (distances.min(axis=1) <= pairs.error_bounds).all()
        assert not pairs.complete
        return
    assert "switches on ever further variables" in refusal


@pytest.mark.parametrize("of", [lambda T: T + 0.1 * T, lambda T: T - T.T + T.T @ T])
def test_the_symmetric_part_of_a_sum_that_repeats_a_term_is_accepted(of):
    M = np.array([[2.0, 1], [0, 3]])
    A, dense = of(at.operator_from_tt_cores([M.reshape(1, 2, 2, 1)] * 2)), of(np.kron(M, M))
    assert not A.bounds().symmetric
    lowest = at.eigs((A + A.T) / 2, 1)
    exact = np.linalg.eigvalsh((dense + dense.T) / 2)[0]
    assert abs(lowest.values[0] - exact) <= lowest.error_bounds[0] + 1e-13
