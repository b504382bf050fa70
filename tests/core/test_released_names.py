"""Every released name is still there with its parameters, and nothing is exported by accident."""

import inspect
from pathlib import Path
from pkgutil import resolve_name

import pytest

LINES = (Path(__file__).parent / "released_names.txt").read_text().splitlines()
RELEASED = {
    name: parameters.rstrip(")").split(", ") if parameters else []
    for name, _, parameters in (line.partition("(") for line in LINES if not line.startswith("#"))
}
UNRELEASED = {
    "adaptens": {"cross", "eigs", "evolve", "from_array", "method", "semidefinite"},
    "adaptens.toolkit": set(),
    "adaptens.testing": set(),
}


def is_offered(name, parameters):
    path, _, last = name.rpartition(".")
    owner = resolve_name(path)
    if not hasattr(owner, last):  # an attribute of instances
        return any(last in inspect.get_annotations(kind) for kind in getattr(owner, "__mro__", ()))
    if not parameters:
        return True
    now = [p for p in inspect.signature(getattr(owner, last)).parameters if p != "self"]
    return now[: len(parameters)] == parameters


def test_released_names_keep_their_parameters():
    assert len(RELEASED) > 300
    assert [name for name, listed in RELEASED.items() if not is_offered(name, listed)] == []


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("adaptens.resolve", []), ("adaptens.Solution.bound", []), ("adaptens.solve", ["f", "A"])],
)
def test_a_missing_name_is_seen(name, parameters):
    assert not is_offered(name, parameters)


@pytest.mark.parametrize("module", UNRELEASED)
def test_exports_are_listed(module):
    released = {name.rpartition(".")[2] for name in RELEASED if name.rpartition(".")[0] == module}
    assert set(resolve_name(module).__all__) == released | UNRELEASED[module]
