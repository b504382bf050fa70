"""The warning that the identity is not u -> u on a basis that is orthonormal in another norm."""

from __future__ import annotations

import warnings
from collections.abc import Container

from .._interfaces.basis import Basis

# A sum of d local terms passes the same tuple d times, and must not read it each time.
_last: list[tuple[tuple[Basis, ...], dict[int, Basis]]] = [((), {})]


def warn_of_identities(bases: tuple[Basis, ...], other_factors: Container[int] = ()) -> None:
    """For an operator with the identity on all modes but those in `other_factors`."""
    known, parts = _last[0]
    if known is not bases:
        parts = {m: p for m, basis in enumerate(bases) for p in basis.parts if p.orthonormal_in}
        _last[0] = bases, parts
    if part := next((part for mode, part in parts.items() if mode not in other_factors), None):
        warnings.warn(
            f"On {part!r} the identity stands for the inner product of {part.orthonormal_in}, and "
            "does not map u to u: for H1_0 it gives -u''. If you mean that, write "
            'factor("stiffness", basis). For a term in u itself, take basis("legendre", '
            'boundary="dirichlet")',
            stacklevel=3,
        )
