"""u * v against the product of the values."""

import numpy as np
import pytest
from black_boxes import Cosine, random_points

import adaptens as at
from adaptens.toolkit import Network, tensor_from_network

LEGENDRE, HERMITE, ALPERT, FOURIER = map(at.basis, ["legendre", "hermite", "alpert", "fourier"])
WEIGHTED = at.basis("finite", weights=[1, 1e-6, 30, 2, 5, 1, 1])


def random_tensor(bases, seed, format="ht", rank=3):
    """Its modes have 5 of their first 7 members, so two such tensors differ in their supports."""
    random, format = np.random.default_rng(seed), at.format(format)
    tree = format.tree(len(bases))
    indices = [b.first(7)[np.sort(random.choice(7, 5, replace=False))] for b in bases]
    frames = [random.normal(size=(5, rank)) for _ in bases]
    cores = [random.normal(size=[rank] * (len(children) + 1)) for children in tree.children]
    cores[-1] = cores[-1][..., :1].copy()
    return tensor_from_network(bases, indices, Network(tree, [*frames, *cores]), format)


def misfit(w, u, v):
    x = random_points(u.bases, 500)
    return np.abs(w(x) - u(x) * v(x)).max() / np.abs(u(x) * v(x)).max()


CASES = {
    "one mode": ([LEGENDRE], 1e-13),
    "legendre": ([at.basis("legendre", domain=(-3, 40))] * 4, 1e-12),
    "fourier": ([at.basis("fourier", domain=(0, 5), measure="probability")] * 3, 1e-12),
    "hermite": ([HERMITE] * 2, 1e-11),
    "finite": ([WEIGHTED] * 2, 1e-8),  # the light point has nearly all of the product's norm
    "alpert": ([at.basis("alpert", domain=(0.1, 7))] * 3, 1e-10),
    "haar": ([at.basis("alpert", order=1)] * 2, 1e-13),
    "linear wavelets": ([at.basis("alpert", order=2), LEGENDRE], 1e-7),
    "mixed": ([at.basis("finite", size=7), FOURIER, ALPERT, LEGENDRE], 1e-10),
    "product": ([at.basis("product", bases=[ALPERT, LEGENDRE, ALPERT]), LEGENDRE], 1e-9),
    "third party": ([Cosine(), LEGENDRE], 1e-7),
}


@pytest.mark.parametrize(("bases", "tol"), CASES.values(), ids=CASES)
def test_the_values_multiply(bases, tol):
    u, v = random_tensor(bases, 1), random_tensor(bases, 2, rank=2)
    w = u * v
    assert w.bases == u.bases
    assert misfit(w, u, v) < tol < misfit(w, u, u) / 1e3
    assert w.integral() == pytest.approx(u.inner(v), abs=tol * u.norm() * v.norm())


@pytest.mark.parametrize("first", ["ht", "tt", "tucker"])
@pytest.mark.parametrize("second", ["ht", "tt", "tucker"])
def test_the_first_factor_gives_the_format(first, second):
    u, v = random_tensor([LEGENDRE] * 4, 1, first), random_tensor([LEGENDRE] * 4, 2, second)
    assert (u * v).format == u.format
    assert misfit(u * v, u, v) < 1e-12


def test_a_product_of_wavelets_can_be_used_beside_its_factors(tmp_path):
    step = at.function(lambda x: 1.0 + (x > 0.3), ALPERT, breaks=[0.3])
    u = at.outer([step, at.function(np.exp, ALPERT)]).approximate(rtol=1e-11)
    (u * u * u - u).save(tmp_path / "w.npz")
    solution = at.solve(at.identity(u.bases), at.load(tmp_path / "w.npz"), rtol=1e-10)
    expected = (0.3 + 0.7 * 8) * np.expm1(3) / 3 - (0.3 + 0.7 * 2) * np.expm1(1)
    assert solution.u.integral() == pytest.approx(expected, rel=1e-9)


