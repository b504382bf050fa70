"""Lazy discovery of plugins, and lookup of what they offer."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import pluggy

from . import hookspecs
from ._checks import call_with_options
from ._errors import AdaptensError, ArgumentError, ArgumentTypeError
from ._offers import Catalogue, offers, warn_broken

_CATALOGUES = {
    "basis": "adaptens_bases",
    "format": "adaptens_formats",
    "coarsener": "adaptens_coarseners",
    "method": "adaptens_methods",
    "problem": "adaptens_problems",
    "operator": "adaptens_operators",
}
# Built in since the first release. A plugin may have had such a name before, so its claim wins.
_LATER_NAMES = {
    ("basis", "hermite_functions"),
    ("basis", "orthogonal"),
    ("method", "sweep"),
    ("problem", "lognormal"),
    ("problem", "lyapunov"),
}

core_plugins: list[object] = []
"""The core's own hooks. The package lists them, since they lie in a layer above this one."""


@dataclass(frozen=True)
class PluginInfo:
    """One plugin: its name, its package and version if it has one, and its names by kind."""

    name: str
    package: str | None
    version: str | None
    provides: Mapping[str, tuple[str, ...]]


class _Registry:
    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("adaptens")
        self.manager.add_hookspecs(hookspecs)
        self.origins: dict[str, metadata.Distribution | None] = {}
        self.offers: dict[str, dict[str, Catalogue]] = {}  # by kind, then by plugin
        self.pending = _entry_points()
        origin = next(iter(metadata.distributions(name="adaptens")), None)
        for plugin in core_plugins:
            self.add(plugin, "adaptens", origin)

    def discover(self) -> None:
        """Load what is pending. A plugin that uses adaptens as it is imported calls this again."""
        for entry in list(self.pending):
            # A module that is still being imported may not have defined its hooks yet.
            if entry not in self.pending or _is_being_imported(entry.value):
                continue
            position = self.pending.index(entry)
            del self.pending[position]
            try:
                self.add(entry.load(), entry.value, entry.dist)
            except (Exception, SystemExit) as error:
                warn_broken(f"{entry.name} ({entry.value})", error)
            except BaseException:  # after Ctrl-C, the next lookup tries again
                self.pending.insert(position, entry)
                raise

    def add(self, plugin: object, name: str, origin: metadata.Distribution | None) -> None:
        if isinstance(plugin, type):
            raise ArgumentTypeError(f"plugin is a class: give an instance, {plugin.__name__}()")
        if self.manager.is_registered(plugin):
            return
        while self.manager.has_plugin(name):
            name += "'"
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
        except pluggy.PluginValidationError as error:
            self.manager.unregister(plugin, name)
            raise ArgumentError(f"plugin {name} does not fit adaptens.hookspecs: {error}") from None
        for hook in self.manager.hook.adaptens_factor.get_hookimpls():
            # Older versions of pluggy do not pass an argument that has a default.
            if hook.kwargnames and {*hook.kwargnames} <= {"name", "basis", "options"}:
                hook.argnames, hook.kwargnames = hook.argnames + hook.kwargnames, ()  # type: ignore[misc]
        self.origins[name] = origin
        self.offers.clear()

    def is_ours(self, plugin: str) -> bool:
        """Whether the plugin came with adaptens."""
        origin = self.origins[plugin]
        return origin is not None and origin.name == "adaptens"

    def offered(self, kind: str) -> dict[str, Catalogue]:
        """By plugin, its catalogue of this kind. Factors have names, but no factories."""
        if kind not in self.offers:
            hook = getattr(self.manager.hook, _CATALOGUES.get(kind, "adaptens_factor_names"))
            count = len(self.origins)
            by_plugin = offers(hook, dict if kind in _CATALOGUES else dict.fromkeys)
            if len(self.origins) > count:  # a hook has registered a further plugin
                return self.offered(kind)
            self.offers[kind] = by_plugin
        return self.offers[kind]


