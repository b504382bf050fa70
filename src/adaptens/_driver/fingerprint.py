"""A digest that ties a solution to the problem that it solves, in any process.

Callables have no identity that outlives a process, and their code says nothing of the data that
they read. So a problem is known by what it does: the solver, too, sees no more of it than its
bases, its bounds, approximations of f, and approximate images under A.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from .._algebra.right_hand_sides import approximate_on, magnitude_on
from .._interfaces.basis import Basis
from .._interfaces.named import Named
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.solution import Solution
from .._interfaces.tensors.conversion import network_of, supports, tensor_from_network
from .._interfaces.tensors.tensor import Tensor
from .._linalg.indices import gather, union
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._methods.constants import stability_of, stability_of_negative
from .._resources import Budget, spending
from .._types import Array, Indices
from .options import Options

_FINER = 16  # f and A u are taken this much more accurately than the error bound needs
# Relative. A finer image of the probe would tell closer operators apart, and cost more.
_PROBE_ACCURACY = 1e-3
_PROBE_MEMBERS = 16  # the probe has at least these first members of each basis


def fingerprint(
    operator: Operator, rhs: RightHandSide, solution: Solution, options: Options
) -> str:
    """The same for two problems only if they act alike, bit for bit, around this solution."""
    digest, given = hashlib.sha256(), options.spectral_bounds
    settings = [options.format, options.method, options.coarsener, given, options.max_rank]
    with spending(Budget()):  # BLAS rounds differently on several threads
        sigma = given[0] if given else _proved_sigma(operator) if solution.guaranteed else 0.0
        for part in _encoded([settings, sigma, *_behaviour(operator, rhs, solution, sigma)]):
            digest.update(part)
    return digest.hexdigest()


def _proved_sigma(operator: Operator) -> float:
    """The one that `solve` divides by, or 0. A change far from the solution can lower it."""
    stability = stability_of(operator)
    if operator.bounds().upper < 0:
        stability = stability_of_negative(operator, stability)
    return stability.least_singular if stability.guaranteed else 0.0


def _behaviour(
    operator: Operator, rhs: RightHandSide, solution: Solution, sigma: float
) -> Iterator[Any]:
    """The values to digest: the problem's description, the solution, f, A u and A on a probe."""
    bounds, metric, u = operator.bounds(), operator.metric(), solution.u
    yield [[side.bases, side.open_ended] for side in (operator, rhs)]
    yield astuple(bounds), metric.name, metric.embedding
    yield u, solution.error_bound, solution.relative_error_bound, solution.guaranteed

    # As in `solve`, f is brought to a norm near 1, so that tolerances are plain floats.
    bases = max(operator.bases, rhs.bases, key=len)
    yield (exponent := magnitude_on(rhs, bases).exponent)
    rhs, network = rhs.scaled(Scale.of(1.0, -exponent)), network_of(u)
    shifted = Network(network.tree, network.arrays, network.exponent - exponent)
    u = _rebuilt(u, supports(u), shifted)
    error = float(Scale.of(solution.error_bound, -exponent))
    if u.norm():  # the absolute bound may lie beyond the floats
        error = min(error, solution.relative_error_bound * metric.norm(u))
    lower = bounds.lower if bounds.lower > 0 else min(bounds.norm, 1.0)
    tol = max(min((sigma or lower) * error, 1.0) / _FINER, 1e-15)
    yield (f := approximate_on(rhs, bases, tol / metric.embedding, u.format))
    yield (image := operator.apply(u, tol))

    # A u shows nothing of what A does where u is zero, which is where much of the error lies.
    probe = _perturbed(u, [f.tensor, image.tensor])
    yield operator.apply(probe, _PROBE_ACCURACY * lower * metric.norm(probe))


def _rebuilt(like: Tensor, indices: Iterable[Indices], network: Network) -> Tensor:
    """A tensor that depends on the values alone, and not on how they were held or shared."""

    def shared(arrays: Iterable[Any]) -> PerMode[Any]:
        return PerMode.of(map(np.array, arrays), lambda array: (array.shape, array.tobytes()))

    arrays = list(shared(np.ascontiguousarray(array) for array in network.arrays))
    plain = Network(network.tree, arrays, network.exponent)
    return tensor_from_network(
        PerMode.of(like.bases, lambda b: b), shared(indices), plain, like.format
    )


def _perturbed(u: Tensor, others: list[Tensor]) -> Tensor:
    """u with a fixed random perturbation, on its own indices, those of `others` and the first few.

    The perturbation is small: far from u, the image under a product of many factors would vanish.
    """
    network, modes = network_of(u), len(u.bases)

    def perturb(mode: int, basis: Basis) -> tuple[Indices, Array]:
        sets = [supports(v)[mode] for v in [u, *others] if mode < len(v.bases)]
        indices = union([*sets, basis.first(_PROBE_MEMBERS)])[0]
        frame = gather(sets[0], network.frames[mode], indices)
        perturbation = np.random.default_rng(0).uniform(0.5, 1.0, frame.shape)
        return indices, frame + perturbation / math.sqrt(modes * frame.size)

    indices, frames = zip(*(perturb(*entry) for entry in enumerate(u.bases)), strict=True)
    return _rebuilt(u, indices, network.with_frames(frames))


def _encoded(value: Any) -> Iterator[bytes]:
    """Bytes from which the value could be read back, so that no two values share them."""
    if isinstance(value, Approximation):
        value = [value.tensor, value.error, value.guaranteed]
    elif isinstance(value, Tensor):
        network = network_of(value)
        value = [value.bases, network.tree, [*supports(value), *network.arrays], network.exponent]
    elif isinstance(value, Named):
        value = [getattr(value, "name", type(value).__qualname__), value.options()]
    elif isinstance(value, Tree):
        value = repr(value.children)
    elif isinstance(value, Mapping):
        value = sorted(value.items())
    elif isinstance(value, np.generic):
        value = value.item()

    if isinstance(value, list | tuple):
        yield b"["
        for item in value:
            yield from _encoded(item)
        yield b"]"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
    else:
        yield f"{value!r},".encode()
