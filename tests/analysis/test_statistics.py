import math
import pickle

import numpy as np
import pytest
from sampled_tensors import BASES, FORMATS, linear_products, sampled

import adaptens as at
from adaptens.toolkit import Network, Tree, tensor_from_network


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("bases", BASES)
def test_variances_match_the_dense_array(bases, format):
    case = sampled(bases, format)
    every = range(len(case.axes))
    singles = [[k for k in every if k != left] for left in every]
    for variables in [every, *singles, [0], [1], [3], [0, 1], [2, 1], [3, 0], [1, 2, 3]]:
        expected = case.mean(case.deviation(variables) ** 2, variables)
        case.check(case.u.variance(variables), expected, variables)
        zero = (0 * case.u).variance(variables)
        assert (zero if variables is every or isinstance(zero, float) else zero.norm()) == 0
    assert case.u.variance() == case.u.variance(every)
    assert case.u.variance([]).norm() == 0


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("bases", BASES)
def test_sobol_indices_match_the_dense_array(bases, format):
    case = sampled(bases, format)
    every = range(len(case.axes))
    whole = case.mean(case.deviation(every) ** 2, every)
    indices = case.u.sobol()
    for k in every:
        effect = case.mean(case.deviation(every), [other for other in every if other != k])
        first = np.average(effect**2, weights=case.weights[k])
        total = case.mean(case.deviation([k]) ** 2, every)
        assert indices.first_order[k] == pytest.approx(first / whole, rel=1e-9, abs=1e-20)
        assert indices.total_order[k] == pytest.approx(total / whole, rel=1e-10)
    assert indices.first_order.shape == indices.total_order.shape == (len(every),)


@pytest.mark.parametrize("format", ["ht", "tt", "tucker"])
def test_small_variances_keep_their_digits(format):
    d, size = 6, 1e-9
    u = linear_products([[(1, 0)] * d, [(0, 2)] * d], [1.0, size], format)
    whole = (4 / 3) ** d - 1
    assert u.variance() / size**2 == pytest.approx(whole, rel=1e-6)
    assert u.sobol().first_order == pytest.approx(1 / 3 / whole, rel=2e-6)
    assert u.sobol().total_order == pytest.approx((4 / 3) ** (d - 1) / 3 / whole, rel=2e-6)
    for left in (1, 2, 3):
        expected = 4**left * ((4 / 3) ** (d - left) - 1)
        field = u.variance(range(1, d - left + 1))
        assert field([[1] * left]) / size**2 == pytest.approx([expected], rel=2e-6)


def test_small_variances_keep_their_digits_on_weighted_points():
    rng = np.random.default_rng(0)
    weights, g = rng.uniform(0.1, 1, 1000), rng.standard_normal(1000)
    basis = at.basis("finite", weights=weights)
    u = at.outer([at.function(1 + 1e-9 * g, basis)] * 2).approximate(rtol=1e-13)
    own = np.cov(g, aweights=weights, bias=True)
    assert u.variance() / 1e-18 == pytest.approx(2 * own, rel=1e-6)


def test_an_index_set_without_the_constant():
    basis = at.basis("legendre")
    network = Network(Tree.flat(1), [np.array([[3.0], [4.0]]), np.ones((1, 1))])
    u = tensor_from_network([basis], [basis.indices([1, 4])], network, at.format("ht"))
    assert u.mean() == 0
    assert u.variance() == pytest.approx(25)
    assert u.sobol().first_order == pytest.approx([1])


@pytest.mark.parametrize("value", [0.0, 3.0])
@pytest.mark.parametrize("d", [1, 5, 300])
def test_the_indices_of_a_constant_are_zero(value, d):
    basis = at.basis("finite", weights=[0.3, 0.7, 1.1])
    u = value * at.outer([at.function(1, basis)] * d).approximate(rtol=1e-12)
    indices = pickle.loads(pickle.dumps(u.sobol()))
    assert indices.first_order.tolist() == indices.total_order.tolist() == [0] * d
    assert 0 <= u.variance() < 1e-26


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_thousands_of_variables(format):
    d = 2000
    u = linear_products([[(0, 2)] * d], [1.0], format)
    assert math.log(u.variance()) == pytest.approx(d * math.log(4 / 3), rel=1e-12)
    indices = (1e-300 * u * 1e-300).sobol()
    assert indices.total_order == pytest.approx(1 / 4, rel=1e-10)
    assert indices.first_order == pytest.approx(0.75**d / 3, rel=1e-9, abs=0)
    assert u.variance(range(1, d - 1))([1, 1]) == pytest.approx(16 * (4 / 3) ** (d - 2), rel=1e-9)


