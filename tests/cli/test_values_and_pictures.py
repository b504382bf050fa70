"""Values that could be misread, and pictures that cannot be made."""

from collections.abc import Sequence

import matplotlib.figure
import numpy as np
import pytest

import adaptens as at
from adaptens._cli import main


class Guest:
    def __init__(self):
        self.calls = []

    def record(
        self,
        value=None,
        flag=False,
        shape=(1, 1),
        sizes: Sequence[int] | None = None,
        either: float | list[float] = 1.0,
    ):
        self.calls.append({"value": value, "shape": shape, "sizes": sizes})
        basis = at.basis("finite", size=2)
        return 2 * at.identity([basis] * 2), at.outer([at.function(np.ones(2), basis)] * 2)

    @at.hookimpl
    def adaptens_problems(self):
        return {"record": self.record}


@pytest.fixture
def guest(monkeypatch):
    monkeypatch.setattr(at._registry, "_registry", None)
    at.register(plugin := Guest())
    return plugin


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, guest):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["solve", *words]), *capsys.readouterr())


NUMBERS = ["1,5", "-0,25", "1,05", "1,5e-3", "1,000,000", "1,000.5", "1.000,5", "1,00,000"]


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("diffusion --d 2 --f 1,5", "decimal point"),
        ("diffusion --d 2 --a 1,5", "decimal point"),
        ("parametric_diffusion --psi 0,2", "brackets"),
        *[(f"record --value {text}", "decimal point") for text in NUMBERS],
        ("record --either 1,5", "decimal point"),
        ("record --rtol 0,001", "decimal point"),
        ("record --max-memory 2,000,000", "no separators"),
        ("record --rtol 1d-6", "write 1e-6"),
        ("record --value 1.5D0", "write 1.5e0"),
        ("record --flag no", "true or false"),
    ],
)
def test_a_value_that_would_be_misread(run, guest, words, remedy):
    status, out, err = run(*words.split())
    assert (status, out, guest.calls, err.count("\n")) == (2, "", [], 1)
    assert "{}: {} ".format(*words.split()[-2:]) in err
    assert remedy in err


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("value", "[1,5]", [1, 5]),
        ("value", "(1,5)", (1, 5)),
        ("value", "1, 5", (1, 5)),
        ("value", "0.25,0.5", (0.25, 0.5)),
        ("value", "0.125,5", (0.125, 5)),
        ("value", "1,2,3", (1, 2, 3)),
        ("value", "1,-5", (1, -5)),
        ("value", "2d3", "2d3"),
        ("value", "'1,5'", "1,5"),
        ("value", "['#']", ["#"]),
        ("shape", "3,4", (3, 4)),
        ("sizes", "3,4", (3, 4)),
    ],
)
def test_values_that_are_clear(run, guest, name, text, value):
    assert run("record", f"--{name}", text, "--spectral-bounds", "1,3")[0] == 0
    assert guest.calls[0][name] == value


def test_no_part_of_a_value_is_a_comment(run, guest):
    run("record", "--value", "1#5")
    assert guest.calls[0]["value"] == "1#5"


def test_a_string_among_the_spectral_bounds_is_shown(run):
    status, _, err = run("record", "--spectral-bounds", "1d-6,3")
    assert (status, "1d-6" in err) == (2, True)


def test_pgf_without_latex_fails_before_solving(run, guest, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, out, err = run("record", "--plot", "x.pgf")
    assert (status, out, guest.calls, err.count("\n")) == (2, "", [], 1)
    assert "--plot" in err
    assert "latex" in err
    assert not list(tmp_path.iterdir())


def test_pgf_with_a_colour_bar(run, monkeypatch, tmp_path):
    from matplotlib.backends.backend_pgf import RendererPgf

    monkeypatch.setattr(RendererPgf, "get_text_width_height_descent", lambda *_, **__: (9, 9, 1))
    assert run("volterra", "--d", "3", "--rtol", "1e-2", "--plot", "x.pgf")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["x.pgf"]


@pytest.mark.parametrize("stage", ["plot", "savefig"])
def test_a_picture_that_fails_after_the_solve(run, guest, monkeypatch, tmp_path, stage):
    owner = at.Solution if stage == "plot" else matplotlib.figure.Figure
    usual = getattr(owner, stage)

    def failing(*given, **options):
        if guest.calls:
            raise RuntimeError("no such font\nand a long log")
        return usual(*given, **options)

    monkeypatch.setattr(owner, stage, failing)
    status, out, err = run("record", "--plot", "x.png", "--out", "u.npz")
    assert (status, "converged" in out) == (2, True)
    assert err == "adaptens: error: --plot could not write x.png: RuntimeError: no such font\n"
    assert [path.name for path in tmp_path.iterdir()] == ["u.npz"]
