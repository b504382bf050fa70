"""from_array against the array itself."""

import numpy as np
import pytest

import adaptens as at

FORMATS = ["ht", "tt", "tucker", at.format("ht", tree=((2, 0), (3, 1)))]


def full(u):
    return u.on_grid([range(basis.size) for basis in u.bases])


@pytest.mark.parametrize("format", FORMATS, ids=str)
@pytest.mark.parametrize("size", [1.0, 1e-300, 1e300])
def test_the_values_come_back(format, size):
    values = np.random.default_rng(0).normal(size=(3, 1, 5, 4))
    u = at.from_array(size * values, format=format)
    assert u.bases == tuple(at.basis("finite", size=n) for n in values.shape)
    assert u.format.name == getattr(format, "name", format)
    assert np.allclose(full(u) / size, values, 0, 1e-13)


@pytest.mark.parametrize("format", FORMATS, ids=str)
@pytest.mark.parametrize("rtol", [0.3, 1e-3, 1e-9])
def test_the_tolerance_is_kept_and_used(format, rtol):
    values = 1 / (1 + np.indices((14, 15, 16, 17)).sum(axis=0))
    u = at.from_array(values, rtol=rtol, format=format)
    assert rtol / 50 < np.linalg.norm(full(u) - values) / np.linalg.norm(values) <= rtol


def test_exact_ranks_are_found():
    assert max(at.from_array(np.sin(np.indices((6,) * 5).sum(axis=0))).ranks) == 2


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, 3],
        [[True, False]],
        np.zeros((2, 3, 2)),
        np.arange(10**5),
        np.arange(6).reshape(2, 3).T,
    ],
)
def test_what_numpy_takes_for_an_array(values):
    assert np.allclose(full(at.from_array(values, rtol=0)), values, 1e-13, 1e-9)


def test_it_is_a_right_hand_side_of_its_own(tmp_path):
    values = np.random.default_rng(1).normal(size=(4, 4))
    u, expected = at.from_array(values), values / 2
    values[:] = 0
    solution = at.solve(2 * at.identity(u.bases), u, rtol=1e-10)
    solution.u.save(tmp_path / "u.npz")
    assert solution.guaranteed
    assert np.allclose(full(at.load(tmp_path / "u.npz")), expected, 0, 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": 1.0}, "at least one axis"),
        ({"values": np.zeros((2, 0))}, "one entry"),
        ({"values": [1, np.nan]}, "NaN"),
        ({"values": [1j]}, "complex"),
        ({"values": [[1], [1, 2]]}, "rectangular"),
        ({"values": np.broadcast_to(1.0, (10**5,) * 3)}, "cross"),
        ({"rtol": -1}, "rtol"),
        ({"format": "cp"}, "format"),
        ({"format": FORMATS[-1]}, "tree"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.from_array(**{"values": np.ones((2, 2)), **arguments})
