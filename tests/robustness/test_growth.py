"""Stating a large problem takes work and memory in proportion to its size, or names a remedy."""

import pickle
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from solve_cases import output_of, start_script

import adaptens as at


def calls_of(function, size):
    """How many functions it calls, which is a measure of work that no clock disturbs."""
    count = 0

    def counter(*_):
        nonlocal count
        count += 1

    function(2)
    sys.setprofile(counter)
    try:
        function(size)
    finally:
        sys.setprofile(None)
    return count


def chain(d):
    basis = at.basis("legendre")
    bases, T = [basis] * d, at.factor("volterra", basis)
    return sum(at.kron({i: T, i + 1: T.T}, bases) for i in range(d - 1))


def cosines(m):
    psi = [lambda x, j=j: 0.3 / j**2 * np.cos(j * np.pi * x) for j in range(1, m + 1)]
    return at.problem("parametric_diffusion", psi=psi, derivative_bound=lambda n: (m * np.pi) ** n)


def test_a_sum_of_local_terms():
    assert calls_of(chain, 800) < 4.4 * calls_of(chain, 200)
    assert pickle.loads(pickle.dumps(chain(3000))).bounds() == chain(3000).bounds()


def test_a_list_of_bases_that_changes_between_terms():
    bases = [at.basis("legendre")] * 2
    T = at.factor("volterra", bases[0])
    at.kron({0: T}, bases)
    bases[1] = at.basis("fourier")
    assert at.kron({0: T}, bases).bases == tuple(bases)


def test_many_cosines_of_the_users_own():
    # They share one derivative_bound, so each fit has more pieces as m grows.
    assert calls_of(cosines, 40) < 8 * calls_of(cosines, 10)
    x, j = np.linspace(0, 1, 100_001), np.arange(1, 41)[:, None]
    radius = np.abs(0.3 / j**2 * np.cos(j * np.pi * x)).sum(axis=0).max()
    bounds = cosines(40)[0].bounds()
    assert 0.998 * (1 - radius) < bounds.lower <= 1 - radius
    assert 1 + radius <= bounds.upper < 1.002 * (1 + radius)


@pytest.mark.parametrize(("nodes", "span"), [(10, 10), (200, 5)])
def test_many_affine_loads(nodes, span):
    m, rng = 300, np.random.default_rng(0)
    loads = rng.normal(size=(m + 1, span)) @ rng.normal(size=(span, nodes))
    matrices = [sparse.identity(nodes), *[1e-4 * sparse.identity(nodes)] * m]
    at.problem("affine", matrices=matrices[:3], load=loads[:3])  # loads the kernels
    tracemalloc.start()
    try:
        f = at.problem("affine", matrices=matrices, load=loads)[1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3e7  # cores of the full ranks take 1.5e8
    y = rng.uniform(-1, 1, m)
    values = f(np.column_stack([np.arange(nodes), np.tile(y, (nodes, 1))]))
    assert values == pytest.approx(loads[0] + y @ loads[1:], abs=1e-11)


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space")
@pytest.mark.parametrize(
    "statement",
    [
        'at.function(1, at.basis("finite", size=10**8))',
        'at.factor("multiply", at.basis("finite", size=10**8), function=np.cos)',
        'at.function(lambda x: np.ones(2**40), at.basis("finite", size=2))',
        'at.problem("affine", matrices=[sparse.identity(1100)] + [1e-4 * sparse.identity(1100)] '
        "* 1024, load=np.random.default_rng(0).normal(size=(1025, 1100)))",
    ],
    ids=["function", "factor", "callable", "affine"],
)
def test_a_lack_of_memory_names_a_remedy(statement):
    script = f"""
        import resource
        import numpy as np
        from scipy import sparse
        import adaptens as at

        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
        try:
            {statement}
        except MemoryError as error:
            print(isinstance(error, at.AdaptensError), error)
    """
    kind, message = output_of(start_script(script))[0].split(" ", 1)
    assert kind == "True"
    assert "smaller" in message
