"""Callables that are read after they were given, and may have changed by then."""

import itertools
import types
from collections import deque

import numpy as np
import pytest
from scipy import sparse

import adaptens as at

LEGENDRE = at.basis("legendre")
IDENTITY, ONE = at.identity([LEGENDRE]), at.outer([at.function(1, LEGENDRE)])


def geometric(n):
    return 4 * 0.5**n


def test_diagonals_that_were_made_in_a_loop():
    factors = [
        at.factor("diagonal", LEGENDRE, values=lambda n: k + n * n, lower_bound=1)  # noqa: B023
        for k in (1, 2, 3)
    ]
    with pytest.raises(ValueError, match=r"values has changed .* lambda n, k=k"):
        at.solve(at.kron(factors[:1]), ONE)
    assert at.solve(at.kron(factors[2:]), ONE).u.integral() == pytest.approx(1 / 3)


def test_one_callable_in_two_states_makes_two_factors():
    state = types.SimpleNamespace(k=1)

    def values(n):
        return state.k + n

    first = at.factor("diagonal", LEGENDRE, values=values, lower_bound=1)
    state.k = 2
    assert first != at.factor("diagonal", LEGENDRE, values=values, lower_bound=1)


@pytest.mark.parametrize("unit", [IDENTITY, ONE], ids=["operator", "rhs"])
def test_series_that_were_made_in_a_loop(unit):
    def solved(series):
        return at.solve(*((9 * unit + series, ONE) if unit is IDENTITY else (IDENTITY, series)))

    made = [at.series(lambda k: c * 0.5**k * unit, geometric) for c in (-1, 1)]  # noqa: B023
    with pytest.raises(ValueError, match=r"term has changed .* lambda k, c=c"):
        solved(made[0])
    assert solved(made[1]).u.integral() == pytest.approx(1 / 11 if unit is IDENTITY else 2, 1e-5)


@pytest.mark.parametrize(
    "holder", ["array", "dict", "attribute", "helper", "sparse", "property", "slots", "deep"]
)
def test_data_that_changed_in_place(holder):
    array, table, settings = np.ones(1), {"c": 1.0}, types.SimpleNamespace(c=1.0)

    def helper():
        return settings.c

    class Box:
        _value = None
        value = property(lambda self: self._value)

    box, entries = Box(), sparse.csr_array([[1.0]])
    box._value = 1.0

    class Slots:
        __slots__ = ("c",)

        def read(self):
            return self.c

    slots, deep = Slots(), [[[[[[deque([1.0])]]]]]]
    slots.c = 1.0
    weight = {
        "slots": lambda: slots.read(),
        "deep": lambda: deep[0][0][0][0][0][0][0],
        "sparse": lambda: entries.sum(),
        "property": lambda: box.value,
        "array": lambda: array[0],
        "dict": lambda: table["c"],
        "attribute": lambda: settings.c,
        "helper": lambda: helper(),
    }[holder]
    series = at.series(lambda k: weight() * 0.5**k * ONE, geometric)
    array[0] = table["c"] = settings.c = entries[0, 0] = box._value = -1.0
    slots.c = deep[0][0][0][0][0][0][0] = -1.0
    with pytest.raises(ValueError, match="term has changed"):
        at.solve(IDENTITY, series)


def test_a_tail_that_has_changed():
    made = [at.series(lambda k, q=q: q**k * ONE, lambda n: 2 * q**n) for q in (0.5, 0.1)]  # noqa: B023
    with pytest.raises(ValueError, match="tail has changed"):
        at.solve(IDENTITY, made[0])


def test_a_variable_may_be_bound_again_to_the_same_function():
    unit = at.outer([at.function(np.cos, LEGENDRE)])
    series = at.series(lambda k: 0.5**k * unit, geometric)
    unit = at.outer([at.function(np.cos, LEGENDRE)])
    assert at.solve(IDENTITY, series).u.integral() == pytest.approx(2 * np.sin(1), 1e-5)


def test_a_term_may_draw_from_a_generator():
    powers, calls = itertools.count(), []
    series = at.series(lambda k: calls.append(k) or 0.5 ** next(powers) * ONE, geometric)
    assert at.solve(IDENTITY, series).u.integral() == pytest.approx(2, 1e-5)
    assert calls == list(range(len(calls)))


def test_a_module_that_two_functions_read_by_different_names():
    config = types.ModuleType("config")
    config.basis, config.rate = at.basis("legendre"), 0.9

    def weight(k):
        return config.rate**k

    f = at.series(
        lambda k: weight(k) * at.outer([at.function(1, config.basis)]), lambda n: 10 * 0.9**n
    )
    config.rate = 0.5
    with pytest.raises(ValueError, match="term has changed"):
        f.approximate()
