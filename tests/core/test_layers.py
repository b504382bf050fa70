"""Our plugins use only what a stranger's could."""

import ast
from pathlib import Path

import pytest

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
