"""Names for plugin authors that are still on trial. Any release may change or drop them."""

from .._linalg.rounding import EPS

__all__ = [
    "EPS",
]
