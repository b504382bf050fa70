import dataclasses
import math
import os
import pickle
import stat
from fractions import Fraction

import numpy as np
import pytest
from file_cases import bits, mixed_bases, packed, random_tensor, solution_of, unpack

import adaptens as at
from adaptens import _files, toolkit


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved"


def reloaded(saved, path):
    saved.save(path)
    return at.load(path)


@pytest.mark.parametrize("format", ["ht", "tt", "tucker"])
@pytest.mark.parametrize("modes", [1, 3])
@pytest.mark.parametrize("exponent", [0, 499, 5000, -5000])
def test_coefficients_come_back_bit_for_bit(path, format, modes, exponent):
    u = random_tensor(mixed_bases()[:modes], format, exponent=exponent)
    v = reloaded(u, path)
    assert bits(v) == bits(u) == bits(pickle.loads(pickle.dumps(v)))
    assert (v.ranks, v.log_norm()) == (u.ranks, u.log_norm())
    assert (u - v).log_norm() < u.log_norm() + math.log(1e-13)
    first = path.read_bytes()
    v.save(path)
    assert path.read_bytes() == first


@pytest.mark.parametrize("format", ["ht", "tt", "tucker"])
def test_zero_tensors_and_sums(path, format):
    u, w = (random_tensor(mixed_bases(), format, seed=seed) for seed in (0, 1))
    for v in (0 * u, u - u, u + 2 * w):
        assert bits(reloaded(v, path)) == bits(v)
    assert reloaded(0 * u, path).norm() == 0


def test_every_field_of_a_solution(path):
    solution = solution_of(random_tensor(mixed_bases()))
    found = reloaded(solution, path)
    assert bits(found.u) == bits(solution.u)
    for field in dataclasses.fields(solution):
        if field.name != "u":
            assert getattr(found, field.name) == getattr(solution, field.name), field.name


def test_wavelets_of_level_250(path):
    basis = at.basis("alpert", order=2)
    labels = [(-1, 0, 0), (3, 5, 1), (250, 2**249 + 12345, 1)]
    u = random_tensor([basis] * 2, sets=[np.unique(basis.indices(labels), axis=0)] * 2)
    assert sorted(basis.labels(reloaded(u, path).support(1))) == labels
    assert list(labels[2]) in unpack(path)[0]["tensor"]["supports"][0]["labels"]


def test_a_deep_tree_of_thousands_of_modes_and_shared_arrays(path):
    modes, basis = 3000, at.basis("legendre")
    tree = toolkit.Tree.linear(modes)
    arrays = [np.array([[0.6], [0.8]])] * modes + [np.ones((1, 1, 1))] * (modes - 1)
    u = toolkit.tensor_from_network(
        [basis] * modes,
        [basis.first(2)] * modes,
        toolkit.Network(tree, arrays),
        at.format("ht", tree=tree),
        verbatim=True,
    )
    v = reloaded(u, path)
    assert bits(v) == bits(u)
    assert unpack(path)[1]["coefficients"].tolist() == [0.6, 0.8, 1.0]
    assert len({id(array) for array in toolkit.network_of(v).arrays}) == 2
    assert len(toolkit.supports(v).distinct) == len({id(basis) for basis in v.bases}) == 1


def test_labels_in_any_order_and_a_compressed_file(path):
    u = random_tensor([at.basis("legendre")] * 2)
    u.save(path)
    header, members = unpack(path)
    for support in header["tensor"]["supports"]:
        support["labels"].reverse()
    frames = members["coefficients"][:20].reshape(2, 5, 2)
    frames[:] = frames[:, ::-1].copy()
    path.write_bytes(packed(header, members, np.savez_compressed))
    assert bits(at.load(path)) == bits(u)


class Guest(at.Basis):
    """Its labels are nested, and fall as its rows rise."""

    name = "guest-of-the-file-tests"
    evaluate = integrals = expand = None

    def __init__(self, **options):
        self.given = options

    def options(self):
        return self.given

    def labels(self, indices):
        return [(-row << 300, (np.int64(1), ())) for row in indices[:, 0].tolist()]

    def indices(self, labels):
        assert all(label[1] == (1, ()) for label in labels)
        return np.array([[-label[0] >> 300] for label in labels])


class GuestFormat(at.TensorFormat):
    name = Guest.name

    def tree(self, modes):
        return toolkit.Tree.nested(((2, 0, 3), 1))

    def from_network(self, network):
        return {"network": network}

    def network(self, data):
        return data["network"]


class GuestPlugin:
    @at.hookimpl
    def adaptens_bases(self):
        return {Guest.name: Guest}

    @at.hookimpl
    def adaptens_formats(self):
        return {Guest.name: GuestFormat}


def test_a_third_partys_basis_and_format(path, monkeypatch):
    monkeypatch.setattr(at._registry, "_registry", None)
    basis = Guest(
        plain=[None, True, 2**100, 0.1, -math.inf, "inf", np.float32(0.1), np.int8(3)],
        nested=({"float": (Fraction(1, 3),)}, [mixed_bases()], at.format("tt")),
        arrays=[np.eye(3, 2, dtype="f4").T, np.array([True]), np.array(["ab"]), np.array(1j)],
        empty=np.zeros((0, 2), int),
        tree=toolkit.Tree.linear(2000),
    )
    u = random_tensor([basis] * 4, GuestFormat())
    u.save(path)
    with pytest.raises(at.AdaptensError, match=f"missing plugin.*{Guest.name}"):
        at.load(path)
    at.register(GuestPlugin())
    v = at.load(path)
    assert bits(v) == bits(u)
    assert [type(v.bases[0].given[name]) for name in ("plain", "nested")] == [list, tuple]


def test_the_path_is_used_as_given_and_the_tag_is_kept(tmp_path):
    u, name = random_tensor(mixed_bases()), "ü" * 120 + ".v2"
    _files.save(u, str(tmp_path / name), tag="note")
    assert os.listdir(tmp_path) == [name]
    assert _files.read_tag(tmp_path / name) == "note"


def test_bad_paths(tmp_path):
    u = random_tensor(mixed_bases())
    for action in (u.save, at.load):
        with pytest.raises(FileNotFoundError, match="does not exist") as caught:
            action(tmp_path / "missing" / "u.npz")
        assert isinstance(caught.value, at.AdaptensError)
        for path, message in [
            (tmp_path, "is a folder"),
            (3, "must be a string"),
            ("", "must name"),
        ]:
            with pytest.raises(at.AdaptensError, match=message):
                action(path)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_changes_nothing(path, monkeypatch, step, failure):
    def fail(*arguments):
        raise failure

    path.write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(failure)):
        random_tensor(mixed_bases()).save(path)
    assert path.read_bytes() == b"old"
    assert os.listdir(path.parent) == [path.name]


def test_an_option_that_no_file_can_hold(path):
    with pytest.raises(at.AdaptensError, match=r"option weight .* is a function"):
        random_tensor([Guest(weight=lambda x: x)]).save(path)
    assert not os.listdir(path.parent)


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions and links")
def test_permissions_and_links_survive(path):
    u, plain, link = random_tensor(mixed_bases()), path.with_name("plain"), path.with_name("link")
    plain.touch()
    u.save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    (2 * u).save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert bits(at.load(path)) == bits(2 * u)
