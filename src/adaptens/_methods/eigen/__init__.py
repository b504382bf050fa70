"""The lowest eigenpairs: the problem as a method sees it, and the bounds of its values."""
