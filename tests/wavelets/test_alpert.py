import pickle

import numpy as np
import pytest
from wavelet_references import index_set, mesh, rule, scattered

import adaptens as at

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("order", [1, 2, 5, 32])
@pytest.mark.parametrize("measure", ["lebesgue", "probability"])
def test_members_are_orthonormal(order, measure):
    basis = at.basis("alpert", order=order, domain=(-1, 3), measure=measure)
    indices = basis.first(4 * order)
    x, w = rule(np.linspace(-1, 3, 5), order + 1)
    values, w = basis.evaluate(indices, x), w * basis.mass / 4
    np.testing.assert_allclose(values.T * w @ values, np.eye(4 * order), atol=2e-13)
    np.testing.assert_allclose(w @ values, basis.integrals(indices), atol=1e-13)
    one = basis.constant()
    np.testing.assert_allclose(basis.evaluate(one.indices, x) @ one.values, 1)


def test_wavelet_k_has_order_plus_k_vanishing_moments():
    basis = at.basis("alpert", order=4)
    x, w = rule([0, 0.5, 1])
    values = basis.evaluate(basis.indices([(0, 0, k) for k in range(4)]), x)
    moments = np.polynomial.legendre.legvander(2 * x - 1, 7).T * w @ values
    assert np.abs(np.triu(moments, -3)).max() < 1e-14
    assert np.diag(moments, -4).min() > 0.01


def test_labels_come_back_in_the_given_order():
    basis = at.basis("alpert")
    labels = [(251, 2**251 - 1, 3), (-1, 0, 2), (64, 2**63 + 1, 0), (0, 0, 1), (63, 5, 0)]
    assert basis.labels(basis.indices(labels)) == labels
    assert basis.labels(basis.indices([np.array([3, 5, 1])])) == [(3, 5, 1)]
    first = basis.first(18)
    assert np.array_equal(first, np.unique(first, axis=0))
    assert sorted(basis.labels(first))[-3:] == [(1, 1, 3), (2, 0, 0), (2, 0, 1)]


@pytest.mark.parametrize(
    "label", [(0, 1, 0), (-1, 1, 0), (-2, 0, 0), (2, 0, 4), (252, 0, 0), (1.0, 0, 0), (1, 0), 3]
)
def test_bad_labels_are_refused(label):
    with pytest.raises(ValueError, match="labels"):
        at.basis("alpert").indices([label])


@pytest.mark.parametrize(
    "options", [{"order": 0}, {"order": 65}, {"order": 2.5}, {"domain": (1, 1)}, {"measure": "x"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(at.AdaptensError, match=next(iter(options))):
        at.basis("alpert", **options)


def test_rows_of_another_basis_are_refused():
    basis = at.basis("alpert", order=2)
    with pytest.raises(ValueError, match="indices"):
        basis.synthesis(at.basis("alpert", order=4).first(4), np.ones((4, 1)))


@pytest.mark.parametrize("name", ["alpert", "integrated_alpert"])
def test_synthesis_equals_evaluation(name):
    basis = at.basis(name, order=3, domain=(2, 5))
    indices, frame = scattered(basis, 40, 9, 3)
    x = np.concatenate([np.linspace(2, 5, 513), np.random.default_rng(1).uniform(2, 5, 500)])
    values = basis.synthesis(indices, np.asfortranarray(frame))(x)
    np.testing.assert_allclose(values, basis.evaluate(indices, x) @ frame, atol=1e-12)


def test_deep_members_at_both_ends():
    basis = at.basis("alpert", order=1)
    indices = index_set(basis, [(200, 0, 0), (200, 2**200 - 1, 0), (200, 2**199 + 1, 0)])
    x = np.array([0, 0.75 * 2.0**-200, 0.5, 1])
    expected = 2.0**100 * np.array([[-1, 0, 0], [1, 0, 0], [0, 0, 0], [0, 0, 1]])
    np.testing.assert_allclose(basis.evaluate(indices, x), expected)
    np.testing.assert_allclose(basis.synthesis(indices, np.eye(3))(x), expected)


def test_positions():
    basis = at.basis("alpert", domain=(0, 8))
    centres, levels = basis.positions(basis.indices([(-1, 0, 0), (2, 3, 1)]))
    assert (centres.tolist(), levels.tolist()) == ([4, 7], [-1, 2])


@pytest.mark.parametrize("name", ["alpert", "integrated_alpert"])
def test_products_are_exact(name):
    basis = at.basis(name, order=3, domain=(0, 3))
    indices, frame = scattered(basis, 20, 6, 4)
    other, rows, values = basis.products(indices, frame[:, :2], frame[:, 2:])
    x = rule(mesh(basis, indices), 3)[0]
    factors = basis.evaluate(indices, x) @ frame
    expected = factors[:, :2] * factors[:, 2:]
    np.testing.assert_allclose(other.evaluate(rows, x) @ values, expected, atol=1e-11)


def test_bases_are_values():
    basis = at.basis("alpert", order=np.int64(3), domain=[0, 2])
    assert pickle.loads(pickle.dumps(basis)) == at.basis("alpert", order=3, domain=(0.0, 2.0))
    assert basis != at.basis("alpert", order=3, domain=(0, 2), measure="probability")
