"""Tensors to save, and the means to take a file apart and put it together again."""

import io
import json
import math

import numpy as np

import adaptens as at
from adaptens import toolkit
from adaptens._interfaces.solution import Step


def random_tensor(bases, format="ht", sets=None, exponent=0, seed=0):
    rng = np.random.default_rng(seed)
    format = at.format(format) if isinstance(format, str) else format
    tree = format.tree(len(bases))
    sets = sets or [basis.first(5) for basis in bases]
    arrays = [rng.standard_normal((len(rows), 2)) for rows in sets]
    arrays += [rng.standard_normal([2] * (len(children) + 1)) for children in tree.children]
    arrays[-1] = arrays[-1][..., :1].copy()
    return toolkit.tensor_from_network(bases, sets, toolkit.Network(tree, arrays, exponent), format)


def mixed_bases():
    finite = at.basis("finite", size=3, weights=[0.5, 1, 2])
    return [
        at.basis("alpert", order=2, domain=(-1, 2)),
        finite,
        at.basis("product", bases=[at.basis("hermite"), at.basis("legendre")]),
    ]


def solution_of(u):
    history = (Step(math.inf, 0.5, 1, 3, 1e3, 0.25, 2), Step(0.1, 1 / 3, 2, 13, 1e20, 0.5, 4))
    return at.Solution(u, 0.1, math.inf, "H1", False, False, "maxiter", "Müde\n", history, 0.3)


def bits(u):
    """All that `network()` shows, in a form that compares exactly."""
    found, stack = [u.bases, u.format], [u.network()]
    while stack:
        node = stack.pop()
        if hasattr(node, "children"):
            found.append((node.core.shape, node.core.tobytes(), node.exponent))
            stack.extend(node.children)
        else:
            found.append((node.mode, node.indices.tolist(), node.frame.shape, node.frame.tobytes()))
    return found


def unpack(path):
    with np.load(path, allow_pickle=False) as file:
        members = dict(file)
    return json.loads(members.pop("adaptens").tobytes()), members


def packed(header, members, write=np.savez):
    """A file's bytes, with valid checksums."""
    stream = io.BytesIO()
    write(stream, adaptens=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)
    return stream.getvalue()
