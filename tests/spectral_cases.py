"""Operators whose spectra or exponentials are known, for the tests of `eigs` and `evolve`."""

from functools import reduce

import numpy as np
import scipy

import adaptens as at

PAULI_X, PAULI_Z = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])


def matrix_factor(matrix):
    return at.factor("matrix", at.basis("finite", size=matrix.shape[0]), matrix=matrix)


def neighbours(left, right, d):
    return sum(at.kron({i: left, i + 1: right}, [left.basis] * d) for i in range(d - 1))


def ising(d, field=1.0):
    X, Z = matrix_factor(PAULI_X), matrix_factor(PAULI_Z)
    return -neighbours(Z, Z, d) - field * at.kronsum([X] * d)


def ising_levels(d, field=1.0):
    """The two lowest, from the singular values of the chain's free fermions."""
    energies = np.linalg.svd(field * np.eye(d) + np.eye(d, k=1), compute_uv=False)
    return -energies.sum() + np.array([0.0, 2 * energies[-1]])


def oscillators(d, coupling):
    x = at.basis("hermite_functions")
    X = at.factor("position", x)
    return at.kronsum([at.factor("stiffness", x) + X @ X] * d) + coupling * neighbours(X, X, d)


def frequencies(d, coupling):
    return np.sqrt(1 + coupling * np.cos(np.arange(1, d + 1) * np.pi / (d + 1)))


def laplacian(d, boundary="dirichlet"):
    return at.kronsum([at.factor("stiffness", at.basis("legendre", boundary=boundary))] * d)


def linear_elements(n):
    """The stiffness and the mass matrix on n inner nodes of the unit interval."""
    stiffness = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    mass = scipy.sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    return (n + 1) * stiffness.tocsr(), mass.tocsr() / (6 * (n + 1))


def random_sum(rng, sizes, *, symmetric, coupling=1.0):
    """One term on each mode and a few on pairs, as an operator and as a dense matrix."""

    def drawn(n):
        matrix = rng.normal(size=(n, n))
        return matrix + matrix.T if symmetric else matrix

    terms = [{mode: drawn(n)} for mode, n in enumerate(sizes)]
    for _ in range(len(sizes) if len(sizes) > 1 else 0):
        i, j = rng.choice(len(sizes), 2, replace=False).tolist()
        terms.append({i: coupling * drawn(sizes[i]), j: drawn(sizes[j])})
    bases = [at.basis("finite", size=n) for n in sizes]
    A = sum(at.kron({m: matrix_factor(F) for m, F in term.items()}, bases) for term in terms)
    products = ([term.get(m, np.eye(n)) for m, n in enumerate(sizes)] for term in terms)
    return A, sum(reduce(np.kron, product) for product in products)


def random_mass(rng, sizes):
    """A Kronecker product far from the identity, as an operator and as a dense matrix."""
    roots = [rng.normal(size=(n, n)) for n in sizes]
    matrices = [10 ** rng.uniform(-1, 1) * (np.eye(len(R)) + R @ R.T / len(R)) for R in roots]
    return at.kron([matrix_factor(M) for M in matrices]), reduce(np.kron, matrices)


def entries(u):
    """Those of a tensor on finite bases, as a vector."""
    return u.on_grid([np.arange(basis.size) for basis in u.bases]).ravel()


class Opaque(at.Operator):
    """The same operator without its structure, as a stranger's plugin may be."""

    def __init__(self, operator, bounds=None):
        self.operator, self.bases = operator, operator.bases
        self._bounds = bounds or operator.bounds()

    def bounds(self):
        return self._bounds

    def apply(self, v, tol):
        return self.operator.apply(v, tol)
