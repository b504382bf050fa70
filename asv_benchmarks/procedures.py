"""The four procedures of the paper, each alone, on the series problem at d = 128."""

from __future__ import annotations

import adaptens as at

from .peak_memory import tracks_memory


class Procedures:
    number, repeat = (
        1,
        (1, 20, 2.0),
    )  # a tensor keeps its singular values, so each call gets its own

    def setup(self) -> None:
        self.A, self.f = at.problem("volterra", d=128, rhs="series")
        small = self.f.approximate(atol=1e-1)
        self.A.apply(small, 1e-2).tensor.recompress(atol=1e-2).coarsen(atol=1e-2)
        self.v = self.f.approximate(atol=1e-6)

    def time_rhs(self) -> None:
        at.problem("volterra", d=128, rhs="series")[1].approximate(atol=1e-6)

    def time_apply(self) -> None:
        self.A.apply(self.v, 1e-7)

    def time_recompress(self) -> None:
        self.v.recompress(atol=1e-4)

    def time_coarsen(self) -> None:
        self.v.coarsen(atol=1e-4)

    @tracks_memory
    def track_memory_rhs(self) -> None:
        self.time_rhs()

    @tracks_memory
    def track_memory_apply(self) -> None:
        self.time_apply()

    @tracks_memory
    def track_memory_recompress(self) -> None:
        self.time_recompress()

    @tracks_memory
    def track_memory_coarsen(self) -> None:
        self.time_coarsen()
