"""Plugin objects that a name and options identify."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._caching import cached_property


class Named:
    """Compares, hashes, prints and is saved as its registered name and its options."""

    name: str

    def options(self) -> dict[str, Any]:
        """The keywords that rebuild this object from its name.

        Values may be None, numbers, strings, arrays, trees, bases, or lists of these.
        """
        return {}

    @cached_property
    def _identity(self) -> Hashable:
        return self.name, _frozen(self.options())

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Named) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        with np.printoptions(threshold=6):
            options = ", ".join(f"{key}={value!r}" for key, value in self.options().items())
        return f"{self.name}({options})"


def _frozen(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return tuple((key, _frozen(entry)) for key, entry in sorted(value.items()))
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return value  # type: ignore[no-any-return]
