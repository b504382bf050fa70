"""The functions that `Solution` offers as its methods."""

from .functional import functional
from .outputs import output

__all__ = ["functional", "output"]
