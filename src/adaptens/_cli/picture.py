"""`--plot`: a trial before the solve, and the picture after it."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import AdaptensError, ArgumentError
from .._files import paths
from .._interfaces.solution import Solution


def check(path: str) -> None:
    """Draw a word in memory. Only that shows whether the fonts, or LaTeX, are there."""
    with _failing_in_one_line(f"--plot cannot write {path}", "; mend that, or choose another type"):
        try:
            import matplotlib.figure
        except ImportError:
            raise AdaptensError(
                "--plot needs Matplotlib, from the extra adaptens[plot]: in the folder of "
                'adaptens, run pip install ".[plot]"'
            ) from None
        figure = matplotlib.figure.Figure(figsize=(1, 1))
        known, suffix = figure.canvas.get_supported_filetypes(), _suffix(path)
        if suffix not in known:
            raise ArgumentError(
                f"--plot cannot write .{suffix}; the known types: {', '.join(known)}"
            )
        figure.text(0.5, 0.5, "trial")
        _write(figure, io.BytesIO(), suffix)


def save(solution: Solution, path: str) -> None:
    """Replace the file by `solution.plot()`, or leave it as it is."""
    with (
        _failing_in_one_line(f"--plot could not write {path}"),
        paths.replacing(paths.writable("--plot", path)) as stream,
    ):
        _write(solution.plot(), stream, _suffix(path))


def _suffix(path: str) -> str:
    return Path(path).suffix[1:].lower() or "png"


def _write(figure: Any, stream: BinaryIO, suffix: str) -> None:
    if suffix == "pgf":  # it would put the pixels of a colour bar into files of their own
        for artist in figure.findobj(lambda artist: artist.get_rasterized()):
            artist.set_rasterized(False)
    figure.savefig(stream, format=suffix)


@contextmanager
def _failing_in_one_line(what: str, remedy: str = "") -> Iterator[None]:
    """A traceback would end with status 1, which means that the tolerance was missed."""
    try:
        yield
    except AdaptensError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]  # LaTeX's whole log may follow
        raise AdaptensError(f"{what}: {type(error).__name__}: {cause}{remedy}") from error
