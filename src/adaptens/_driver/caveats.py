"""Why a solution's bound is no proof, in sentences that say how to get one."""

from __future__ import annotations

import math
from dataclasses import replace

from .._fitting.caveats import unexplained_estimate
from .._methods.eigen.problem import Eigenproblem
from .._methods.equation import Equation
from .._methods.evolution.problem import Evolution
from .._methods.mass import Mass

_ESTIMATED = (
    "The least singular value of A was estimated by inverse iteration, which may overstate it. "
)
_TO_PROVE = {
    "form": (
        "If A is coercive, pass spectral_bounds=(lambda, Lambda). Proofs are also found for sums "
        "of terms that each couple a few finite modes, so state A with kron and kronsum, or with "
        "train cores that have not been rounded, if you can."
    ),
    "any": "If A is coercive, pass spectral_bounds=(lambda, Lambda) for a proof.",
}
_NO_BOUND = (
    "The least singular value of A could be neither proved nor estimated, so there is no bound. If "
    "you know that A is coercive, pass spectral_bounds=(lambda, Lambda)."
)
_CONTRADICTED = (
    "The iteration has contradicted the spectral bounds, so there is no bound of the error. "
    "Correct spectral_bounds, or the norm_bound of a factor."
)


def caveats_of_solve(equation: Equation, status: str) -> tuple[str, ...]:
    """One sentence for each estimate that has entered the bound. A proof has none."""
    constants, operator, caveats = equation.constants, equation.operator, [*equation.caveats]
    if status == "spectral_bounds_contradicted":
        caveats.append(_CONTRADICTED)
    if constants.estimated:
        finite = math.inf not in (basis.size or math.inf for basis in equation.bases)
        advice = _TO_PROVE["form" if finite else "any"]
        caveats.append(_ESTIMATED + advice if constants.least_singular else _NO_BOUND)
    derived = operator.bounds().guaranteed if constants.estimated else constants.guaranteed
    if "operator" in equation.estimates or not derived:
        caveats += operator.caveats() or [unexplained_estimate("The operator")]
    if "rhs" in equation.estimates:
        caveats += equation.rhs.caveats() or [unexplained_estimate("The right-hand side")]
    if not (caveats or equation.guaranteed):
        caveats.append(unexplained_estimate("The method"))
    return tuple(dict.fromkeys(caveats))


def caveats_of_mass(mass: Mass) -> tuple[str, ...]:
    """The same for the mass of `eigs` or `evolve`."""
    return () if mass.guaranteed else mass.operator.caveats() or (unexplained_estimate("The mass"),)


def caveats_of_eigenproblem(problem: Eigenproblem, status: str) -> tuple[str, ...]:
    """The same for `eigs`. The residuals hold the mass, whose estimates are not the method's."""
    equation, of_mass = problem.equation, caveats_of_mass(problem.pencil.mass)
    of_operator = replace(equation, guaranteed=True) if of_mass else equation
    return tuple(dict.fromkeys([*caveats_of_solve(of_operator, status), *of_mass]))


def caveats_of_evolution(problem: Evolution, status: str) -> tuple[str, ...]:
    """The same for `evolve`, but for its rate."""
    equation, caveats = problem.equation, list[str]()
    for source, data, name in (("start", problem.u0, "u0"), ("rhs", problem.f, "f")):
        if data and source in equation.estimates:
            caveats += data.caveats() or [unexplained_estimate(name)]
    # The load of a step holds the mass too, which then has a caveat of its own.
    of_operator = replace(equation, estimates=equation.estimates & {"operator"})
    of_mass = caveats_of_mass(problem.pencil.mass)
    if "rhs" in equation.estimates and not (problem.f or of_mass):
        of_mass = (unexplained_estimate("The mass"),)
    return tuple(dict.fromkeys([*caveats_of_solve(of_operator, status), *caveats, *of_mass]))
