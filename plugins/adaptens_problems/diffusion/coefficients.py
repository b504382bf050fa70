"""The user's a, c and f, checked and put on the Legendre basis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Array,
    real_array,
    real_number,
)


@final
class Reader:
    """Turns each distinct callable into a factor or a function once, so that modes share them."""

    def __init__(self, d: int, **smoothness: Any) -> None:
        """`smoothness` holds the breaks and the derivative bound of all callables."""
        self.basis = at.basis("legendre")
        self._d, self._smoothness = d, smoothness

    def _each(self, name: str, entries: Any, build: Callable[[Any], Any]) -> list[Any]:
        if not hasattr(entries, "__len__") or len(entries) != self._d:
            raise ArgumentError(f"{name} must be a list of d = {self._d} callables or numbers")
        known: dict[Any, Any] = {}
        built = []
        for mode, entry in enumerate(entries):
            given = entry if callable(entry) else real_number(f"{name}[{mode}]", entry)
            key = id(entry) if callable(entry) else str(given)
            if key not in known:
                try:
                    known[key] = build(given)
                except ArgumentError as error:
                    raise ArgumentError(f"in {name}[{mode}]: {error}") from error
            built.append(known[key])
        return built

    def _multiplier(self, given: Any) -> at.Factor:
        if not callable(given):
            return given * at.factor("identity", self.basis)  # type: ignore[no-any-return]
        return at.factor("multiply", self.basis, function=given, **self._smoothness)

    def _products(self, name: str, given: Any) -> list[tuple[str, Any]]:
        """Each product in `given`, with the name by which an error message calls it."""
        if not isinstance(given, list | tuple) or not given:
            raise ArgumentTypeError(
                f"{name} must be a number or a list of products, each a list of d callables"
            )
        if not isinstance(given[0], list | tuple | np.ndarray):  # one product, without its list
            return [(name, given)]
        return [(f"{name}[{k}]", product) for k, product in enumerate(given)]

    def diffusivity(self, a: Any) -> tuple[list[at.Factor | float], Array]:
        """The diagonal of the matrix a, and the entries beside it."""
        d = self._d
        a = a.toarray() if hasattr(a, "toarray") else a
        if callable(a):
            raise ArgumentTypeError("a must be a list with one callable a direction: [a] * d")
        if isinstance(a, list | tuple) and any(map(callable, a)):
            diagonal = self._each("a", a, lambda g: self._multiplier(g) if callable(g) else g)
            return diagonal, np.zeros(d - 1)
        matrix = real_array("a", a)
        if matrix.shape in ((), (d,)):
            entries, beside = np.broadcast_to(matrix, d), np.zeros(d - 1)
        elif matrix.shape == (d, d) and not (np.triu(matrix, 2).any() or np.tril(matrix, -2).any()):
            # A constant matrix acts through its symmetric part alone.
            entries, beside = np.diag(matrix), (np.diag(matrix, 1) + np.diag(matrix, -1)) / 2
        else:
            raise ArgumentError(
                f"a must be a number, a list of d callables or a tridiagonal matrix of shape "
                f"({d}, {d}); it has the shape {matrix.shape}, or entries further out"
            )
        return entries.tolist(), beside

    def reaction(self, c: Any) -> at.Operator | float:
        """A number, or the operator that multiplies by a sum of products."""
        if not (callable(c) or isinstance(c, list | tuple)):
            return real_number("c", c)
        terms = [
            at.kron(self._each(*named_product, self._multiplier))
            for named_product in self._products("c", c)
        ]
        return sum(terms[1:], terms[0])

    def load(self, f: Any) -> at.RightHandSide:
        """The right-hand side, from a number or a sum of products."""
        if not (callable(f) or isinstance(f, list | tuple)):
            return real_number("f", f) * at.outer([at.function(1.0, self.basis)] * self._d)  # type: ignore[no-any-return]

        def function(given: Any) -> Any:
            return at.function(given, self.basis, **self._smoothness)

        terms = [
            at.outer(self._each(*named_product, function))
            for named_product in self._products("f", f)
        ]
        return sum(terms[1:], terms[0])
