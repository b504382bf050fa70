"""Bases, formats, problems and factors by name, and Kronecker products and sums."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from .. import _checks, _registry
from .._algebra.factors import Identity
from .._algebra.quadrature_multiplier import QuadratureMultiplier, cells_of
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.basis import Basis
from .._interfaces.factor import Factor, require_hashable
from .._interfaces.format import TensorFormat
from .._interfaces.method import Method
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._resources import public_call
from .identities import warn_of_identities

_BASIS_REMEDY = 'get one from adaptens.basis("legendre"), say'
_LINES = ': take "legendre" with a boundary, "fourier" or "hermite_functions"'
_HOMES = {
    "convolution": ': take "alpert", or for a smooth kernel factor("kernel")',
    "derivative": _LINES,
    "stiffness": _LINES,
    "position": ': take "multiply" there',
    "multiply": ": a basis of your own gets it if its expand() returns a QuadratureExpansion",
}
FACTOR_REMEDY = "get one from adaptens.factor(name, basis)"


@public_call()
def basis(name: str, /, **options: Any) -> Basis:
    """The basis of one mode.

    The names are "alpert", "integrated_alpert", "legendre", "fourier", "hermite",
    "hermite_functions", "orthogonal", "finite" and "product", and those that other plugins bring.
    """
    return _registry.create("basis", name, options)  # type: ignore[no-any-return]


def format(name: str, /, **options: Any) -> TensorFormat[Any]:
    """A tensor format: "ht", whose `tree` is nested tuples of modes, "tt" or "tucker"."""
    return _registry.create("format", name, options)  # type: ignore[no-any-return]


def method(name: str, /, **options: Any) -> Method:
    """A method of solution: "auto", "sweep" or "richardson", or one that a plugin brings."""
    return _registry.create("method", name, options)  # type: ignore[no-any-return]


@public_call()
def problem(name: str, /, **options: Any) -> tuple[Operator, RightHandSide]:
    """A registered problem as the pair (operator, right-hand side): `solve(*problem(...))`."""
    return _registry.create("problem", name, options)  # type: ignore[no-any-return]


@public_call()
def factor(name: str, basis: Basis, **options: Any) -> Factor:
    """An operator on one mode.

    The names are "identity", "volterra", "kernel", "multiply", "matrix", "diagonal",
    "position", "derivative" and "stiffness", and those that other plugins bring.
    """
    _checks.instance("name", name, str, 'write factor("volterra", basis), say')
    _checks.instance("basis", basis, Basis, _BASIS_REMEDY)
    offered = _registry.first_factor(name, basis, options)
    if offered is not None:
        return offered  # type: ignore[no-any-return]
    if name == "identity":
        warn_of_identities((basis,))
        return _checks.call_with_options("factor 'identity'", Identity, options, basis)
    if name == "multiply" and (cells := cells_of(basis)):
        return _checks.call_with_options("factor 'multiply'", QuadratureMultiplier, options, cells)
    known = sorted({"identity", *_registry.known_names("factor")})
    if name in known:
        raise ArgumentError(
            f"no plugin offers the factor {name!r} on the basis {basis!r}{_HOMES.get(name, '')}"
        )
    raise ArgumentError(f"unknown factor {name!r}; the known names are: {', '.join(known)}")


def identity(bases: Sequence[Basis]) -> Operator:
    """The identity on these modes."""
    warn_of_identities(checked := _checks.one_per_mode("bases", bases, Basis, _BASIS_REMEDY))
    return built_operator("identity", checked)


@public_call()
def kron(
    factors: Sequence[Factor] | Mapping[int, Factor], bases: Sequence[Basis] | None = None
) -> Operator:
    """The Kronecker product, with factor i on mode i.

    `kron({3: F, 7: G}, bases)` puts identities on all the other modes.
    """
    return _kronecker("kron", factors, bases)


@public_call()
def kronsum(
    factors: Sequence[Factor] | Mapping[int, Factor], bases: Sequence[Basis] | None = None
) -> Operator:
    """The sum over i of factor i on mode i, with identities on the other modes."""
    return _kronecker("kronsum", factors, bases)


def _kronecker(name: str, factors: Any, bases: Any) -> Operator:
    placed, bases = _placed(factors, bases)
    require_hashable(placed.values())
    warn_of_identities(bases, placed if name == "kron" or len(placed) == 1 else ())
    return measured(built_operator(name, placed, bases), placed.values())


def measured(formal: Operator, factors: Iterable[Factor]) -> Operator:
    """The operator that was built from these factors, in the norm that they call for."""
    domain = next((factor.form_domain for factor in factors if factor.form_domain), None)
    return domain.measured(formal) if domain else formal


@public_call()
def built_in_method(name: str) -> Any:
    """The method that adaptens itself offers under this name, even if a plugin has taken it."""
    return _registry.lookup("method", name, built_in=True)()


def built_in_basis(name: str, /, **options: Any) -> Basis:
    """The same for a basis."""
    return _registry.lookup("basis", name, built_in=True)(**options)  # type: ignore[no-any-return]


@public_call()
def built_in_factor(name: str, basis: Basis) -> Factor:
    """The same for a factor. Where adaptens offers none on this basis, any plugin's serves."""
    return _registry.first_factor(name, basis, {}, built_in=True) or factor(name, basis)


def operator(name: str, /, **options: Any) -> Operator:
    """A built-in operator by name: "products", "differential" or an affine one."""
    return _registry.create("operator", name, options)  # type: ignore[no-any-return]


def _placed(factors: Any, bases: Any) -> tuple[dict[int, Factor], tuple[Basis, ...]]:
    """The factors by mode, and the basis of every mode."""
    if isinstance(factors, Mapping):
        if bases is None:
            raise ArgumentTypeError("bases is needed when factors is a dict: kron({3: F}, bases)")
    else:
        factors = dict(enumerate(_checks.one_per_mode("factors", factors, Factor, FACTOR_REMEDY)))
        if bases is None:
            return factors, tuple(entry.basis for entry in factors.values())
    bases = _checked_bases(bases)
    placed = {}
    for key, entry in factors.items():
        mode = _checks.integer("each mode in factors", key, 0, len(bases) - 1)
        placed[mode] = _checks.instance(f"factors[{mode}]", entry, Factor, FACTOR_REMEDY)
        if not entry.basis.fits(bases[mode]):
            raise ArgumentError(
                f"factors[{mode}] is on {entry.basis!r}, but bases[{mode}] is {bases[mode]!r}: "
                "build the factor on that basis"
            )
    return dict(sorted(placed.items())), bases


_last_bases: list[tuple[tuple[Basis, ...], list[Basis]]] = [((), [])]


def _checked_bases(given: Any) -> tuple[Basis, ...]:
    """A sum of d local terms passes the same bases d times. They are checked and stored once."""
    bases, as_list = _last_bases[0]
    with suppress(ValueError):  # from comparing arrays, which the check below refuses
        if bases and (given is bases or (type(given) is list and given == as_list)):
            return bases
    bases = _checks.one_per_mode("bases", given, Basis, _BASIS_REMEDY)
    bases = given if type(given) is tuple else bases
    _last_bases[0] = bases, list(bases)
    return bases


def built_operator(name: str, *arguments: Any) -> Operator:
    """What the plugin that offers the operator `name` builds from these checked arguments."""
    return _registry.lookup("operator", name)(*arguments)  # type: ignore[no-any-return]
