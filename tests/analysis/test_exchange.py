import math

import numpy as np
import pytest
import teneva
from random_networks import assert_close, dense
from sampled_tensors import FORMATS, sampled

import adaptens as at
from adaptens._analysis.train_cores import values_network
from adaptens.toolkit import Scale, network_of


def full(cores):
    result = np.ones(1)
    for core in cores:
        result = np.tensordot(result, core, 1)
    return result[..., 0]


@pytest.mark.parametrize("format", ["tt", "ht", "tucker"])
def test_round_trip_with_teneva(format):
    theirs = teneva.rand([4, 30, 2, 5], 3, seed=0)
    u = at.from_tt_cores(theirs)
    assert u.format == at.format("tt")
    assert u.bases == tuple(at.basis("finite", size=n) for n in [4, 30, 2, 5])
    assert u([1, 17, 0, 4]) == pytest.approx(teneva.get(theirs, [1, 17, 0, 4]))
    assert u.norm() == pytest.approx(teneva.norm(theirs))
    assert u.mean() == pytest.approx(teneva.mean(theirs))
    back = u.to(format).tt_cores()
    assert_close(teneva.full(back), teneva.full(theirs))
    assert max(teneva.ranks(back)) == 3


def test_cores_as_people_write_them_are_copied():
    core = np.arange(3.0).reshape(1, 3, 1)
    u = at.from_tt_cores([core, [[[1], [2]]], core.astype(np.float32)])
    core[:] = 0
    for own in u.tt_cores():
        own[:] = 0
    assert u([2, 1, 1]) == pytest.approx(4)
    assert full(at.from_tt_cores([[[[1], [2]]]]).tt_cores()) == pytest.approx([1, 2])
    assert not full(at.from_tt_cores([core] * 3).tt_cores()).any()


@pytest.mark.parametrize("format", FORMATS)
def test_cores_hold_values_on_finite_bases_and_coefficients_on_others(format):
    u = sampled("spectral", format).u
    members = u.bases[3].evaluate(u.support(3), np.arange(4.0))  # weighted, and one is missing
    assert_close(full(u.tt_cores()), dense(network_of(u)) @ members.T)


def test_the_network_of_values():
    basis = at.basis("finite", weights=[2, 3, 5])
    u = at.outer([at.function([1, 0, 4], basis)] * 2).approximate(rtol=1e-6)
    assert_close(dense(values_network(u)), np.outer([1, 0, 4], [1, 0, 4]))
    with pytest.raises(ValueError, match="mode 0 is on legendre"):
        values_network(sampled("spectral", "ht").u)


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_the_exponent_is_spread_over_the_cores(size):
    u = at.from_tt_cores([np.full((1, 2, 1), size)] * 1500)
    assert u.log_norm() == pytest.approx(1500 * math.log(size * math.sqrt(2)))
    cores = u.tt_cores()
    assert all(size / 4 < abs(core).max() < 4 * size for core in cores)
    assert at.from_tt_cores(cores).log_norm() == pytest.approx(u.log_norm(), rel=1e-14)


def test_a_tensor_too_large_for_its_cores_is_refused():
    u = at.from_tt_cores([np.ones((1, 2, 1))] * 2).scaled(Scale.of(1.0, 5000))
    with pytest.raises(ValueError, match="scale it first"):
        u.tt_cores()


@pytest.mark.parametrize(
    ("cores", "error", "words"),
    [
        (3, TypeError, "list"),
        ([], ValueError, "length of cores"),
        ([np.ones((2, 2))], ValueError, r"cores\[0\] must have 3 axes"),
        ([np.ones((2, 2, 1))], ValueError, "first rank must be 1"),
        ([np.ones((1, 2, 2))], ValueError, "last rank"),
        ([np.ones((1, 2, 2)), np.ones((3, 2, 1))], ValueError, r"cores\[1\].*must be 2"),
        ([np.ones((1, 0, 1))], ValueError, "empty"),
        ([np.full((1, 2, 1), np.inf)], ValueError, "finite"),
        ([np.full((1, 2, 1), 1j)], TypeError, "complex"),
    ],
)
def test_bad_cores_are_refused(cores, error, words):
    with pytest.raises(error, match=words):
        at.from_tt_cores(cores)
