"""Input as people write it gives the result of the clean form, and stays the caller's own."""

import math
from fractions import Fraction

import numpy as np
import pytest
from solve_cases import BASES, FORMATS, Chain, bits
from true_errors import full

import adaptens as at


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


ARRAY_FORMS = {
    "list": np.ndarray.tolist,
    "int": lambda a: a.astype(int),
    "uint8": lambda a: a.astype(np.uint8),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "view": lambda a: np.repeat(a[::-1], 2, axis=-1)[::-1][..., ::2],
    "masked": np.ma.masked_array,
}


def from_arrays(form):
    """Whatever takes an array, given small whole numbers in that form."""
    rng = np.random.default_rng(0)

    def array(*shape):
        return form(rng.integers(1, 4, shape).astype(float))

    basis = at.basis("finite", size=3, weights=array(3))
    F = at.factor("matrix", basis, matrix=array(3, 3))
    f = at.outer([at.function(array(3), basis)] * 2)
    A = at.operator_from_core(array(2, 2), [[F, F.T], [F, F @ F]])
    train = at.from_tt_cores([array(1, 4, 2), array(2, 4, 1)])
    B = at.operator_from_tt_cores([array(1, 4, 4, 2), array(2, 4, 4, 1)])
    interval = at.basis("alpert", order=3, domain=form(np.array([0.0, 4.0])))
    g = at.function(lambda x: form(np.floor(x)), interval, breaks=form(np.array([1.0, 2, 3])))
    return [(A @ f).approximate(), train, B @ train, at.outer([g, g]).approximate()], array


def values_of(tensors, array):
    u, train, image, steps = tensors
    return np.hstack(
        [
            full(u),
            full(image.approximate()),
            train(array(5, 2)),
            steps(array(5, 2)),
            steps.on_grid([array(2), array(3)]).ravel(),
            full(train.integrate([0], [array(4)])),
        ]
    )


@pytest.mark.parametrize("form", ARRAY_FORMS)
def test_arrays(form):
    assert np.array_equal(
        values_of(*from_arrays(ARRAY_FORMS[form])), values_of(*from_arrays(np.copy))
    )


def test_the_callers_arrays_are_neither_changed_nor_kept():
    given = []

    def remembered(array):
        given.append((array, array.copy()))
        return array

    tensors, array = from_arrays(remembered)
    for own, copy in given:
        assert own.flags.writeable
        assert np.array_equal(own, copy)
        own[...] = 0
    assert np.array_equal(values_of(tensors, array), values_of(*from_arrays(np.copy)))


@pytest.mark.parametrize("format", FORMATS)
def test_arrays_that_a_tensor_hands_out_cannot_change_it(format):
    u = at.solve(*Chain(3, 3).problem, format=format).u
    before, root = full(u), u.network()
    leaf = root
    while not hasattr(leaf, "frame"):
        leaf = leaf.children[0]
    for array in [root.core, leaf.frame, u.support(0), *u.tt_cores(), full(u)]:
        if array.flags.writeable:
            array[...] = 0
    assert np.array_equal(full(u), before)


def test_a_matrix_that_is_symmetric_up_to_rounding_counts_as_symmetric():
    basis, rng = at.basis("finite", size=6), np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    matrix = turn * np.linspace(1, 1.01, 6) @ turn.T
    assert at.factor("matrix", basis, matrix=matrix).bounds().symmetric
    assert not at.factor("matrix", basis, matrix=matrix + 1e-14 * np.tri(6)).bounds().symmetric


TWOS = [2, np.float64(2), np.float32(2), np.float16(2), np.int8(2), np.array(2.0), Fraction(2)]


@pytest.mark.parametrize("two", TWOS, ids=repr)
def test_scalars_on_either_side(two):
    basis = at.basis("finite", size=3)
    F, g = at.factor("matrix", basis, matrix=np.tri(3)), at.function([1, 2, 3], basis)
    A, f = at.kron([F]), at.outer([g])
    for scale, weight in [(lambda x: two * x, 2), (lambda x: x * two, 2), (lambda x: x / two, 0.5)]:
        images = [
            at.kron([scale(F)]) @ f,
            scale(A) @ f,
            A @ at.outer([scale(g)]),
            A @ scale(f),
            A @ (two * 0 + scale(f.approximate()) - two * 0),
        ]
        for image in images:
            assert full(image.approximate()) == pytest.approx(weight * np.array([1, 3, 6]))


