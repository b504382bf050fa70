"""What the import contract cannot see: private names, and imports inside functions."""

import ast
import importlib
import importlib.util
import inspect
import pkgutil
import tomllib
from pathlib import Path

import pytest

import adaptens as at
from adaptens import toolkit
from adaptens.toolkit import provisional

ROOT = Path(__file__).parents[2]
PLUGINS = sorted((ROOT / "plugins").glob("**/adaptens_*/**/*.py"))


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


def test_plugins_touch_no_private_member_of_the_core():
    private = {"_plus", "_times", "_terms", "_stored"}
    assert all(hasattr(at.from_tt_cores([[[[1.0]]]]), name) for name in private)
    for path in PLUGINS:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef):
                assert node.name not in {"_plus", "_times"}, path
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
                assert node.attr not in private, path


def imported_names(module, nodes):
    """The pairs of a module's absolute name and a name that is imported from it, or None."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, module.__package__)
            yield from ((source, alias.name) for alias in node.names)


def modules_of(package):
    names = [info.name for info in pkgutil.walk_packages(package.__path__, package.__name__ + ".")]
    return [package, *(importlib.import_module(n) for n in names if not n.endswith("__main__"))]


def test_the_contract_lists_every_import_inside_a_function():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    listed = {line for each in settings["contracts"] for line in each.get("ignored_imports", ())}
    count = 0
    for module in modules_of(at):
        tree = ast.parse(inspect.getsource(module))
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        inside = {node for function in functions for node in ast.walk(function)}
        count += sum(isinstance(node, ast.Import | ast.ImportFrom) for node in inside)
        for source, name in imported_names(module, inside):
            targets = source, f"{source}.{name}", source.partition(".")[0]
            assert {f"{module.__name__} -> {target}" for target in targets} & listed, source
    assert 0 < count <= 25


def test_the_built_in_methods_use_exported_names_alone():
    exported = {name for offer in (at, toolkit, provisional) for name in offer.__all__}
    names = "auto", "richardson", "truncated", "updates"
    methods = [importlib.import_module(f"adaptens._methods.{name}") for name in names]
    for module in methods:
        used = {
            name
            for source, name in imported_names(module, ast.parse(inspect.getsource(module)).body)
            if source.startswith("adaptens") and source not in {each.__name__ for each in methods}
        }
        assert used
        assert used <= exported, module.__name__


def test_problems_only_assemble():
    parts = at.Operator, at.Factor, toolkit.Metric, toolkit.Preconditioner
    classes = [
        value
        for module in modules_of(importlib.import_module("adaptens_problems"))
        for value in vars(module).values()
        if inspect.isclass(value) and value.__module__ == module.__name__
    ]
    assert classes
    assert [each for each in classes if issubclass(each, parts)] == []
