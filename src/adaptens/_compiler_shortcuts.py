"""Spares Numba work that has no effect on the code that it makes.

Both shortcuts act on the whole process, so they last only while the compiler's lock is held.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.types import BaseFunction

_operator_signatures: dict[tuple[Any, ...], Any] = {}


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """The compiler makes millions of objects, which the collector would search again and again."""
    if not gc.isenabled():
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        gc.enable()


@contextmanager
def operators_remembered() -> Iterator[None]:
    """Look up the type of `a + b` or `a[i]` once for each pair of types.

    Numba tries every meaning of an operator, those for strings and sets too, wherever it stands,
    in each round of type inference and once more for the code.
    """
    look_up = BaseFunction.get_call_type

    def remembering(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
            return look_up(function, context, arguments, keywords)
        key = (function, context, *arguments)
        signature = _operator_signatures.get(key)
        if signature is None:
            signature = look_up(function, context, arguments, keywords)
            # A meaning that is written in Python is compiled with its caller's options.
            if signature is not None and function.get_impl_key(signature) is function.typing_key:
                _operator_signatures[key] = signature
        return signature

    try:
        BaseFunction.get_call_type = remembering  # type: ignore[method-assign, assignment]
        yield
    finally:
        BaseFunction.get_call_type = look_up  # type: ignore[method-assign]
