"""Every hook that a plugin may implement.

A plugin is a module or an object. It is found through the entry point group "adaptens", or
handed to `adaptens.register`. Mark its functions with `adaptens.hookimpl`.

The catalogue hooks return a mapping from names to factories. They are called when a name of that
kind is first looked up, and all results count: two plugins that offer one name make that name an
error. A factory gets the user's options as keywords, untouched. A plugin may implement a hook
twice, through pluggy's `specname`. A hook with `wrapper=True` gets the list of all mappings, and
returns such a list.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from . import Basis, Coarsener, Factor, Method, Operator, RightHandSide, TensorFormat

hookspec = pluggy.HookspecMarker("adaptens")
hookimpl = pluggy.HookimplMarker("adaptens")


@hookspec
def adaptens_bases() -> Mapping[str, Callable[..., Basis]]:
    """The catalogue behind `basis(name, **options)`, and behind loading a file."""


@hookspec
def adaptens_formats() -> Mapping[str, Callable[..., TensorFormat[Any]]]:
    """The catalogue behind `format(name, **options)` and every `format=`."""


@hookspec
def adaptens_coarseners() -> Mapping[str, Callable[..., Coarsener]]:
    """The catalogue behind `coarsener=`."""


@hookspec
def adaptens_methods() -> Mapping[str, Callable[..., Method]]:
    """The catalogue behind `method=`."""


@hookspec
def adaptens_problems() -> Mapping[str, Callable[..., tuple[Operator, RightHandSide]]]:
    """The catalogue behind `problem(name, **options)` and `adaptens solve NAME`."""


@hookspec
def adaptens_operators() -> Mapping[str, Callable[..., Operator]]:
    """Reserved for the plugins that come with adaptens; its names and arguments may change.

    It is the catalogue behind `identity`, `kron`, `kronsum` and `operator_from_core`, and behind
    `toolkit.provisional.operator`. Your own operator needs no hook: just hand it to `solve`.
    """


@hookspec(firstresult=True)
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    """Called by `factor(name, basis, **options)`. Return None for a pair that is not yours.

    The first result counts, and the plugin registered last is asked first. A plugin that does
    not declare `options` is asked only when there are none.
    """


@hookspec
def adaptens_factor_names() -> Iterable[str]:
    """The names that this plugin's `adaptens_factor` knows, for listings. All results count."""