def _entry_points() -> list[metadata.EntryPoint]:
    """In a fixed order, with ours first: the plugin registered last is asked first."""
    packages: dict[str, metadata.EntryPoints] = {}
    for package in metadata.distributions():
        try:
            if entries := package.entry_points.select(group="adaptens"):
                packages.setdefault(str(package.name), entries)  # the path may hold it twice
        except Exception as error:  # one package's broken metadata must not hide the others
            warn_broken(f"list of the package {package.name}", error)
    order = sorted(packages, key=lambda name: (name != "adaptens", name))
    return [entry for name in order for entry in packages[name]]


def _is_being_imported(target: str) -> bool:
    module = sys.modules.get(target.partition(":")[0].strip())
    return getattr(getattr(module, "__spec__", None), "_initializing", False)


_lock = threading.RLock()
_registry: _Registry | None = None


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _loaded() -> _Registry:
    global _registry
    with _lock:
        if _registry is None:
            _registry = _Registry()
        _registry.discover()
        return _registry


def register(plugin: object) -> None:
    """Add a plugin without packaging it: a module or an object with `hookimpl` functions."""
    with _lock:
        registry = _loaded()
        if not any(registry.manager.parse_hookimpl_opts(plugin, name) for name in dir(plugin)):
            raise ArgumentError("plugin has no hooks: mark its functions with @adaptens.hookimpl")
        registry.add(plugin, getattr(plugin, "__name__", type(plugin).__name__), None)


def plugins() -> list[PluginInfo]:
    """Every plugin, with its package, its version and the names that it offers."""
    with _lock:
        registry = _loaded()
        by_kind = {kind: registry.offered(kind) for kind in [*_CATALOGUES, "factor"]}
        return [
            PluginInfo(
                name,
                origin.name if origin else None,
                origin.version if origin else None,
                {kind: tuple(of[name]) for kind, of in by_kind.items() if name in of},
            )
            for name, origin in registry.origins.items()
        ]


def known_names(kind: str) -> list[str]:
    """All names of one kind, sorted."""
    with _lock:
        return sorted({name for names in _loaded().offered(kind).values() for name in names})


def lookup(kind: str, name: object, *, built_in: bool = False) -> Callable[..., Any]:
    """The one factory that is registered under this name; with `built_in`, our own."""
    if not isinstance(name, str):
        raise ArgumentTypeError(
            f"{kind} must be a name or an object of that interface, not {type(name).__name__}; "
            f"the known names are: {', '.join(known_names(kind))}"
        )
    with _lock:
        registry = _loaded()
        claims = {p: names[name] for p, names in registry.offered(kind).items() if name in names}
    if len(claims) > 1 and (kind, name) in _LATER_NAMES:
        claims = {p: claims[p] for p in claims if registry.is_ours(p) == built_in} or claims
    if not claims:
        raise ArgumentError(
            f"unknown {kind} {name!r}; the known names are: {', '.join(known_names(kind))}"
        )
    if len(claims) > 1:
        raise AdaptensError(
            f"the plugins {' and '.join(sorted(claims))} each claim the {kind} {name!r}: "
            "uninstall all but one, or rename it there"
        )
    return next(iter(claims.values()))  # type: ignore[no-any-return]


def create(kind: str, name: object, options: Mapping[str, Any]) -> Any:
    """Build the object of this name."""
    return call_with_options(f"{kind} {name!r}", lookup(kind, name), options)


def first_factor(
    name: str, basis: object, options: Mapping[str, Any], *, built_in: bool = False
) -> Any:
    """The first answer to `factor(name, basis, **options)`, or None; with `built_in`, our own."""
    registry = _loaded()
    manager = registry.manager
    # A hook that takes no options would drop them in silence, so it is not asked.
    hooks = manager.hook.adaptens_factor.get_hookimpls()
    without_options = [hook.plugin for hook in hooks if options and "options" not in hook.argnames]
    foreign = [hook.plugin for hook in hooks if built_in and not registry.is_ours(hook.plugin_name)]
    ask = manager.subset_hook_caller("adaptens_factor", without_options + foreign)
    return ask(name=name, basis=basis, options=options)
