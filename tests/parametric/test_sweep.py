"""The one-sweep application of an affine operator, and its error bound, against full arrays."""

import numpy as np
import pytest
from adaptens_operators.affine.image import apply_affine
from adaptens_operators.affine.projection import project

import adaptens as at
from adaptens.toolkit import Coefficients, Network, Tree, network_of, tensor_from_network

NODES, DEGREES, PARAMETERS = 9, 5, 5


def full(v):
    network = network_of(v)
    frames = []
    for mode, frame in enumerate(network.frames):
        frames.append(np.zeros((DEGREES if mode else NODES, frame.shape[1])))
        frames[-1][v.support(mode)[:, 0]] = frame
    array = frames[0]
    for frame, core in zip(frames[1:], network.cores, strict=True):
        array = np.tensordot(array, frame @ core, 1)
    return array[..., 0]


def random_train(random, decay):
    """Later modes matter less. Some lack the constant, or have gaps in their degrees."""
    choices = [[0, 1, 2, 3], [0, 1, 3], [0, 1, 2], [0, 1], [0], [1, 2]]
    sets = [np.arange(NODES), *(np.array(choices[k]) for k in random.integers(6, size=PARAMETERS))]
    frames = [random.normal(size=(NODES, 6))]
    frames += [np.diag(decay ** (j * own)) for j, own in enumerate(sets[1:], 1)]
    cores = [random.normal(size=(6, len(own), 6)) * 0.3 ** np.arange(6) for own in sets[1:]]
    network = Network(Tree.linear(len(sets)), [*frames, *cores[:-1], cores[-1][:, :, :1]])
    bases = [at.basis("finite", size=NODES)]
    bases += [at.basis("legendre", domain=(-1, 1), measure="probability")] * PARAMETERS
    v = tensor_from_network(bases, [own[:, None] for own in sets], network, at.format("tt"))
    return v / v.norm()


@pytest.mark.parametrize("terms", [PARAMETERS + 1, 3])
@pytest.mark.parametrize("decay", [1.0, 0.5, 0.1])
def test_error_bound_against_the_full_image(terms, decay):
    random = np.random.default_rng(0)
    t, w = np.polynomial.legendre.leggauss(DEGREES + 1)
    P = np.polynomial.legendre.legvander(t, DEGREES - 1) * np.sqrt(2 * np.arange(DEGREES) + 1)
    N = P.T @ (P * (t * w / 2)[:, None])
    ratios = []
    for tol in [0.0, *np.logspace(-7, 0, 30)]:
        v = random_train(random, decay)
        norms = decay ** np.arange(terms)
        matrices = [c * np.linalg.qr(random.normal(size=(NODES, NODES)))[0] for c in norms]

        def images(indices, frame, ranks, tolerances, matrices=matrices):
            found = []
            for matrix, rank, own in zip(matrices, ranks, tolerances, strict=True):
                noise = random.normal(size=(NODES, rank))
                values = matrix @ frame[:, :rank] + own * noise / np.linalg.norm(noise)
                found.append(Coefficients(indices, values, defect=own))
            return found

        exact = np.tensordot(matrices[0], full(v), 1)
        for j, matrix in enumerate(matrices[1:], 1):
            exact += np.moveaxis(np.tensordot(N, np.tensordot(matrix, full(v), 1), (1, j)), 0, j)
        image = apply_affine(v, norms, images, tol)
        error = np.linalg.norm(full(image.tensor) - exact)
        assert error <= image.error + 2e-14
        assert image.error <= tol + 2e-14
        ratios.append(error / (image.error + 2e-14))
    assert max(ratios) > 0.3


@pytest.mark.parametrize("tol", [10, 1e-2, 1e-6, 1e-11, 0])
@pytest.mark.parametrize(("shape", "rank"), [((200, 90), 90), ((70, 150), 70), ((99, 99), 33)])
def test_projection_reports_what_it_loses(shape, rank, tol):
    random = np.random.default_rng(1)
    left, right = (np.linalg.qr(random.normal(size=(n, rank)))[0] for n in shape)
    matrix = (left * 0.7 ** np.arange(rank)) @ right.T * 0.9 ** np.arange(shape[0])[:, None]
    rows, q, b, error = project(matrix, np.array([0, 10, 50]), tol)
    lost = matrix.copy()
    lost[rows] -= q @ b
    assert abs(q.T @ q - np.eye(len(b))).max() < 1e-13
    assert sum(map(np.linalg.norm, np.split(lost, [10, 50], axis=1))) == pytest.approx(
        error, abs=1e-14
    )
    assert error <= tol + 1e-14
    assert len(b) <= max(np.log(tol / 10 + 1e-300) / np.log(0.7), 1)
