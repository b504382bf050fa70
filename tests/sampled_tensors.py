"""Tensors on every basis, beside their values on a grid that integrates their squares exactly."""

from dataclasses import dataclass

import numpy as np
from random_networks import dense, sum_of_products

import adaptens as at
from adaptens.toolkit import Network, Tree, tensor_from_network


class AnyTree(at.TensorFormat):
    """A format with wide nodes and nodes of one child, as a third party might write it."""

    name = "any_tree"

    def __init__(self, tree):
        self._tree = tree

    def options(self):
        return {"tree": self._tree}

    def tree(self, modes):
        return self._tree

    def with_tree(self, tree):
        return AnyTree(tree)

    def from_network(self, network):
        return network

    def network(self, data):
        return data


def formats(name):
    """A format for four modes."""
    if name == "shuffled":
        return at.format("ht", tree=((2, (0, 3)), 1))
    if name == "any_tree":
        return AnyTree(Tree.nested((((3, (1,), 0), 2),)))
    return at.format(name)


FORMATS = ["ht", "tt", "tucker", "shuffled", "any_tree"]


def bases(name):
    """Four modes."""
    finite = at.basis("finite", size=4, weights=[0.5, 2, 1, 3])
    legendre = at.basis("legendre", domain=(-1, 2))
    if name == "spectral":
        fourier = at.basis("fourier", domain=(0, 3), measure="probability")
        return [legendre, at.basis("hermite"), fourier, finite]
    if name == "wavelets":
        alpert = at.basis("alpert", order=2, domain=(1, 3))
        return [at.basis("integrated_alpert", order=2, domain=(0, 2)), finite, alpert, legendre]
    small = at.basis("finite", size=2)
    three = at.basis("product", bases=[small, at.basis("hermite"), finite])
    return [small, three, at.basis("finite", size=3), at.basis("product", bases=[legendre, small])]


BASES = ["spectral", "wavelets", "products"]


def quadrature(basis):
    if basis.name == "finite":
        return np.arange(basis.size, dtype=float), np.array(basis.weights)
    if basis.name == "hermite":
        x, w = np.polynomial.hermite_e.hermegauss(8)
        return x, w / w.sum()
    low, high = basis.domain
    if basis.name == "fourier":
        return np.linspace(low, high, 12, endpoint=False), np.full(12, basis.mass / 12)
    cells, count = (1, 8) if basis.name == "legendre" else (4, 3)
    x, w = np.polynomial.legendre.leggauss(count)
    x = (np.arange(cells)[:, None] + (x + 1) / 2).ravel() / cells
    return low + (high - low) * x, np.tile(w, cells) * basis.mass / (2 * cells)


@dataclass
class Sampled:
    u: at.Tensor
    axes: list
    weights: list
    values: np.ndarray

    def integrated(self, values, variables, weights=None):
        weights = weights or {}
        for k in sorted(variables, reverse=True):
            values = np.tensordot(values, self.weights[k] * weights.get(k, 1), (k, 0))
        return values

    def mean(self, values, variables):
        mass = np.prod([self.weights[k].sum() for k in variables])
        return self.integrated(values, variables) / mass

    def deviation(self, variables):
        return self.values - np.expand_dims(self.mean(self.values, variables), tuple(variables))

    def check(self, found, expected, gone, tol=1e-11):
        """`found` is a float or a tensor of the variables that are not `gone`."""
        axes = [axis for k, axis in enumerate(self.axes) if k not in gone]
        if axes:
            assert found.format.name == self.u.format.name
            found = found.on_grid(axes)
        else:
            assert type(found) is float
        assert np.shape(found) == np.shape(expected)
        assert np.abs(found - expected).max() <= tol * np.abs(expected).max()


def sampled(basis_names, format_name, seed=0):
    """A random tensor. Its index sets have holes."""
    rng = np.random.default_rng(seed)
    own, format = bases(basis_names), formats(format_name)
    indices = [basis.first(6 if len(basis.parts) == 1 else 9) for basis in own]
    indices = [rows if len(rows) < 4 else np.delete(rows, -2, axis=0) for rows in indices]
    if own[1].name == "finite":
        indices[1] = indices[1][1:]
    tree = format.tree(4)
    arrays = [rng.standard_normal((len(rows), 2 + k % 2)) for k, rows in enumerate(indices)]
    for node, children in enumerate(tree.children, 4):
        shape = [arrays[child].shape[-1] for child in children]
        arrays.append(rng.standard_normal((*shape, 1 if node == tree.root else 3)))
    network = Network(tree, arrays)
    axes, weights = zip(*(quadrature(part) for basis in own for part in basis.parts), strict=True)
    frames = []
    for basis, rows, frame in zip(own, indices, network.frames, strict=True):
        mesh = np.meshgrid(*(quadrature(part)[0] for part in basis.parts), indexing="ij")
        x = np.stack([m.ravel() for m in mesh], axis=1) if len(mesh) > 1 else mesh[0]
        frames.append(basis.evaluate(rows, x) @ frame)
    values = dense(network.with_frames(frames)).reshape([len(axis) for axis in axes])
    u = tensor_from_network(own, indices, network, format)
    return Sampled(u, list(axes), list(weights), values)


def linear_products(terms, weights, format="ht"):
    """The sum over k of weights[k] times the product of a + b x_i on [0, 1]^d.

    terms[k, i] is the pair (a, b).
    """
    terms = np.asarray(terms, dtype=float)
    basis, d = at.basis("legendre"), terms.shape[1]
    frames = [np.array([a + b / 2, b / np.sqrt(12)]) for a, b in terms.transpose(1, 2, 0)]
    format = at.format(format)
    tree = Tree.balanced(d) if format.name == "tucker" else format.tree(d)
    network = sum_of_products(tree, frames, weights)
    return tensor_from_network([basis] * d, [basis.first(2)] * d, network, format)
