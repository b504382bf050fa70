"""Errors and warnings."""


class AdaptensError(Exception):
    """The base of every error that adaptens raises on purpose."""


class ArgumentError(AdaptensError, ValueError):
    """An argument has a value that cannot be used."""


class ArgumentTypeError(AdaptensError, TypeError):
    """An argument is of the wrong kind."""


class MemoryLimitError(AdaptensError, MemoryError):
    """An allocation was refused before it was made."""


class DeadlineError(AdaptensError):
    """The running solve has used up `max_seconds`. It never reaches the caller of `solve`."""


class ConvergenceWarning(UserWarning):
    """A solve or an approximation ended before it reached its tolerance."""


class MissingExtraError(AdaptensError, ImportError):
    """An optional dependency is not installed."""
