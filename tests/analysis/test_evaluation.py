import math
import tracemalloc

import numpy as np
import pytest
from random_networks import assert_close
from sampled_tensors import BASES, FORMATS, linear_products, sampled

import adaptens as at
from adaptens.toolkit import Network, Tree, tensor_from_network


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("bases", BASES)
def test_values_match_the_dense_array(bases, format):
    case = sampled(bases, format)
    assert_close(case.u.on_grid(case.axes), case.values)
    points = np.stack([m.ravel() for m in np.meshgrid(*case.axes, indexing="ij")], axis=1)
    assert_close(case.u(points), case.values.ravel())
    assert not (0 * case.u)(points).any()
    assert not (0 * case.u).on_grid(case.axes).any()


def test_points_as_people_write_them():
    u = linear_products([[(1, 2), (0, 1)]], [1.0])
    points = np.array([[0.0, 1], [1, 1], [0.5, 0.25]])
    frozen = points.copy()
    frozen.flags.writeable = False
    forms = [points.tolist(), points.astype(np.float32), np.asfortranarray(points), frozen]
    for form in [*forms, np.repeat(points, 2, axis=0)[::2], points.astype(object)]:
        assert u(form) == pytest.approx([1, 3, 0.5])
    assert u([[1, 1]]) == pytest.approx([3])
    assert type(u((1, 1))) is float
    assert u(np.empty((0, 2))).shape == (0,)
    assert u.on_grid([[], [0.5]]).shape == (0, 1)


def test_one_variable_takes_scalars_and_vectors():
    u = linear_products([[(1, 2)]], [1.0])
    assert type(u(0.5)) is float
    assert u(np.float32(0.5)) == pytest.approx(2)
    assert u([0, 1]) == pytest.approx([1, 3])
    assert u([0.5]).shape == u([[0.5]]).shape == (1,)
    assert u.on_grid([[0, 1]]) == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("points", "error", "words"),
    [
        (np.zeros((2, 3)), ValueError, r"shape \(n, 2\)"),
        (0.5, ValueError, "shape"),
        (np.zeros((1, 2, 2)), ValueError, "shape"),
        ([[0, 0], [0]], TypeError, "rectangular"),
        ([["a", "b"]], TypeError, "real numbers"),
        ([[0, np.nan]], ValueError, "NaN"),
        ([[0, 1j]], TypeError, "complex"),
        (np.ma.array([[0, 1]], mask=[[0, 1]]), TypeError, "real numbers"),
        ([[0, 0]] * 9000 + [[0, 1.5]], ValueError, "variable 1 the value 1.5.*outside"),
    ],
)
def test_bad_points_are_refused(points, error, words):
    with pytest.raises(error, match=words) as caught:
        linear_products([[(1, 2), (0, 1)]], [1.0])(points)
    assert isinstance(caught.value, at.AdaptensError)


def test_a_finite_variable_takes_only_its_points():
    with pytest.raises(ValueError, match="the integers 0 to 2"):
        at.from_tt_cores([np.ones((1, 3, 1))])(0.5)


def test_bad_and_huge_grids_are_refused():
    u = linear_products([[(1, 2)] * 70], [1.0])
    with pytest.raises(MemoryError, match="fewer points"):
        u.on_grid([[0, 1]] * 70)
    with pytest.raises(ValueError, match="at most 64 axes"):
        u.on_grid([[0]] * 70)
    with pytest.raises(ValueError, match="70 array"):
        u.on_grid([[0]])
    with pytest.raises(ValueError, match="outside"):
        u.on_grid([[2]] * 70)
    with pytest.raises(TypeError, match="axes"):
        u.on_grid(3)


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_partial_products_may_leave_the_range_of_floats(format):
    d = 3000
    u = linear_products([[(0.5, 1.5)] * d], [1.0], format)
    rising = np.repeat([0.0, 1.0], d // 2)  # 2^-1500 times 2^1500
    assert u([rising, rising[::-1], np.full(d, 1 / 3)]) == pytest.approx(1, rel=1e-10)
    assert u([np.zeros(d), np.ones(d)]).tolist() == [0, math.inf]


def test_a_network_taken_verbatim_may_carry_its_weight_anywhere():
    basis, tree = at.basis("finite", size=1), Tree.linear(4)
    diagonal = np.einsum("ab,bc->abc", np.eye(2), np.eye(2))
    frames = [np.array([[1e-150, 1e150]])] * 2 + [np.array([[1e150, 1e-150]])] * 2
    network = Network(tree, [*frames, diagonal, diagonal, np.eye(2)[..., None]])
    u = tensor_from_network(
        [basis] * 4, [basis.first(1)] * 4, network, at.format("tt"), verbatim=True
    )
    assert u([0] * 4) == pytest.approx(2)
    assert u.integral() == pytest.approx(2)


def test_the_points_are_not_copied_whole():
    u = linear_products([[(1, 2)] * 8], [1.0])
    points = np.broadcast_to(np.float32(0.5), (400_000, 8))
    u(points[:1])
    tracemalloc.start()
    try:
        values = u(points)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.allclose(values, 2**8)
    assert peak < 2 * values.nbytes
