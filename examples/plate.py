"""Heat flow through a plate with nine inclusions whose conductivities are uncertain.

    python examples/plate.py [--cells 102] [--rtol 1e-3] [--samples 1000] [--figure plate.png]

The plate is the unit square, heated evenly and held at zero on its edge. Its conductivity is 1,
except in nine discs, where it is uniform on [0.1, 1]. The script solves for all conductivities at
once, draws the mean and the variance of the temperature, and compares with Monte Carlo on the
same matrices. It needs scikit-fem and Matplotlib.
"""

import argparse
import time

import numpy as np
import skfem
from scipy.sparse.linalg import splu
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


def direct_solve(matrices, load, y):
    matrix = matrix_at(matrices, y).tocsc()
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(load)


def fields(solution):
    """The mean and the variance over the parameters, at each node."""
    u = solution.u
    nodes, parameters = np.arange(u.bases[0].size), range(1, len(u.bases))
    return u.mean(parameters).on_grid([nodes]), u.variance(parameters).on_grid([nodes])


def compare(matrices, load, solution, seconds, samples):
    """Print the time and the accuracy of the mean, beside those of Monte Carlo."""
    midpoint = matrix_at(matrices, [np.mean(INTERVAL)] * len(CENTRES))

    def energy(v):
        return np.sqrt(v @ (midpoint @ v))

    nodes, mean = np.arange(len(load)), fields(solution)[0]
    points = np.random.default_rng(0).uniform(*INTERVAL, (samples, len(CENTRES)))
    started = time.process_time()
    solves = np.array([direct_solve(matrices, load, y) for y in points])
    sampling = time.process_time() - started

    average, size = solves.mean(axis=0), energy(mean)
    deviation = np.sqrt(sum(energy(v - average) ** 2 for v in solves) / (samples - 1)) / size
    bound = solution.error_bound / size
    needed = (deviation / bound) ** 2
    errors = [
        energy(v - solution.u.on_grid([nodes, *y[:, None]]).ravel())
        for v, y in zip(solves[:100], points, strict=False)
    ]
    print("| Method | CPU seconds | Relative error of the mean, in energy |\n|---|---|---|")
    print(f"| adaptens | {seconds:.1f} | at most {bound:.1e}, proved |")
    print(
        f"| Monte Carlo, {samples} samples | {sampling:.1f} | {energy(average - mean) / size:.1e}; "
        f"its standard error is {deviation / np.sqrt(samples):.1e} |"
    )
    print(
        f"| Monte Carlo, {needed:.0f} samples (extrapolated) | {needed * sampling / samples:.0f} | "
        f"a standard error of {bound:.1e} |"
    )
    print(
        f"\nAgainst {len(errors)} direct solves, the root mean square error is "
        f"{np.sqrt(np.mean(np.square(errors))):.2e}. The bound is {solution.error_bound:.2e}."
    )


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
    parser.add_argument("--samples", type=int, default=1000, help="of Monte Carlo; 0 skips it")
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
            compare(matrices, load, solution, seconds, options.samples)
    draw(mesh, inner, solution, options.figure)


if __name__ == "__main__":
    main()
