"""The functions that `Tensor` offers as its methods."""

from .cofactors import fields, gradient
from .evaluation import evaluate, on_grid
from .integrals import integral, integrate, mean, restrict
from .pointwise import product
from .sobol import sobol
from .train_cores import tt_cores
from .variance import variance

__all__ = [
    "evaluate",
    "fields",
    "gradient",
    "integral",
    "integrate",
    "mean",
    "on_grid",
    "product",
    "restrict",
    "sobol",
    "tt_cores",
    "variance",
]
