"""Another plugin's basis gets from the optional protocols what ours do."""

import numpy as np
import pytest

import adaptens as at
from adaptens.toolkit import UserFunction
from adaptens.toolkit.provisional import (
    MeasuredBasis,
    MultiplyingBasis,
    NumberedBasis,
    PointBasis,
    UnboundedBasis,
)

LEGENDRE, HERMITE = at.basis("legendre"), at.basis("hermite")
FINITE = at.basis("finite", weights=[1, 2, 3])


def stranger(inner, *members):
    """A basis of another class that has the required methods of `inner`, and these members."""
    names = ["evaluate", "integrals", "expand", "contains", "domain", "mass", "size", *members]
    return type(
        "Stranger", (at.Basis,), {"name": "stranger"} | {n: getattr(inner, n) for n in names}
    )()


@pytest.mark.parametrize(
    ("protocol", "names"),
    [
        (MultiplyingBasis, ["legendre", "hermite"]),
        (NumberedBasis, ["legendre", "hermite"]),
        (PointBasis, ["finite"]),
        (MeasuredBasis, ["legendre", "hermite", "alpert"]),
        (UnboundedBasis, ["hermite"]),
    ],
)
def test_which_bases_follow_a_protocol(protocol, names):
    bases = [LEGENDRE, HERMITE, FINITE, at.basis("alpert"), stranger(HERMITE)]
    assert [basis.name for basis in bases if isinstance(basis, protocol)] == names


@pytest.mark.parametrize(
    ("inner", "members"),
    [
        (FINITE, ["root_weights"]),
        (HERMITE, ["share_beyond", "norm_beyond", "polynomial_multiplier", "kind_of_measure"]),
    ],
)
def test_a_product_treats_a_follower_as_it_does_ours(inner, members):
    options = {"function": lambda x, y: np.cos(x - y), "derivative_bound": lambda n: 1}
    results = []
    for part in (inner, stranger(inner, *members)):
        basis = at.basis("product", bases=[part, FINITE])
        image = at.factor("multiply", basis, **options).apply(basis.first(3), np.eye(3), 1e-6)
        results.append([image, basis.expand(UserFunction(**options)).approximate(1e-6)])
    for ours, theirs in zip(*results, strict=True):
        assert (theirs.guaranteed, theirs.error) == (True, ours.error)
        assert np.array_equal(theirs.values, ours.values)


def test_the_diagonal_of_a_numbered_basis_is_sampled_far_out():
    def values(n):
        return 1 / (n + 1) + 5 * (n > 10**6)

    near, far = (
        at.factor("diagonal", stranger(LEGENDRE, *members), values=values).bounds()
        for members in ([], ["max_label"])
    )
    assert near.upper < 2 < 5 <= far.upper
