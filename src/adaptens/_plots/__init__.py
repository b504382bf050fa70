"""Pictures. Matplotlib is optional, and is imported only when one is drawn."""

from .slices import plot_slice
from .sobol import plot_sobol
from .solution import plot_solution

__all__ = ["plot_slice", "plot_sobol", "plot_solution"]
