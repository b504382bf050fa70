"""Objects of other libraries, and callables that raise: the error names argument and remedy."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import adaptens as at

LEGENDRE, FINITE = at.basis("legendre"), at.basis("finite", size=3)


class Expression:
    """Like SymPy's: not callable, and no float while it has a symbol."""

    def __init__(self, *symbols):
        self.free_symbols = set(symbols)

    def __float__(self):
        if self.free_symbols:
            raise TypeError("Cannot convert expression to float")
        return 3.0

    def __str__(self):
        return "sin(x)"


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("g", lambda e: at.function(e, LEGENDRE)),
        ("function", lambda e: at.factor("multiply", LEGENDRE, function=e)),
        ("kernel", lambda e: at.factor("kernel", LEGENDRE, kernel=e)),
        ("f", lambda e: at.problem("diffusion", d=2, f=e)),
        ("a", lambda e: at.problem("diffusion", d=2, a=[e, 1.0])),
        ("the value of g", lambda e: at.function(lambda x: [e] * len(x), LEGENDRE).norm()),
    ],
)
def test_a_symbolic_expression(name, call):
    with pytest.raises(at.AdaptensError, match=rf"^{name} .*sin\(x\).*sympy\.lambdify"):
        call(Expression("x"))


def test_a_symbolic_constant():
    with pytest.raises(TypeError, match=r"^g .*with float"):
        at.function(Expression(), LEGENDRE).norm()
    with pytest.raises(TypeError, match=r"^f .*with float"):
        at.problem("diffusion", d=2, f=Expression())


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("matrix", lambda A: at.factor("matrix", FINITE, matrix=A)),
        ("function", lambda A: at.factor("multiply", FINITE, function=A)),
        (r"matrices\[0\]", lambda A: at.problem("affine", matrices=[A], load=np.ones(3))),
        ("A", lambda A: at.problem("lyapunov", A=A, B=np.ones(3))),
    ],
)
def test_a_linear_operator(name, call):
    with pytest.raises(TypeError, match=f"^{name} is a LinearOperator.*: pass (the|its) matrix"):
        call(aslinearoperator(np.eye(3)))


@pytest.mark.parametrize("bound", [lambda n: [3.0, 3.0][n], lambda: 3.0, lambda n: 1 / (n - n)])
@pytest.mark.parametrize("basis", ["legendre", "alpert"])
def test_a_derivative_bound_that_raises(bound, basis):
    with pytest.raises(ValueError, match=r"derivative_bound\(\d+\) of g raised.*inf") as caught:
        at.function(np.exp, at.basis(basis), derivative_bound=bound).norm()
    assert caught.value.__cause__ is not None


def test_a_number_in_a_string_is_shown():
    with pytest.raises(TypeError, match=r"^rtol must be a number.*'1d-6'.*1e-6"):
        at.solve(*at.problem("volterra", d=2), rtol="1d-6")
