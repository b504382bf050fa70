"""Running the checks: all of one interface in a call, or each as a pytest test."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, final

from .. import _checks
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.basis import Basis
from .._interfaces.coarsener import Coarsener
from .._interfaces.factor import Factor
from .._interfaces.format import TensorFormat
from .._interfaces.method import Method
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from . import (
    _basis,
    _coarsener,
    _differential_factor,
    _factor,
    _format,
    _method,
    _operator,
    _right_hand_side,
)
from ._hints import Hints
from ._require import ConformanceError

_Function = Callable[[Any, Hints], None]

# For each interface, its checks and the options that they take.
_SUITES: dict[type, tuple[Sequence[_Function], tuple[str, ...]]] = {
    Basis: (_basis.CHECKS, ("quadrature",)),
    Factor: (_factor.CHECKS, ("reference",)),
    TensorFormat: (_format.CHECKS, ("modes",)),
    Operator: (_operator.CHECKS, ("reference", "formats")),
    RightHandSide: (_right_hand_side.CHECKS, ("reference", "formats")),
    Coarsener: (_coarsener.CHECKS, ()),
    Method: (_method.CHECKS, ("formats",)),
}


@final
@dataclass(frozen=True)
class _Check:
    """One check with its options. Whatever the object raises becomes a `ConformanceError`."""

    function: _Function
    hints: Hints

    def __repr__(self) -> str:
        return self.function.__name__

    def __call__(self, subject: Any) -> None:
        try:
            self.function(subject, self.hints)
        except ConformanceError as error:
            error.args = (f"{self}: {error}",)
            raise
        except Exception as error:
            raise ConformanceError(f"{self}: {type(error).__name__} was raised: {error}") from error


def _checks_of(interface: type, subject: Any, options: Mapping[str, Any]) -> list[_Check]:
    functions, accepted = _SUITES[interface]
    if interface is Factor and subject.form_domain is not None:
        functions = _differential_factor.CHECKS
    if unknown := sorted(set(options) - set(accepted)):
        raise ArgumentTypeError(
            f"the checks of a {interface.__name__} have no option {unknown[0]!r}; "
            f"their options are: {', '.join(accepted) or 'none'}"
        )
    hints = Hints(**options)
    if isinstance(hints.formats, str) or not hints.formats:
        raise ArgumentError('formats must be a list of at least one format, such as ["ht"]')
    if hints.reference is not None and not callable(hints.reference):
        raise ArgumentTypeError("reference must be a callable of index sets")
    for modes in hints.modes or ():
        _checks.integer("each entry of modes", modes, 1, 10)
    # A check that has nothing to compare with would pass without having checked anything.
    idle = "matches_reference" if hints.reference is None else None
    return [_Check(function, hints) for function in functions if function.__name__ != idle]


def _run(interface: type, name: str, subject: Any, **options: Any) -> None:
    _checks.instance(name, subject, interface, "give an object, not its class or its name")
    failures = []
    for check in _checks_of(interface, subject, options):
        try:
            check(subject)
        except ConformanceError as error:
            failures.append(error)
    if failures:
        lines = [f"{type(subject).__name__} fails {len(failures)} check(s):", *map(str, failures)]
        raise ConformanceError("\n- ".join(lines)) from failures[0]


def check_basis(basis: Basis, *, quadrature: tuple[Any, Any] | None = None) -> None:
    """Orthonormality, integrals, products and expansions by quadrature; labels; files.

    The measure is taken to be `mass` times the uniform one on an interval, the standard normal one
    on the line, and the exponential one on a half-line. On integers, any weights will do. Of a
    basis with a `gram`, that matrix is checked; its own inner product is unknown to the kit.

    Args:
        basis: The basis. Saving is checked if its name is registered.
        quadrature: Points and weights for any other measure. They must integrate the products of
            the first hundred members to rounding.
    """
    _run(Basis, "basis", basis, quadrature=quadrature)


def check_factor(factor: Factor, *, reference: Callable[[Any, Any], Any] | None = None) -> None:
    """Tolerances, tails and defects against finer results; bounds, transpose and flags.

    A factor with a `form_domain` is checked on that domain, and in its dual norm.

    Args:
        factor: The factor.
        reference: `reference(rows, columns)` gives the exact dense matrix on two index sets.
            Without it the kit shows that the factor is consistent, not that it is the right one.
    """
    _run(Factor, "factor", factor, reference=reference)


def check_format(format: TensorFormat[Any], *, modes: Sequence[int] | None = None) -> None:
    """Every method against dense arrays, and truncation against its quasi-optimality constant.

    Args:
        format: The format. Saving is checked if its name is registered.
        modes: The numbers of modes to try, up to 10. By default, those up to 5 that it accepts.
    """
    _run(TensorFormat, "format", format, modes=modes)


def check_operator(
    operator: Operator,
    *,
    reference: Callable[[Any, Any], Any] | None = None,
    formats: Sequence[Any] = Hints.formats,
) -> None:
    """Tolerances and errors against finer results; bounds, transpose and metric.

    Args:
        operator: The operator.
        reference: `reference(rows, columns)` gets two lists with one index set a mode, and gives
            the exact dense matrix on their products, in the order of `numpy.kron`.
        formats: The formats of the arguments, as names or objects.
    """
    _run(Operator, "operator", operator, reference=reference, formats=formats)


def check_right_hand_side(
    rhs: RightHandSide,
    *,
    reference: Callable[[Any], Any] | None = None,
    formats: Sequence[Any] = Hints.formats,
) -> None:
    """Tolerances and errors against finer results; the norm bound and scaling.

    Args:
        rhs: The right-hand side.
        reference: `reference(indices)` gets one index set a mode, and gives the exact
            coefficients on their product, with one axis a mode.
        formats: The formats to ask for, as names or objects.
    """
    _run(RightHandSide, "rhs", rhs, reference=reference, formats=formats)


def check_coarsener(coarsener: Coarsener) -> None:
    """The reported error against what is dropped, the tolerance, and quasi-optimality."""
    _run(Coarsener, "coarsener", coarsener)


def check_method(method: Method, *, formats: Sequence[Any] = Hints.formats) -> None:
    """The bound of every iterate against dense solutions; convergence, and giving up in time.

    Args:
        method: The method.
        formats: The formats to solve in, as names or objects.
    """
    _run(Method, "method", method, formats=formats)


def parametrize_with_checks(subjects: Iterable[Any] | Mapping[str, Any]) -> Any:
    """A pytest decorator for `def test(subject, check): check(subject)`, with one test a check.

    Args:
        subjects: Objects of any of the interfaces; a dict also names them. In the place of an
            object may stand a pair of it and a dict with the options of its `check_*` function.
    """
    import pytest

    named = subjects.items() if isinstance(subjects, Mapping) else ((None, s) for s in subjects)
    cases = []
    for name, entry in named:
        subject, options = entry if isinstance(entry, tuple) else (entry, {})
        interface = next((kind for kind in _SUITES if isinstance(subject, kind)), None)
        if interface is None:
            raise ArgumentTypeError(
                f"subjects holds a {type(subject).__name__}, but each must be an object of: "
                + ", ".join(kind.__name__ for kind in _SUITES)
            )
        for check in _checks_of(interface, subject, options):
            label = f"{name or type(subject).__name__}-{check}"
            cases.append(pytest.param(subject, check, id=label))
    return pytest.mark.parametrize(("subject", "check"), cases)
