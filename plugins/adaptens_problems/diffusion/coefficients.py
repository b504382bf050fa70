"""The user's box and coefficients, checked and turned into bases, factors and functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    PerMode,
    UserFunction,
    real_array,
    real_number,
)
from adaptens.toolkit.provisional import built_in_factor


@final
class Reader:
    """Builds on each distinct callable and basis once, so that equal modes share the result."""

    def __init__(self, d: int, domain: Any, boundary: Any, **smoothness: Any) -> None:
        """`smoothness` holds the breaks and the derivative bound of all callables."""
        smoothness["breaks"] = UserFunction(0.0, smoothness["breaks"]).breaks  # maybe an iterator
        self._d, self._smoothness = d, smoothness
        domains, ends = self._one_each("domain", domain), self._one_each("boundary", boundary)
        boxes = PerMode.of(zip(domains, ends, strict=True), key=lambda pair: tuple(map(id, pair)))
        bases = boxes.map(lambda pair: at.basis("legendre", domain=pair[0], boundary=pair[1]))
        distinct = PerMode.of(bases, key=lambda basis: basis)
        self.bases = tuple(distinct)
        self.derivatives = distinct.map(lambda basis: built_in_factor("derivative", basis))

    def _one_each(self, name: str, given: Any) -> list[Any]:
        """A list has one entry for each variable, and anything else is the same for all."""
        is_table = isinstance(given, np.ndarray) and given.ndim > (name == "domain")
        if not (isinstance(given, list) or is_table):
            return [given] * self._d
        if len(given) != self._d or (name == "domain" and np.isscalar(given[0])):
            raise ArgumentError(
                f"{name} must be one value for all variables, or a list of d = {self._d} such "
                "values; give two ends as a tuple"
            )
        return list(given)

    def _each(self, name: str, entries: Any, build: Callable[[Any, at.Basis], Any]) -> list[Any]:
        if not hasattr(entries, "__len__") or len(entries) != self._d:
            raise ArgumentError(f"{name} must be a list of d = {self._d} callables or numbers")
        known: dict[Any, Any] = {}
        built = []
        for mode, (entry, basis) in enumerate(zip(entries, self.bases, strict=True)):
            given = entry if callable(entry) else real_number(f"{name}[{mode}]", entry)
            key = id(basis), id(entry) if callable(entry) else str(given)
            if key not in known:
                try:
                    known[key] = build(given, basis)
                except ArgumentError as error:
                    raise ArgumentError(f"in {name}[{mode}]: {error}") from error
            built.append(known[key])
        return built

    def _multiplier(self, given: Any, basis: at.Basis) -> at.Factor:
        if not callable(given):
            return given * at.factor("identity", basis)  # type: ignore[no-any-return]
        return at.factor("multiply", basis, function=given, **self._smoothness)

    def _stiffness(self, given: Any, basis: at.Basis) -> at.Factor:
        a, D = self._multiplier(given, basis), built_in_factor("derivative", basis)
        _require_positive(a.bounds().lower)
        return D.T @ a @ D  # type: ignore[no-any-return]

    def _products(self, name: str, given: Any) -> list[tuple[str, Any]]:
        """Each product in `given`, with the name by which an error message calls it."""
        if not isinstance(given, list | tuple) or not given:
            raise ArgumentTypeError(
                f"{name} must be a number or a list of products, each a list of d callables"
            )
        if not isinstance(given[0], list | tuple | np.ndarray):  # one product, without its list
            return [(name, given)]
        return [(f"{name}[{k}]", product) for k, product in enumerate(given)]

    def diffusivity(self, a: Any) -> tuple[list[at.Factor], dict[int, float]]:
        """-(a_ii u')' for each variable, and by i the entries a_(i, i+1) that are not zero."""
        d = self._d
        a = a.toarray() if hasattr(a, "toarray") else a
        if callable(a):
            raise ArgumentTypeError("a must be a list with one callable a direction: [a] * d")
        if isinstance(a, list | tuple) and any(map(callable, a)):
            return self._each("a", a, self._stiffness), {}
        matrix = real_array("a", a)
        if matrix.shape in ((), (d,)):
            return self._each("a", np.broadcast_to(matrix, d).tolist(), self._stiffness), {}
        if matrix.shape != (d, d) or np.triu(matrix, 2).any() or np.tril(matrix, -2).any():
            raise ArgumentError(
                f"a must be a number, a list of d callables or a tridiagonal matrix of shape "
                f"({d}, {d}); it has the shape {matrix.shape}, or entries further out"
            )
        # A constant matrix acts through its symmetric part alone.
        entries, beside = np.diag(matrix), (np.diag(matrix, 1) + np.diag(matrix, -1)) / 2
        _require_positive(scipy.linalg.eigvalsh_tridiagonal(entries, beside)[0])
        mixed = {i: entry for i, entry in enumerate(beside.tolist()) if entry}
        if not all(_is_dirichlet(basis) for i in mixed for basis in self.bases[i : i + 2]):
            raise ArgumentError(
                "a couples a variable that has a Neumann end with another, so the flux through "
                "that end is not du/dn: make a diagonal there, or the end Dirichlet"
            )
        return self._each("a", entries.tolist(), self._stiffness), mixed

    def is_laplacian(self, diagonal: list[at.Factor]) -> bool:
        """Whether these are the factors of -Laplace, with Dirichlet ends."""
        return all(
            _is_dirichlet(factor.basis) and factor == built_in_factor("stiffness", factor.basis)
            for factor in set(diagonal)
        )

    def drifts(self, b: Any) -> dict[int, at.Factor]:
        """b_i u' for each variable in which b is not zero."""

        def drift(given: Any, basis: at.Basis) -> at.Factor | None:
            if not (callable(given) or given):
                return None
            return self._multiplier(given, basis) @ built_in_factor("derivative", basis)  # type: ignore[no-any-return]

        is_list = not callable(b) and (isinstance(b, list | tuple) or np.ndim(b))
        entries = b if is_list else [b] * self._d
        return {mode: F for mode, F in enumerate(self._each("b", entries, drift)) if F}

    def reaction(self, c: Any) -> at.Operator:
        """The operator that multiplies by a number or a sum of products."""
        if not (callable(c) or isinstance(c, list | tuple)):
            return real_number("c", c) * at.identity(self.bases)  # type: ignore[no-any-return]
        terms = [self._product(*named_product) for named_product in self._products("c", c)]
        return sum(terms[1:], terms[0])

    def _product(self, name: str, entries: Any) -> at.Operator:
        """Numbers go into the weight, so that the product holds only the modes that it couples."""
        factors = self._each(name, entries, self._multiplier)
        A = at.kron({m: F for m, F in enumerate(factors) if callable(entries[m])}, self.bases)
        for entry in entries:
            A = A if callable(entry) or entry == 1 else entry * A
        return A

    def load(self, f: Any) -> at.RightHandSide:
        """The right-hand side, from a number or a sum of products."""

        def function(given: Any, basis: at.Basis) -> Any:
            return at.function(given, basis, **self._smoothness)

        if not (callable(f) or isinstance(f, list | tuple)):
            return real_number("f", f) * at.outer(self._each("f", [1.0] * self._d, function))  # type: ignore[no-any-return]
        terms = [
            at.outer(self._each(*named_product, function))
            for named_product in self._products("f", f)
        ]
        return sum(terms[1:], terms[0])


def _is_dirichlet(basis: at.Basis) -> bool:
    return "neumann" not in basis.options()["boundary"]


def _require_positive(least: float) -> None:
    if least <= 0:
        raise ArgumentError(
            f"a must be positive, but it may fall to {least:.3g}: the equation would not be "
            "elliptic"
        )