def test_a_basis_of_another_norm_gives_an_exact_product_on_wavelets():
    bases = [at.basis("integrated_alpert", order=2), ALPERT]
    u, v = random_tensor(bases, 1), random_tensor(bases, 2)
    assert (u * v).bases == (at.basis("alpert", order=5), ALPERT)
    assert misfit(u * v, u, v) < 1e-10


def test_a_projection_that_falls_short_warns(monkeypatch):
    monkeypatch.setattr("adaptens_wavelets.projection._MAX_NEW_ROWS", 16)
    u = random_tensor([ALPERT], 1)
    with pytest.warns(at.ConvergenceWarning, match="higher order") as caught:
        u * u
    assert caught[0].filename == __file__


def test_a_product_that_its_tails_swamp_warns():
    u = at.cross(lambda x: np.tanh(x[:, 0]) + x[:, 1], [HERMITE] * 2).approximate(rtol=1e-5)
    with pytest.warns(at.ConvergenceWarning, match="lost digits") as caught:
        u * u
    assert caught[0].filename == __file__
    coarse = u.coarsen(rtol=1e-2)  # both remedies work
    assert misfit(coarse * coarse, coarse, coarse) < 1e-7
    assert misfit(at.cross(lambda x: u(x) * u(x), u.bases).approximate(rtol=1e-3), u, u) < 1e-2


def test_a_factor_with_fewer_modes_is_constant_in_the_others():
    u, v = random_tensor([LEGENDRE] * 2, 1), random_tensor([LEGENDRE] * 3, 2)
    x = random_points(v.bases, 50)
    assert np.allclose((u * v)(x), u(x[:, :2]) * v(x))


def test_zero_and_disjoint_supports():
    u, v = at.from_array([[1, 2], [0, 0]]), at.from_array([[0, 0], [3, 4]])
    assert (u * v).norm() < 1e-14
    assert (u * (0 * v)).norm() == ((0 * u) * v).norm() == 0


def test_many_modes_and_sizes_beyond_the_floats():
    u = at.from_tt_cores([np.array([30.0, 40.0]).reshape(1, 2, 1)] * 600)
    assert (u * u).log_norm() == pytest.approx(600 * np.log(np.hypot(900, 1600)), rel=1e-13)


def test_a_small_term_whose_square_is_large():
    """The spike has 1e-9 of the norm of u, and nearly all of the norm of its square."""
    basis = at.basis("finite", weights=[1 - 1e-4, 1e-4])
    one, spike = (at.outer([at.function(f, basis)] * 12) for f in ([1, 1], [0, 100]))
    u = one.approximate() + 1e-9 * spike.approximate()
    assert (u * u).norm() == pytest.approx(1e6, rel=1e-5)


def test_ranks_whose_kronecker_product_would_not_fit():
    x = np.linspace(0, 1, 12)
    values = np.sin(80 * np.prod(1 + np.array(np.meshgrid(*[x] * 5)), axis=0) ** 0.2)
    u = at.from_array(values, rtol=1e-6)
    assert max(u.ranks) >= 18
    grid = [range(12)] * 5
    assert np.allclose((u * u).on_grid(grid), u.on_grid(grid) ** 2, 0, 1e-12)


class Stiff(Cosine):
    name = "test_stiff"

    def gram(self, indices):
        return np.eye(len(indices)) / 2


def test_bad_operands():
    u, f = random_tensor([LEGENDRE], 1), at.outer([at.function(1, LEGENDRE)])
    for left, right in [(u, f), (f, u), (f, f), (u, np.ones(3))]:
        with pytest.raises(TypeError, match="two tensors"):
            left * right
    with pytest.raises(at.AdaptensError, match="different bases"):
        u * random_tensor([FOURIER], 1)
    with pytest.raises(at.AdaptensError, match=r"override Basis\.products"):
        random_tensor([Stiff()], 1) * random_tensor([Stiff()], 2)
