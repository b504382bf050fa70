"""Whatever a file holds, `load` returns something sound or raises an `AdaptensError`.

For a long run with new examples, set ADAPTENS_FUZZ_EXAMPLES=50000.
"""

import math
import os

import numpy as np
import pytest
from file_cases import bits, mixed_bases, packed, random_tensor, solution_of, unpack
from hypothesis import given, settings
from hypothesis import strategies as st

import adaptens as at

LONG = int(os.environ.get("ADAPTENS_FUZZ_EXAMPLES", "0"))
fuzz = settings(max_examples=LONG or 200, derandomize=not LONG, deadline=None, database=None)

WORDS = "inf nan ht tt tucker linear alpert finite product fourier basis format tensor <f8 |u1 <U2"
KEYS = "float fraction tuple dict tree object array size order domain bases weights"
LEAVES = st.one_of(
    st.integers(-2, 8),
    st.sampled_from([None, True, 2**31, 2**40, 2**63, -(2**63), 10**400, *WORDS.split()]),
    st.floats(),
)
VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, min_size=1, max_size=1)
    ),
    max_leaves=5,
)


@pytest.fixture(scope="module", params=["ht", "tucker"])
def original(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "original"
    format = at.format("ht", tree=((2, 0), 1)) if request.param == "ht" else request.param
    solution_of(random_tensor(mixed_bases(), format)).save(path)
    return path


def attempt(original, content):
    path = original.with_name("mutant")
    path.write_bytes(content)
    try:
        return at.load(path)
    except at.AdaptensError:
        return None


def assert_sound(found):
    if found is not None:
        u = getattr(found, "u", found)
        assert u.log_norm() < math.inf
        assert (u + u).log_norm() == pytest.approx(u.log_norm() + math.log(2))
        assert getattr(found, "error_bound", 0) >= 0
        assert repr(found)
        for mode, basis in enumerate(u.bases):
            rows = u.support(mode)
            assert np.array_equal(basis.indices(basis.labels(rows)), np.unique(rows, axis=0))


def places(value):
    """Every (container, key) in a JSON value."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@fuzz
@given(data=st.data())
def test_damaged_bytes_never_give_other_values(original, data):
    content = bytearray(original.read_bytes())
    anywhere = st.integers(0, len(content) - 1)
    position = anywhere | st.integers(0, 200) | st.integers(len(content) - 220, len(content) - 1)
    for place, mask in data.draw(st.lists(st.tuples(position, st.integers(1, 255)), max_size=3)):
        content[place] ^= mask
    if data.draw(st.integers(0, 3)) == 0:
        start = data.draw(anywhere)
        del content[start : start + data.draw(anywhere)]
    if (found := attempt(original, content)) is not None:
        expected = at.load(original)
        assert bits(found.u) == bits(expected.u)
        assert (found.error_bound, found.history) == (expected.error_bound, expected.history)


@fuzz
@given(data=st.data())
def test_mutated_headers(original, data):
    header, members = unpack(original)
    for _ in range(data.draw(st.integers(1, 2))):
        container, key = data.draw(st.sampled_from(list(places(header))))
        if data.draw(st.integers(0, 5)):
            container[key] = data.draw(LEAVES | VALUES)
        else:
            del container[key]
    assert_sound(attempt(original, packed(header, members)))


@fuzz
@given(data=st.data())
def test_mutated_arrays(original, data):
    header, members = unpack(original)
    name = data.draw(st.sampled_from(["coefficients", "options"]))
    array = members[name].view(float)
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(array) - 1))
        array[start : start + data.draw(st.integers(1, 12))] = data.draw(st.floats())
    changes = [np.copy] * 6 + [lambda a: a[1:], lambda a: a[None], lambda a: a.view("i8"), np.size]
    members[name] = data.draw(st.sampled_from(changes))(members[name])
    assert_sound(attempt(original, packed(header, members)))
