"""Operators on chains of finite modes, each as train cores and as a sparse matrix."""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from true_errors import full

import adaptens as at


def banded(n, below, on, above):
    return below * np.eye(n, k=-1) + on * np.eye(n) + above * np.eye(n, k=1)


def matrix(values):
    return at.factor("matrix", at.basis("finite", size=np.shape(values)[0]), matrix=values)


def assembled(terms, sizes):
    """The sum of the Kronecker products {mode: matrix}, as a sparse matrix."""
    products = ([term.get(i, sparse.eye_array(n)) for i, n in enumerate(sizes)] for term in terms)
    return sum(sparse.csr_array(reduce(sparse.kron, map(sparse.csr_array, p))) for p in products)


def from_terms(terms, sizes):
    bases = [at.basis("finite", size=n) for n in sizes]
    return sum(at.kron({i: matrix(m) for i, m in term.items()}, bases) for term in terms)


class Chain:
    """The sum of sites[i] on mode i, and of left x right on each pair of neighbours."""

    def __init__(self, sites, left, right, load):
        d, n = len(sites), len(left)
        self.sizes, self.cores = [n] * d, []
        self.terms = [{i: site} for i, site in enumerate(sites)]
        self.terms += [{i: left, i + 1: right} for i in range(d - 1)]
        for site in sites:
            core = np.zeros((3, n, n, 3))
            core[0, :, :, 0] = core[2, :, :, 2] = np.eye(n)
            core[0, :, :, 2], core[0, :, :, 1], core[1, :, :, 2] = site, left, right
            self.cores.append(core)
        self.cores[0], self.cores[-1] = self.cores[0][:1], self.cores[-1][..., 2:]
        self.A = at.operator_from_tt_cores(self.cores)
        self.f = at.from_tt_cores([np.reshape(load, (1, n, 1))] * d)
        self.problem = self.A, self.f

    def matrix(self):
        return assembled(self.terms, self.sizes)

    def error(self, u):
        return np.linalg.norm(full(u) - spsolve(self.matrix().tocsc(), full(self.f)))


def convection(d, n, speed=10.0):
    site = banded(n, -1, 2, -1) * (n + 1) ** 2 + banded(n, -1, 1, 0) * (n + 1) * speed
    return Chain([site] * d, np.zeros((n, n)), np.zeros((n, n)), np.ones(n))


def mixed_derivatives(d, n, correlation=0.25):
    slope = banded(n, -1, 0, 1) * (n + 1) / 2
    sites = [banded(n, -1, 2, -1) * (n + 1) ** 2] * d
    return Chain(sites, -2 * correlation * slope, slope, np.ones(n))


def cascade(d, n, step=1.0):
    """An implicit Euler step for a chain of species, each of which makes the next."""
    count = np.arange(n)
    making = np.eye(n, k=-1) - np.diag(count < n - 1)
    decay = 0.07 * banded(n, 0, -1, 1) * count
    sites = [np.eye(n) / d - step * (decay + 0.7 * making * (i == 0)) for i in range(d)]
    return Chain(sites, np.diag(count / (5 + count)), -step * making, np.eye(n)[0])


def oscillators(d, n, coupling=0.11):
    ladder = np.diag(np.sqrt(np.arange(1, n + 2) / 2), 1)
    x = ladder + ladder.T
    sites = [np.diag(np.arange(n) + 0.5) - coupling / 3 * (x @ x @ x)[:n, :n]] * d
    return Chain(sites, coupling * (x @ x)[:n, :n], x[:n, :n], np.exp(-np.arange(n)))


def ising(d, shift):
    Z, X = np.diag([1.0, -1.0]), np.array([[0.0, 1.0], [1.0, 0.0]])
    return Chain([shift / d * np.eye(2) - X] * d, -Z, Z, [1.0, 0.0])


def binary_laplacian(bits):
    """The train cores of tridiag(-1, 2, -1) of size 2^bits, with one mode a digit."""
    up, core = np.eye(2, k=1), np.zeros((3, 2, 2, 3))
    core[0, :, :, 0] = np.eye(2)
    core[0, :, :, 1], core[1, :, :, 1], core[0, :, :, 2], core[2, :, :, 2] = up, up.T, up.T, up
    last = np.stack([2 * np.eye(2) - up - up.T, -up.T, -up])[..., None]
    return [core[:1], *[core] * (bits - 2), last]