def test_numpy_scalars_and_arrays_as_options():
    chain = Chain(3, 3)
    clean = at.solve(*chain.problem, rtol=2.0**-20, maxiter=50, max_rank=3)
    options = {"maxiter": np.int32(50), "max_rank": np.uint8(3), "max_seconds": np.inf}
    written = at.solve(*chain.problem, rtol=np.float32(2.0**-20), atol=0, **options)
    assert bits(written.u) == bits(clean.u)
    bases = np.array(chain.bases, dtype=object)
    assert at.identity(bases).bases == at.identity(iter(bases)).bases == chain.A.bases


def changes_its_argument(x):
    x *= 2 * np.pi
    return np.cos(x)


def wave(x):
    return np.cos(2 * np.pi * x)


CALLABLES = {
    "scalars only": (lambda x: math.cos(2 * math.pi * x), wave),
    "an if": (lambda x: wave(x) if x > -100 else 0, wave),
    "vectorize": (np.vectorize(wave), wave),
    "in place": (changes_its_argument, wave),
    "a list": (lambda x: [wave(own) for own in x], wave),
    "a reduction": (lambda x: np.max([wave(x), -5 + 0 * x]), wave),
    "a constant": (lambda x: 2, lambda x: 2.0 + 0 * x),
    "booleans": (lambda x: x > -100, lambda x: 1.0 + 0 * x),
    "a number": (np.int64(2), lambda x: 2.0 + 0 * x),
}


@pytest.mark.parametrize("form", CALLABLES)
@pytest.mark.parametrize("name", BASES)
def test_callables(name, form):
    basis, found = BASES[name], []
    for g in CALLABLES[form]:
        f = at.outer([at.function(g, basis)])
        if name != "hermite":
            f = at.kron([at.factor("multiply", basis, function=g)]) @ f
        found.append(f.approximate(rtol=1e-8))
    assert (found[0] - found[1]).norm() <= 2e-8 * found[1].norm()


@pytest.mark.parametrize("name", ["alpert", "legendre"])
def test_kernels_written_for_scalars(name):
    basis = BASES[name]
    one = at.outer([at.function(1, basis)])
    for kernel, value in [(lambda x, y: math.exp(x + y), math.e - 1), (lambda x, y: 3, 3)]:
        image = at.kron([at.factor("kernel", basis, kernel=kernel)]) @ one
        assert image.approximate(rtol=1e-10)(0.0) == pytest.approx(value)


@pytest.mark.parametrize("name", ["alpert", "legendre", "fourier"])
@pytest.mark.parametrize(
    "breaks",
    [[0.7, 0.3], (0.3, 0.3, 0.7), [0, 0.3, 0.7, 1], {0.3, 0.7}, [-1, 0.3, 0.7, 2]],
    ids=str,
)
def test_breaks(name, breaks):
    def hat(breaks):
        g = at.function(lambda x: np.maximum(abs(x - 0.5), 0.2), BASES[name], breaks=breaks)
        return at.outer([g]).approximate(rtol=1e-3)

    assert bits(hat(breaks)) == bits(hat([0.3, 0.7]))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", BASES)
def test_one_point(name, format):
    g = at.function(lambda x: 2 + wave(x), BASES[name])
    u, line = (at.outer([g] * d).approximate(format=format, rtol=1e-2) for d in (3, 1))
    assert u([0, 1, 1]) == u((0.0, 1.0, 1.0)) == u([[0, 1, 1]])[0]
    assert line(1) == line(np.float32(1)) == line([[1]])[0]
    assert isinstance(u([0, 1, 1]), float)
    assert u(np.empty((0, 3))).shape == (0,)
