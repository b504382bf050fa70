"""Digests that tell whether two matrices are exactly equal.

A matrix that is known exactly is identified by its entries. Two that are only enclosed may differ
within their radii, and a later multiple may bring that difference to light. So such a matrix is
identified by the arithmetic that made it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from adaptens.toolkit.provisional import entries, stored

from .enclosure import Enclosure


class Origin(NamedTuple):
    """The digests of a matrix and of its adjoint."""

    own: bytes
    adjoint: bytes


def digest_of_entries(stated: Enclosure) -> bytes:
    pieces = []
    for name, part in zip(b"hlr", stated.parts, strict=True):
        if part is not None:
            matrix = stored(part)
            # Adding zero turns -0.0 into 0.0.
            pieces.append(bytes([name]) + (entries(matrix) + 0.0).tobytes())
            if not isinstance(matrix, np.ndarray):
                pattern = np.concatenate([matrix.indptr, matrix.indices], dtype=np.int64)
                pieces.append(pattern.tobytes())
    return _digest(b"entries", pieces)


def origin_of_entries(stated: Enclosure) -> Origin:
    return Origin(digest_of_entries(stated), digest_of_entries(stated.transposed()))


def origin_under_weights(given: Enclosure) -> Origin:
    """Of W^(1/2) M W^(-1/2), for the user's M."""
    digest = digest_of_entries(given)
    return Origin(_digest(b"weighted", [digest]), _digest(b"weighted adjoint", [digest]))


def origin_of_sum(weights: Sequence[float], origins: Sequence[Origin]) -> Origin:
    ratios = [b"%x/%x:" % weight.as_integer_ratio() for weight in weights]
    sides = zip(*origins, strict=True)
    return Origin(*(_digest(b"sum", sorted(map(bytes.__add__, ratios, side))) for side in sides))


def origin_of_product(origins: Sequence[Origin]) -> Origin:
    own, adjoint = zip(*origins, strict=True)
    return Origin(_digest(b"product", own), _digest(b"product", reversed(adjoint)))


def _digest(kind: bytes, pieces: Iterable[bytes]) -> bytes:
    digest = hashlib.sha256(kind)
    for piece in pieces:
        digest.update(piece)
    return digest.digest()
