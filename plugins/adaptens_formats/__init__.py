"""Tensor formats: hierarchical Tucker, tensor train and Tucker."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from adaptens import TensorFormat, hookimpl


@hookimpl
def adaptens_formats() -> Mapping[str, Callable[..., TensorFormat[Any]]]:
    from .hierarchical import HierarchicalTucker, TensorTrain
    from .tucker import Tucker

    return {"ht": HierarchicalTucker, "tt": TensorTrain, "tucker": Tucker}
