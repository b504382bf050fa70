"""A differentiated variable and a parameter on one basis with boundary conditions."""

import numpy as np
import pytest

import adaptens as at


@pytest.mark.parametrize(("boundary", "lowest"), [("dirichlet", np.pi**2), ("neumann", 0.0)])
def test_only_the_differentiated_one_meets_them(boundary, lowest):
    basis = at.basis("legendre", boundary=boundary)
    levels = at.factor("diagonal", basis, values=lambda n: n + 1.0, lower_bound=1)
    pairs = at.eigs(at.kronsum([at.factor("stiffness", basis), levels]), 2, rtol=1e-4)
    assert (abs(pairs.values - lowest - [1, 2]) <= pairs.error_bounds).all()
