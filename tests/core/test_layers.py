"""Our plugins use only what a stranger's could, and the promised names are there."""

import ast
from pathlib import Path

import pytest

import adaptens as at

PLUGINS = sorted((Path(__file__).parents[2] / "plugins").glob("**/adaptens_*/**/*.py"))


def private_uses(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level == 0:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in (
            "at",
            "adaptens",
        ):
            names = [f"adaptens.{node.attr}"]
        else:
            names = []
        yield from (name for name in names if name.startswith("adaptens.") and "._" in name)


def test_plugins_import_public_names_only():
    assert len(PLUGINS) > 30
    assert {str(p): uses for p in PLUGINS if (uses := list(private_uses(p.read_text())))} == {}


@pytest.mark.parametrize("source", ["from adaptens._checks import integer", "at._catalogue.kron"])
def test_a_private_use_is_seen(source):
    assert list(private_uses(source))


def test_the_released_names():
    names = """AdaptensError Basis Coarsener ConvergenceWarning Factor Method Operator RightHandSide
        Solution Tensor TensorFormat basis factor format from_tt_cores function hookimpl identity
        kron kronsum load operator_from_core operator_from_tt_cores outer plugins problem register
        series solve solve_many"""
    assert sorted(at.__all__) == sorted(names.split())
    assert all(hasattr(at, name) for name in at.__all__)
