"""Callables that cannot be recorded, for tests of what is only sampled or promised."""

import inspect
from contextlib import suppress
from functools import partial

import numpy as np


def _on_floats(function, *points):
    return function(*(np.asarray(x, dtype=float) for x in points))


def opaque(function):
    """The same function behind a conversion to floats, which stops any recording."""
    wrapped = partial(_on_floats, function)
    with suppress(ValueError):  # a product basis asks how many arguments it takes
        wrapped.__signature__ = inspect.signature(function)
    return wrapped
