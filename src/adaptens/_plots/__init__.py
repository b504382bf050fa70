"""Pictures. Matplotlib is optional, so this folder is imported only when one is drawn."""

from .._errors import MissingExtraError

try:
    import matplotlib.figure  # noqa: F401
except ImportError as error:
    raise MissingExtraError(
        "pictures need Matplotlib, from the extra adaptens[plot]: in the folder of adaptens, "
        'run pip install ".[plot]"'
    ) from error

from .eigenpairs import plot_eigenpairs
from .slices import plot_slice
from .sobol import plot_sobol
from .solution import plot_solution

__all__ = ["plot_eigenpairs", "plot_slice", "plot_sobol", "plot_solution"]
