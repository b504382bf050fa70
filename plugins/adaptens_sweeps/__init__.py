"""The method "sweep": alternating Galerkin solves on the cores of a tensor network.

A truncated iteration forms A v and rounds it in every step, so its steps and its ranks grow with
the condition of A. A sweep never forms A v. It fixes all cores but one, solves the small Galerkin
system for that core, adds a few directions of the residual, and moves on to the next core. For
trains this is Dolgov and Savostyanov's AMEn.
"""

from __future__ import annotations

from collections.abc import Callable

from adaptens import Method, hookimpl


@hookimpl
def adaptens_methods() -> dict[str, Callable[..., Method]]:
    from .method import Sweep

    return {"sweep": Sweep}
