"""Heat flow through a plate with nine inclusions whose conductivities are uncertain.

    python examples/plate.py [--cells 102] [--rtol 1e-3] [--samples 256] [--figure plate.png]

The plate is the unit square, heated evenly and held at zero on its edge. Its conductivity is 1,
except in nine discs, where it is uniform on [0.1, 1]. The script solves for all conductivities at
once, draws the mean and the variance of the temperature, and compares with a greedy reduced basis
and with quasi-Monte Carlo on the same matrices. It needs scikit-fem and Matplotlib.
"""

import argparse
import time

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from scipy.stats import qmc
from skfem.models.poisson import laplace, unit_load
from threadpoolctl import threadpool_limits

import adaptens as at

INTERVAL = (0.1, 1.0)
CENTRES = [(x, y) for y in (0.2, 0.5, 0.8) for x in (0.2, 0.5, 0.8)]
RADIUS = 0.1


def assemble(cells):
    """The mesh, its inner nodes, the matrices [plate, disc 1, ..., disc 9] and the load."""
    ticks = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshTri.init_tensor(ticks, ticks)
    element, inner = skfem.ElementTriP1(), mesh.interior_nodes()
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    region = sum(j * (np.hypot(x - a, y - b) < RADIUS) for j, (a, b) in enumerate(CENTRES, 1))
    parts = [skfem.Basis(mesh, element, elements=np.flatnonzero(region == j)) for j in range(10)]
    matrices = [laplace.assemble(part)[inner][:, inner] for part in parts]
    return mesh, inner, matrices, unit_load.assemble(skfem.Basis(mesh, element))[inner]


def matrix_at(matrices, y):
    return sum((y_j * A_j for y_j, A_j in zip(y, matrices[1:], strict=True)), matrices[0])


def factorised(matrix):
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def direct_solve(matrices, load, y):
    return factorised(matrix_at(matrices, y)).solve(load)


def fields(solution):
    """The mean and the variance over the parameters, at each node."""
    u = solution.u
    nodes, parameters = np.arange(u.bases[0].size), range(1, len(u.bases))
    return u.mean(parameters).on_grid([nodes]), u.variance(parameters).on_grid([nodes])


def sobol_points(count):
    return qmc.scale(qmc.Sobol(len(CENTRES), seed=0).random(count), *INTERVAL)


def greedy_basis(matrices, load, rtol):
    """A reduced basis, as a map from rows of parameters to rows of coordinates; and its vectors.

    It takes the direct solve at the worst of 256 points, until the residual bounds the relative
    error there by `rtol` in the mean square.
    """
    midpoint = matrix_at(matrices, [np.mean(INTERVAL)] * len(CENTRES))
    inverse, coercivity = factorised(midpoint).solve, INTERVAL[0] / np.mean(INTERVAL)
    vectors, images = np.zeros((0, len(load))), [load[None]]  # the load, then each A_j v
    small, gram = np.zeros((len(matrices), 0, 0)), np.array([[load @ inverse(load)]])
    training = sobol_points(256)
    worst = training[0]
    while True:
        v = direct_solve(matrices, load, worst)
        for _ in range(2):
            v -= (vectors @ (midpoint @ v)) @ vectors
        vectors = np.vstack([vectors, v / np.sqrt(v @ (midpoint @ v))])
        images.append(np.array([A_j @ vectors[-1] for A_j in matrices]))
        small = np.pad(small, ((0, 0), (0, 1), (0, 1)))
        small[:, -1] = small[:, :, -1] = images[-1] @ vectors.T
        representers = inverse(images[-1].T)
        border = np.vstack([image @ representers for image in images])
        gram = np.block([[gram, border[: len(gram)]], [border.T]])
        tested = vectors @ load[:, None]

        def coordinates(points, small=small, tested=tested):
            return np.linalg.solve(small[0] + np.tensordot(points, small[1:], 1), tested)[..., 0]

        c = coordinates(training)
        weights = (c[:, :, None] * np.insert(training, 0, 1, axis=1)[:, None]).reshape(len(c), -1)
        weights = np.insert(weights, 0, -1, axis=1)
        squares = np.vecdot(weights @ gram, weights)
        if squares.sum() <= (rtol * coercivity) ** 2 * np.square(c).sum():
            return coordinates, vectors
        worst = training[squares.argmax()]


