"""The four procedures against dense arrays, with their tolerances and quasi-optimality."""

import itertools
import math

import numpy as np
import pytest
from true_errors import full, gauss_rule, l2_distance, wavelet_rule

import adaptens as at
from adaptens._interfaces.coarsener import as_coarsener
from adaptens.toolkit import coarsened, recompressed

FORMATS = ["ht", "tt", "tucker"]


def decaying(seed, format, sizes=(4, 5, 3, 4)):
    """A tensor whose singular values and contractions both fall, and its dense array."""
    rng = np.random.default_rng(seed)
    bases = [at.basis("finite", size=n) for n in sizes]
    terms = [
        0.4**k
        * at.outer(
            [
                at.function(rng.normal(size=b.size) * 0.3 ** rng.permutation(b.size), b)
                for b in bases
            ]
        )
        for k in range(7)
    ]
    v = sum(terms).approximate(rtol=1e-14, format=format)
    return v, full(v).reshape(sizes)


def modes_below(node):
    return [node.mode] if hasattr(node, "frame") else sum(map(modes_below, node.children), [])  # noqa: RUF017


def edges(node):
    for child in getattr(node, "children", ()):
        yield modes_below(child), (child.frame if hasattr(child, "frame") else child.core).shape[-1]
        yield from edges(child)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("rtol", [0.3, 3e-2, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_recompress(format, rtol, seed):
    v, dense = decaying(seed, format)
    found = recompressed(v, rtol * v.norm())
    error = np.linalg.norm(full(found.tensor) - dense.ravel())
    assert error - 1e-14 * v.norm() <= found.error <= rtol * v.norm()
    # No tensor of these ranks errs by less than the largest tail of an unfolding.
    tails = []
    for modes, rank in edges(found.tensor.network()):
        rows = math.prod(dense.shape[mode] for mode in modes)
        unfolding = np.moveaxis(dense, modes, range(len(modes))).reshape(rows, -1)
        tails.append(np.linalg.norm(np.linalg.svd(unfolding, compute_uv=False)[rank:]))
    assert error <= v.format.quasi_optimality(4) * max(tails) + 1e-14 * v.norm()
    assert sum(found.tensor.ranks) < sum(v.ranks) or rtol < 1e-2


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("name", "constant"), [("sort", 2.0), ("binning", 4.0)])
@pytest.mark.parametrize("rtol", [0.5, 0.25])
def test_coarsen(format, name, constant, rtol):
    v, dense = decaying(4, format, sizes=(3, 4, 3, 3))
    coarsener = as_coarsener(name)
    found = coarsened(v, rtol * v.norm(), coarsener)
    error = np.linalg.norm(full(found.tensor) - dense.ravel())
    assert 0 < error <= found.error * (1 + 1e-9) <= rtol * v.norm()
    kept = sum(len(found.tensor.support(mode)) for mode in range(4))
    subsets = [
        [s for k in range(n) for s in itertools.combinations(range(n), k + 1)] for n in dense.shape
    ]
    most = max(
        np.linalg.norm(dense[np.ix_(*sets)])
        for sets in itertools.product(*subsets)
        if sum(map(len, sets)) == kept
    )
    assert coarsener.quasi_optimality(4) == constant
    assert error <= constant * math.sqrt(v.norm() ** 2 - most**2)


@pytest.mark.parametrize("coarsener", ["sort", "binning"])
def test_coarsening_counts_equal_modes_each(coarsener):
    basis = at.basis("finite", size=3)
    v = at.outer([at.function([1, 1e-2, 1e-4], basis)] * 100).approximate(rtol=1e-13)
    assert len(v.coarsen(atol=9e-4, coarsener=coarsener).support(7)) == 3
    assert len(v.coarsen(atol=1.1e-3, coarsener=coarsener).support(7)) == 2


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
def test_apply_and_rhs(format, tol):
    basis, d = at.basis("alpert", order=3), 5
    v = at.outer([at.function(lambda x: 3 * x**2, basis)] * d).approximate(
        rtol=1e-13, format=format
    )
    image = at.kron([at.factor("volterra", basis)] * d).apply(v, tol)
    cubes = at.function(lambda x: x**3, basis, derivative_bound=lambda n: 6.0 * (n < 4))
    # APPLY must allow for the factor's full norm in the other modes, 2.26 times its gain here.
    rhs = at.outer([cubes] * d).to_tolerance(tol, v.format)
    for found, excess in ((image, 1.1 * 2.26 ** (d - 1)), (rhs, 1.1)):
        rule = wavelet_rule(found.tensor)
        error = l2_distance(found.tensor, np.ones(1), lambda i, x: x[:, None] ** 3, rule)
        assert found.guaranteed
        assert found.error / excess <= error <= found.error * (1 + 1e-6) <= tol


def test_a_relative_tolerance_survives_cancellation():
    basis = at.basis("legendre")
    near, far = (at.outer([at.function(lambda x, a=a: np.exp(a * x), basis)]) for a in (1, 1.00001))
    x, w = gauss_rule([0, 1], 30)
    exact = np.exp(x) * np.expm1(1e-5 * x)
    misfit = (far - near).approximate(rtol=1e-6)(x) - exact
    assert math.sqrt(w @ misfit**2) <= 1e-6 * math.sqrt(w @ exact**2)


@pytest.mark.parametrize("format", FORMATS)
def test_sums_and_inner_products(format):
    (v, x), (w, y) = decaying(5, format), decaying(6, "ht")
    w, scale = w.coarsen(rtol=0.2), np.linalg.norm(x) * np.linalg.norm(y)
    assert v.inner(w) == pytest.approx(x.ravel() @ full(w), abs=1e-13 * scale)
    assert full(sum([v, 2 * w, -v / 4])) == pytest.approx(0.75 * x.ravel() + 2 * full(w), abs=1e-13)
    assert v.ranks[0] == 1
    assert v.ranks[1:] == tuple(rank for _, rank in edges(v.network()))
