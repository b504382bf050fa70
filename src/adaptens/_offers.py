"""What the plugins offer through one catalogue hook, and which of them offers what.

pluggy calls all implementations of a hook, through any wrappers, and returns a list of their
results. Two things are added here: an implementation that fails is left out with a warning, and
each name is traced to its plugin, for listings and for the message about a name claimed twice.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, final

import pluggy

Catalogue = dict[str, Any]  # from names to factories


def warn_broken(plugin: str, error: BaseException) -> None:
    message = f"the adaptens plugin {plugin} failed to load and is left out: {error!r}"
    warnings.warn(message, stacklevel=2)


@final
class _Guarded:
    """Stands in for one implementation. It runs it once, and never raises its errors."""

    def __init__(self, implementation: pluggy.HookImpl, read: Callable[[Any], Catalogue]) -> None:
        self.plugin = implementation.plugin_name
        self._function, self._read = implementation.function, read
        self._catalogue: Catalogue | None = None

    def __call__(self) -> Catalogue:
        if self._catalogue is None:
            try:
                self._catalogue = self._read(self._function() or {})
            except (Exception, SystemExit) as error:
                self._catalogue = {}
                warn_broken(self.plugin, error)
        return dict(self._catalogue)  # a wrapper may change what it is handed


def offers(hook: pluggy.HookCaller, read: Callable[[Any], Catalogue]) -> dict[str, Catalogue]:
    """By plugin, its catalogue. `read` makes a catalogue of what an implementation returns."""
    guards, wrappers = [], []
    for implementation in hook.get_hookimpls():
        if implementation.wrapper or implementation.hookwrapper:
            wrappers.append(implementation.plugin_name)
            continue
        if not isinstance(guard := implementation.function, _Guarded):
            guard = implementation.function = _Guarded(implementation, read)  # type: ignore[misc]
        guards.append(guard)
    unwrapped = [(guard.plugin, guard()) for guard in guards]
    try:
        results = [read(result) for result in reversed(hook()) if result]
    except (Exception, SystemExit) as error:  # only a wrapper can raise
        warn_broken(" or ".join(wrappers), error)
        results = [catalogue for _, catalogue in unwrapped]

    by_plugin: dict[str, Catalogue] = {}
    for result in results:
        for name, factory in result.items():
            # A wrapper may have decorated a plugin's factory, or added a name of its own.
            claims = [(plugin, names[name]) for plugin, names in unwrapped if name in names]
            claims.sort(key=lambda claim: claim[1] is not factory)
            free = [plugin for plugin, _ in claims if name not in by_plugin.get(plugin, ())]
            owner = [*free, *reversed(wrappers), *(plugin for plugin, _ in claims)][0]
            by_plugin.setdefault(owner, {})[name] = factory
    return by_plugin
