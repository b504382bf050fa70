"""The class of our figures. Importing this module needs Matplotlib."""

from __future__ import annotations

from io import BytesIO
from typing import final

from matplotlib.figure import Figure


@final
class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot, which keeps global state, is not in use."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
