"""Random multipliers whose factors and weights span the floats, against their pointwise range."""

import numpy as np
import pytest

import adaptens as at

BASIS = at.basis("legendre", domain=(1, 2))
GRID = np.meshgrid(*[np.linspace(1, 2, 41)] * 2, indexing="ij")
SHAPES = [lambda x: x, lambda x: x * x, lambda x: x - 1.5, lambda x: 3 - x]
EXPONENTS = [0, 0, 60, -60, 150, -150, 250, -250]


def random_term(rng, exponent):
    """An operator of the size 10^exponent, and its values on the grid without that factor."""
    weight, factors = rng.normal(), {}
    values = weight
    for mode in rng.choice(2, rng.integers(1, 3), replace=False).tolist():
        shape, own = SHAPES[rng.integers(4)], int(rng.choice(EXPONENTS))
        factors[mode] = at.factor(
            "multiply", BASIS, function=lambda x, g=shape, e=own: 10.0**e * g(x)
        )
        values, exponent = values * shape(GRID[mode]), exponent - own
    term = weight * at.kron(factors, [BASIS] * 2)
    while step := max(min(exponent, 200), -200):
        term, exponent = 10.0**step * term, exponent - step
    return term, values


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("exponent", [0, -200, 100])
def test_no_proof_passes_the_range_of_the_values(exponent):
    rng, unit, proved = np.random.default_rng(0), 10.0**exponent, 0
    for _ in range(100):
        try:
            terms, values = zip(*(random_term(rng, exponent) for _ in range(3)), strict=True)
        except at.AdaptensError:  # a weight has left the floats
            continue
        least = rng.choice([0.1, 1.0])
        A = sum(terms) + (least - sum(values).min()) * unit * at.identity([BASIS] * 2)
        sigma = A.stability().least_singular
        assert max(sigma, A.bounds().lower, *A.eigenvalue_floors(2)) <= 1.000001 * least * unit
        proved += sigma > 0
    assert proved >= 10