def test_the_widest_tucker_core():
    u = linear_products([[(0, 2)] * 62], [1.0], "tucker")
    assert u.sobol().total_order == pytest.approx(0.25 / (1 - 0.75**62))
    assert u.variance([5])(np.full(61, 0.5)) == pytest.approx(1 / 3)


def test_a_variance_field_takes_one_product_for_each_rank(monkeypatch):
    rng = np.random.default_rng(0)
    cores = [rng.standard_normal(s) for s in [(1, 10_000, 100), (100, 11, 11), (11, 11, 1)]]
    u = at.from_tt_cores(cores)
    kind, columns = type(u.bases[0]), []
    products = kind.products

    def counted(self, indices, left, right):
        columns.append(left.shape[1])
        return products(self, indices, left, right)

    monkeypatch.setattr(kind, "products", counted)
    expected = (cores[0][0] @ (cores[1] @ cores[2][..., 0]).reshape(100, -1)).var(axis=1)
    assert u.variance([1, 2])(np.arange(10_000)) == pytest.approx(expected, rel=1e-11)
    assert sum(columns) <= 100


def test_squared_ranks_that_do_not_fit_are_refused():
    rng = np.random.default_rng(0)
    shapes = [(1, 400, 400), (400, 2, 400), (400, 400, 1)]
    u = at.from_tt_cores([rng.standard_normal(shape) for shape in shapes])
    with pytest.raises(MemoryError, match="recompress"):
        u.variance([1])


def test_the_statistics_of_a_quotient():
    """The integral of the u with -(a u')' = z is z / (12 a)."""
    a, z = (at.basis("legendre", domain=ends) for ends in [(0.1, 1), (0, 2)])
    f = at.outer([at.function(lambda a: 1 / (12 * a), a), at.function(lambda z: z, z)])
    u = f.approximate(rtol=1e-10)
    assert (u.mean(), u.variance()) == pytest.approx((0.2132023, 0.0471374), abs=1e-7)
    assert u.sobol().first_order == pytest.approx([0.508921, 0.321438], abs=1e-6)


@pytest.mark.parametrize("order", [2, 4, 12])
def test_a_deep_basis_of_another_product(order):
    """In this basis the coefficients of a load g are those of the u with -u'' = g."""
    basis = at.basis("integrated_alpert", order=order)
    load = at.function(lambda x: np.where(x < 1 / 3, 9.0, 0.0), basis, breaks=[1 / 3])
    u = at.outer([load]).approximate(rtol=1e-5 if order == 2 else 1e-12)
    left, right = np.polynomial.Polynomial([0, 2.5, -4.5]), np.polynomial.Polynomial([0.5, -0.5])
    mean, square = ((left**k).integ()(1 / 3) - (right**k).integ(lbnd=1)(1 / 3) for k in (1, 2))
    assert u.variance() == pytest.approx(square - mean**2, rel=1e-7 if order == 2 else 1e-11)


@pytest.mark.parametrize("format", ["ht", "tt", "tucker"])
def test_small_variances_keep_their_digits_where_no_member_is_the_constant(format):
    rng = np.random.default_rng(0)
    cores = [rng.standard_normal(shape) for shape in [(1, 5, 2), (2, 5, 2), (2, 5, 1)]]
    g = np.einsum("xia,ajb,bky->ijk", *cores)
    u = (at.from_tt_cores([np.ones((1, 5, 1))] * 3) + 1e-9 * at.from_tt_cores(cores)).to(format)
    for axes in [(1,), (0, 2)]:
        field = u.variance(axes).on_grid([range(5)] * (3 - len(axes))) / 1e-18
        assert np.abs(field - g.var(axis=axes)).max() < 2e-6 * g.var(axis=axes).max()
    total = [g.var(axis=k).mean() / g.var() for k in range(3)]
    assert u.sobol().total_order == pytest.approx(total, rel=2e-6)


def test_shares_may_underflow_whatever_the_error_state():
    u = linear_products([[(-0.49, 1)] * 200], [1.0])
    with np.errstate(all="raise"):
        assert not u.sobol().first_order.any()
