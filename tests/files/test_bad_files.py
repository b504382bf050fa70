import io
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from file_cases import mixed_bases, packed, random_tensor, solution_of, unpack

import adaptens as at


@pytest.fixture
def path(tmp_path):
    solution_of(random_tensor(mixed_bases())).save(tmp_path / "saved")
    return tmp_path / "saved"


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(at.AdaptensError) as caught:
        at.load(path)
    assert str(caught.value).startswith(str(path))
    return str(caught.value).removeprefix(str(path))


def edited(path, keys, value):
    header, members = unpack(path)
    place = header
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = value
    return packed(header, members)


def test_cut_short_at_any_length(path):
    content = path.read_bytes()
    for length in [*range(50), *range(50, len(content), 37), len(content) - 1]:
        assert "cut short" in refusal(path, content[:length])


def test_a_flipped_bit_in_the_coefficients(path):
    content = bytearray(path.read_bytes())
    content[content.index(unpack(path)[1]["coefficients"].tobytes())] ^= 1
    assert "corrupt" in refusal(path, content)


def test_files_of_others(path):
    archive, array = io.BytesIO(), io.BytesIO()
    np.savez(archive, x=np.ones(3))
    np.save(array, np.ones(3))
    for content in [b"hello", pickle.dumps([1]), archive.getvalue(), array.getvalue()]:
        assert "not an adaptens file" in refusal(path, content)


def test_a_newer_version_is_told_whatever_else_has_changed(path):
    assert "newer file version 3" in refusal(path, packed({"version": 3}, {}))


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_pickle_is_not_run(path):
    header, members = unpack(path)
    members["coefficients"] = np.array([Touch(path.with_name("ran"))])
    assert "corrupt" in refusal(path, packed(header, members))
    assert not path.with_name("ran").exists()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_coefficients_that_are_not_finite(path, value):
    header, members = unpack(path)
    members["coefficients"][7] = value
    assert "NaN or inf" in refusal(path, packed(header, members))


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["version"], True, "'version' must be of type int"),
        (["kind"], "matrix", "neither"),
        (["objects", 0, "name"], "daubechies", "missing plugin"),
        (["objects", 0, "options", "order"], -1, "refuses its options"),
        (["objects", 0, "options", "order"], {"object": 0}, "no known form"),
        (["objects", 1, "options", "weights", "array", "dtype"], "|O8", "no known type"),
        (["objects", 1, "options", "weights", "array", "offset"], 8, "does not fit"),
        (["tensor", "format"], 0, "is no format"),
        (["tensor", "tree"], [[0, 1], [3, 2]], "not that of the format"),
        (["tensor", "tree"], [[1, 1], [0, 3]], "one parent"),
        (["tensor", "tree"], [[1, 3], [0, 2]], "must hold integers"),
        (["tensor", "shapes", 0], [2, 5], "does not fit the ranks"),
        (["tensor", "shapes", 0], [4, 2], "more coefficients"),
        (["tensor", "nodes"], [0, 1, 2, 3], "4 arrays for 5 nodes"),
        (["tensor", "exponent"], 2**70, "exponent"),
        (["tensor", "supports", 1, "labels"], [0, 1], "does not fit its 2 labels"),
        (["tensor", "supports", 1, "labels"], [0, 1, 1], "twice"),
        (["tensor", "supports", 1, "labels"], [0, 1, 3], "refuses its labels"),
        (["tensor", "supports", 1, "labels"], [0, 1, 2.5], "refuses its labels"),
        (["solution", "error_bound"], "nan", "'error_bound' is nan"),
        (["solution", "error_bound"], -1.0, "'error_bound' is -1"),
        (["solution", "guaranteed"], "no", "must be of type bool"),
        (["solution", "history", 0], {}, "is missing"),
    ],
)
def test_inconsistent_headers(path, keys, value, message):
    assert message in refusal(path, edited(path, keys, value))


def with_member(path, write, compression=zipfile.ZIP_STORED):
    """The file with other coefficients, and its zip directory as `write` leaves it."""
    stream = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(stream, "w", compression) as new:
        for name in ("adaptens.npy", "options.npy"):
            new.writestr(name, old.read(name))
        write(new)
    return stream.getvalue()


def npy_header(floats):
    stream = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (floats,)}
    np.lib.format.write_array_header_1_0(stream, layout)
    return stream.getvalue()


def boastful_files(path):
    def long_array(archive):
        archive.writestr("coefficients.npy", npy_header(2**40))

    def long_member(archive):
        long_array(archive)
        archive.getinfo("coefficients.npy").file_size += 8 * 2**40

    def zeros(archive):
        archive.writestr("coefficients.npy", npy_header(2**22) + bytes(2**25))

    def many_members(archive):
        for number in range(10_000):
            archive.writestr(str(number), b"")

    yield "claims the shape", with_member(path, long_array)
    yield "too large", with_member(path, long_member)
    yield "too large", with_member(path, zeros, zipfile.ZIP_DEFLATED)
    yield "zip directory", with_member(path, many_members)
    yield "size must be", edited(path, ["objects", 1, "options"], {"size": 10**30})
    yield "order must be", edited(path, ["objects", 0, "options", "order"], 10**6)
    yield "a shape", edited(path, ["tensor", "shapes", 0], [10**9, 10**9])
    yield "modes", edited(path, ["tensor", "modes"], [0] * 200_000)
    tree = {"tree": {"modes": 10**12, "children": [[0]]}}
    yield "modes", edited(path, ["objects", -1, "options", "tree"], tree)
    yield "labels", edited(path, ["tensor", "supports", 0, "labels", 0], [10**12, 0, 0])

    header, members = unpack(path)
    legendre = {"kind": "basis", "name": "legendre", "options": {}}
    doubling = [
        {"kind": "basis", "name": "product", "options": {"bases": [{"object": k}] * 2}}
        for k in range(60)
    ]
    yield "too large", packed(header | {"objects": [legendre, *doubling]}, members)

    modes, rows = 20_000, 50_000  # one small frame, which every mode claims
    header["objects"] = [legendre, {"kind": "format", "name": "tt", "options": {}}]
    header["tensor"] |= {
        "format": 1,
        "supports": [{"basis": 0, "labels": list(range(rows))}],
        "modes": [0] * modes,
        "tree": at.format("tt").tree(modes).children,
        "shapes": [[rows, 1], [1, 1, 1]],
        "nodes": [0] * modes + [1] * (modes - 1),
    }
    yield "too large", packed(header, members | {"coefficients": np.ones(rows + 1)})


CAPPED = """
import resource, sys
import adaptens as at

at.load(sys.argv[1])
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[2:]:
    try:
        print(at.load(path))
    except at.AdaptensError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_huge_claims_are_refused_under_a_cap_on_memory_and_time(path):
    expected = {}
    for number, (message, content) in enumerate(boastful_files(path)):
        path.with_name(str(number)).write_bytes(content)
        expected[path.with_name(str(number))] = message
    command = [sys.executable, "-c", CAPPED, path, *expected]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    for line, message in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert message in line
