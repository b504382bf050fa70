"""What `eigs` and `evolve` both require of A and of the mass, and the equation of both."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .. import _checks
from .._algebra.series import most_modes_so_far
from .._catalogue.constructors import factor, identity, kron
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.basis import Basis
from .._interfaces.factor import Factor
from .._interfaces.format import TensorFormat
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.tensors.conversion import zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._linalg.stability import Stability
from .._methods.certified import CertifiedMethod
from .._methods.constants import Constants, balancing_weight, stability_of
from .._methods.equation import Equation
from .._methods.mass import Mass
from .options import Options

_LEAST_UNIT = 2.0**-1023
_MASS_REMEDY = "pass an operator on the bases of A, or a matrix for a finite variable 0"


def require_spectrum(call: str, A: Operator, options: Options) -> CertifiedMethod:
    """Refuse an A that has no spectrum in L2, and a method that offers no steppers."""
    _checks.instance("A", A, Operator, "build it with identity, kron or kronsum")
    if A.open_ended:
        raise further_modes_refusal(call, "A")
    if A.error_sampler(zero_tensor(A.bases, options.format)):
        raise ArgumentError(
            f'A has no bounds in any norm, which {call} needs: state it with problem("affine")'
        )
    for mode, basis in enumerate(A.bases):
        if basis.gram(basis.first(1)) is not None:
            raise ArgumentError(
                f"A has {basis!r} in mode {mode}, which is not orthonormal in L2, where {call} "
                'measures: take basis("legendre", boundary=...) there'
            )
    if not isinstance(options.method, CertifiedMethod):
        raise ArgumentError(f'method must be "auto", "sweep" or another CertifiedMethod for {call}')
    return options.method


def further_modes_refusal(call: str, name: str) -> ArgumentError:
    """For an argument that holds a series."""
    return ArgumentError(
        f"{name} switches on ever further variables, and {call} needs a fixed number: add up the "
        "first terms of its series"
    )


@contextmanager
def blaming_late_modes(
    call: str, modes: int, sides: Mapping[str, Operator | RightHandSide | None]
) -> Iterator[None]:
    """If a series has brought a mode late, name that as the cause of a refusal."""
    try:
        yield
    except ArgumentError:
        for name, side in sides.items():
            if side and most_modes_so_far(side) > modes:
                raise further_modes_refusal(call, name) from None
        raise


def checked_mass(given: Any, A: Operator) -> Operator | None:
    """The option `mass` as an operator."""
    if given is None:
        return None
    if not isinstance(given, Operator | Factor):
        if not hasattr(given, "shape") and not isinstance(given, list | tuple):
            raise ArgumentTypeError(f"mass is a {type(given).__name__}: {_MASS_REMEDY}")
        try:
            given = factor("matrix", A.bases[0], matrix=given)
        except ArgumentError as error:
            raise ArgumentError(f"mass does not fit ({error}): {_MASS_REMEDY}") from None
    if isinstance(given, Factor):
        if not given.basis.fits(A.bases[0]):
            raise ArgumentError(f"mass is a factor on {given.basis!r}: {_MASS_REMEDY}")
        given = kron({0: given}, A.bases)
    common_bases("A and mass", [A, given])
    mass: Operator = given
    return mass


def proved_mass(operator: Operator | None, bases: tuple[Basis, ...]) -> Mass:
    """With the bounds of its spectrum. None stands for the identity."""
    if operator is None:
        return Mass(identity(bases), 1.0, 1.0, is_given=False)
    size = operator.bounds().norm
    weight = 4.0 ** (math.frexp(balancing_weight(size, size))[1] // 2 if size > 1e-307 else 0)
    operator = operator if weight == 1 else weight * operator
    bounds = operator.bounds()
    is_plain = operator.metric().is_l2 and not operator.open_ended and bounds.norm < math.inf
    if not (is_plain and bounds.symmetric and (least := stability_of(operator).coercivity) > 0):
        raise ArgumentError(
            "mass must be bounded, symmetric and positive definite, and is not known to be: build "
            "it as a kron of such factors, without derivatives"
        )
    return Mass(operator, least, weight, is_given=True)


def balanced(A: Operator, mass: Mass, format: TensorFormat[Any]) -> tuple[Operator, float]:
    """A multiple of A whose squares are floats, and the unit of its eigenvalues beside `mass`.

    Both the multiple and the unit are powers of two.
    """
    if refusal := A.metric().steady_only:  # to find the metric may take proofs, so it comes late
        raise ArgumentError(refusal)
    size = A.norm_on(zero_tensor(A.bases, format))
    weight = balancing_weight(size, size) if size < math.inf else 1.0
    if not _LEAST_UNIT < (unit := mass.weight / weight) < 1 / _LEAST_UNIT:
        raise ArgumentError(
            "the eigenvalues of A, over those of the mass, lie at the end of the floats or beyond "
            "it: multiply A by a number, which changes their unit"
        )
    return A if weight == 1 else weight * A, unit


def chain_format(A: Operator, options: Options, *, hinted: bool) -> TensorFormat[Any]:
    """If `hinted`, the format takes the tree of A, or else a train, on which sweeps are fastest."""
    return options.format.with_tree(A.tree or "linear") if hinted else options.format


def equation_of(B: Operator, format: TensorFormat[Any], options: Options, atol: float) -> Equation:
    """B v = 0, which serves to apply B, to count its rounding, and to note what is estimated."""
    bounds, zero = B.bounds(), zero_tensor(B.bases, format)
    if bounds.norm == math.inf and B.norm_on(zero) == math.inf:
        raise ArgumentError(
            "A has no finite norm even on its first basis functions. If its norm lies beyond the "
            "floats, scale its factors. If it is unbounded, it must define norm_on"
        )
    return Equation(
        operator=B,
        rhs=zero,
        bases=B.bases,
        constants=Constants.of(bounds, Stability.of(bounds), None),
        metric=B.metric(),
        preconditioner=None,
        direct=False,
        format=format,
        coarsener=options.coarsener,
        rtol=options.rtol,
        atol=atol,
        max_rank=options.max_rank,
    )