def compare(matrices, load, solution, seconds, samples, rtol):
    """Print the time and the errors, beside those of a reduced basis and of quasi-Monte Carlo."""
    midpoint = matrix_at(matrices, [np.mean(INTERVAL)] * len(CENTRES))

    def energy(rows):
        return np.sqrt(np.vdot(rows @ midpoint, rows) / len(rows))

    def reduced_mean(coordinates, vectors, count):
        batches = np.array_split(sobol_points(count), max(count // 1024, 1))
        return sum(coordinates(batch).sum(axis=0) for batch in batches) @ vectors / count

    started = time.process_time()
    coordinates, vectors = greedy_basis(matrices, load, rtol)
    greedy_mean, greedy_end = reduced_mean(coordinates, vectors, 16 * samples), time.process_time()
    direct_mean = sum(direct_solve(matrices, load, y) for y in sobol_points(samples)) / samples
    direct_seconds = time.process_time() - greedy_end

    mean = reduced_mean(*greedy_basis(matrices, load, rtol / 10), 128 * samples)[None]
    points = np.random.default_rng(0).uniform(*INTERVAL, (100, len(CENTRES)))
    exact = np.array([direct_solve(matrices, load, y) for y in points])
    rows = {
        "adaptens": (seconds, fields(solution)[0], solution.u.fields(points)),
        f"A greedy basis of {len(vectors)} vectors, and {16 * samples} Sobol points in it": (
            greedy_end - started,
            greedy_mean,
            coordinates(points) @ vectors,
        ),
        f"Direct solves at {samples} Sobol points": (direct_seconds, direct_mean, None),
    }
    print(
        "| Method | CPU seconds | Error of the mean | Error of single fields |\n|---|---|---|---|"
    )
    for name, (taken, average, single) in rows.items():
        error = "" if single is None else f"{energy(single - exact) / energy(exact):.1e}"
        print(f"| {name} | {taken:.1f} | {energy(average - mean) / energy(mean):.1e} | {error} |")
    error = energy(solution.u.fields(points) - exact)
    print(f"\nThe absolute error is {error:.2e}. The bound is {solution.error_bound:.2e}.")


def draw(mesh, inner, solution, path):
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    figure = Figure(figsize=(8, 3.3), layout="constrained")
    panels = zip(figure.subplots(1, 2), ["Mean", "Variance"], fields(solution), strict=True)
    for axes, title, field in panels:
        values = np.zeros(mesh.nvertices)
        values[inner] = field
        figure.colorbar(axes.tricontourf(*mesh.p, mesh.t.T, values, levels=12))
        for centre in CENTRES:
            axes.add_patch(Circle(centre, RADIUS, fill=False, color="white", linewidth=0.6))
        axes.set(title=f"{title} of the temperature", aspect="equal")
    figure.savefig(path, dpi=90)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=102, help="along each side of the plate")
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--samples", type=int, default=256, help="a power of 2; 0 for none")
    parser.add_argument("--figure", default="plate.png")
    options = parser.parse_args(arguments)

    mesh, inner, matrices, load = assemble(options.cells)
    with threadpool_limits(1):
        started = time.process_time()
        problem = at.problem("affine", matrices=matrices, load=load, intervals=INTERVAL)
        solution = at.solve(*problem, rtol=options.rtol)
        seconds = time.process_time() - started
        print(f"{len(load)} unknowns, {len(CENTRES)} parameters\n{solution}\n")
        if options.samples > 1:
            compare(matrices, load, solution, seconds, options.samples, options.rtol)
    draw(mesh, inner, solution, options.figure)


if __name__ == "__main__":
    main()
