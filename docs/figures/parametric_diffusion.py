"""Draws parametric-diffusion.png: python docs/figures/parametric_diffusion.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptens as at

u = at.solve(*at.problem("parametric_diffusion", family="cosine", decay=3), rtol=1e-4).u
x, parameters = np.linspace(0, 1, 201), range(1, len(u.bases))
mean, variance = u.mean(parameters)(x), u.variance(parameters)(x)
deviation = np.sqrt(np.maximum(variance, 0))

figure = Figure(figsize=(8, 3), layout="constrained")
left, right = figure.subplots(1, 2)
left.fill_between(x, mean - 2 * deviation, mean + 2 * deviation, alpha=0.25, linewidth=0)
left.plot(x, mean)
left.set(title="Mean, and two standard deviations", xlabel="x", ylabel="u")
shares = u.restrict({0: 0.3}).sobol().total_order[:6]
right.semilogy(range(1, len(shares) + 1), shares, "o")
right.set(title="Total Sobol indices of u(0.3)", xlabel="parameter j")
figure.savefig(Path(__file__).with_name("parametric-diffusion.png"), dpi=90)
