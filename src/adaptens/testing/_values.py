"""Checks that objects are values: they pickle, compare, and come back from name and options."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from .. import _registry
from .._files import load
from .._interfaces.named import Named
from .._interfaces.tensors.tensor import Tensor
from ._dense import contents
from ._require import ConformanceError, require, require_alike

T = TypeVar("T")
N = TypeVar("N", bound=Named)


def require_pickles(subject: T, behaviour: Callable[[T], Sequence[Any]]) -> T:
    """The copy, which must behave like the original. It is taken after use, with caches filled."""
    expected = behaviour(subject)
    try:
        copy: T = pickle.loads(pickle.dumps(subject))
    except Exception as error:
        raise ConformanceError(
            f"it does not pickle ({error}): define its class and its callables at module level"
        ) from error
    require_alike(behaviour(copy), expected, "a pickled copy behaves differently")
    return copy


def require_named_value(kind: str, subject: N, behaviour: Callable[[N], Sequence[Any]]) -> None:
    require(isinstance(getattr(subject, "name", None), str), "it needs the attribute name, a str")
    copies = {"a pickled copy": require_pickles(subject, behaviour)}
    options = subject.options()
    if is_registered(kind, subject):
        copies["what its name and options() rebuild"] = _registry.create(
            kind, subject.name, options
        )
    for what, copy in copies.items():
        require(type(copy) is type(subject), f"{what} is a {type(copy).__name__}")
        require(copy == subject and hash(copy) == hash(subject), f"{what} is not equal to it")
        require_alike(behaviour(copy), behaviour(subject), f"{what} behaves differently")
    require(subject != object(), "it is equal to everything")


def is_registered(kind: str, subject: Named) -> bool:
    return subject.name in _registry.known_names(kind)


def require_survives_file(v: Tensor) -> None:
    with TemporaryDirectory() as folder:
        v.save(path := Path(folder, "tensor.npz"))
        loaded = load(path)
    if not (isinstance(loaded, Tensor) and (loaded.bases, loaded.format) == (v.bases, v.format)):
        raise ConformanceError("a saved tensor comes back with other bases or in another format")
    require_alike(contents(loaded), contents(v), "a saved tensor comes back changed")
