"""Each cause of an estimate has its sentence, wherever a solution is shown or kept."""

import json
from dataclasses import replace

import numpy as np
import pytest
from callables import opaque
from solve_cases import quietly

import adaptens as at
from adaptens._cli import main
from adaptens.toolkit import Bounds, Coefficients

BASIS = at.basis("legendre")
ONE, SAMPLED = (at.outer([at.function(g, BASIS)] * 2) for g in (1.0, opaque(np.exp)))
IDENTITY = at.identity([BASIS] * 2)


class Guessed(at.Factor):
    basis = BASIS

    def bounds(self):
        return Bounds(lower=1, upper=1, symmetric=True, guaranteed=False)

    def apply(self, indices, frame, tol):
        return Coefficients(indices, frame)


def plus(name, **options):
    return IDENTITY + 0.1 * at.kron([at.factor(name, BASIS, **options)] * 2)


CAUSES = {
    "function": (lambda: (IDENTITY, SAMPLED), ["derivative_bound"]),
    "series": (
        lambda: (IDENTITY, at.series(lambda k: 0.1**k * SAMPLED, lambda n: 4 * 0.1**n)),
        ["derivative_bound"],
    ),
    "image": (lambda: (IDENTITY, plus("multiply", function=opaque(np.cos)) @ ONE), ["multiply"]),
    "multiplier": (lambda: (plus("multiply", function=opaque(np.cos)), ONE), ["multiply"]),
    "kernel": (
        lambda: (plus("kernel", kernel=opaque(lambda x, y: np.exp(x * y))), ONE),
        ["kernel"],
    ),
    "diagonal": (lambda: (plus("diagonal", values=lambda n: 1 / (1 + n)), ONE), ["norm_bound"]),
    "plugin": (lambda: (IDENTITY + at.kron([Guessed()] * 2), ONE), ["Guessed"]),
    "two causes": (
        lambda: (plus("multiply", function=opaque(np.cos)), SAMPLED),
        ["multiply", "given as g"],
    ),
    "diffusion": (
        lambda: at.problem("diffusion", d=2, a=[opaque(np.exp)] * 2),
        ["derivative_bound"],
    ),
    "parametric": (
        lambda: at.problem("parametric_diffusion", psi=[opaque(lambda x: np.sin(x) / 2)]),
        ["derivative_bound"],
    ),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_each_cause_is_named_once(cause):
    problem, words = CAUSES[cause]
    solution = at.solve(*problem(), rtol=1e-3)
    assert not solution.guaranteed
    assert len(solution.caveats) == len(words)
    for word, caveat in zip(words, solution.caveats, strict=True):
        assert word in caveat
        assert caveat in repr(solution)
        assert caveat.endswith(".")


def test_a_contradiction_is_a_caveat():
    solution = quietly(IDENTITY, ONE, spectral_bounds=(2, 3))
    assert "contradicted" in solution.caveats[0]


def test_there_are_caveats_exactly_if_it_is_no_proof():
    proved, sampled = at.solve(IDENTITY, ONE), at.solve(IDENTITY, SAMPLED)
    assert proved.caveats == replace(sampled, guaranteed=True).caveats == ()
    assert len(replace(proved, guaranteed=False).caveats) == 1
    assert "Caveat" not in repr(proved) + proved._repr_html_()
    assert "derivative_bound" in sampled._repr_html_()


def test_files_and_the_command_line_carry_them(tmp_path, capsys):
    solution, path = at.solve(IDENTITY, SAMPLED), str(tmp_path / "u.npz")
    solution.save(path)
    assert at.load(path).caveats == solution.caveats
    main(["show", path])
    assert solution.caveats[0] in capsys.readouterr().out
    main(["show", path, "--json"])
    assert json.loads(capsys.readouterr().out)["caveats"] == list(solution.caveats)
