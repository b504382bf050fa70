import json
import os
import signal
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

import adaptens as at
from adaptens._cli import main, solving
from adaptens._cli.arguments import literal

VOLTERRA = ["solve", "volterra", "--d", "3", "--rhs", "coupled"]


class Guest:
    def __init__(self):
        self.calls = []

    def diagonal(self, size, shift=0.0, note: str = "5%", flag=False, format=None, top_level=1):
        """2 u = 1 at each point."""
        print("noise from a plugin")
        self.calls.append((size, shift, note, flag, format, top_level))
        if not size:
            raise ZeroDivisionError
        basis = at.basis("finite", size=size)
        return 2 * at.identity([basis]), at.outer([at.function(np.ones(size), basis)])

    def anything(self, **options):
        self.calls.append(options)
        return self.diagonal(4)

    @at.hookimpl
    def adaptens_problems(self):
        return {"diagonal": self.diagonal, "anything": self.anything}


@pytest.fixture
def guest(monkeypatch):
    monkeypatch.setattr(at._registry, "_registry", None)
    at.register(plugin := Guest())
    return plugin


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(words), *capsys.readouterr())


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_reports_saves_and_shows(run):
    status, out, _ = run(*VOLTERRA, "--atol", "1e-4", "--format", "tt", "--json", "--out", "u")
    report, saved = strict(out), at.load("u")
    expected = at.solve(*at.problem("volterra", d=3, rhs="coupled"), atol=1e-4, format="tt")
    assert status == 0
    assert report["error_bound"] == saved.error_bound == expected.error_bound <= 1e-4
    assert report["converged"] is report["guaranteed"] is True
    assert report["ranks"] == list(expected.u.ranks)
    assert report["support"] == sum(len(expected.u.support(mode)) for mode in range(3))
    assert report["steps"] == len(expected.history)
    assert report["operations"] == saved.history[-1].operations > 0
    shown = strict(run("show", "u", "--json")[1])
    for key, value in shown.items():
        assert value == (pytest.approx(report[key]) if "norm" in key else report[key])
    table = dict(line.split("  ", 1) for line in run("show", "u")[1].splitlines())
    assert saved.error_bound <= float(table["error bound"]) <= 1.01 * saved.error_bound


def test_a_norm_beyond_the_floats_is_null(run):
    u = at.from_tt_cores([np.full((1, 2, 1), 1e200)] * 2)
    u.save("u")
    report = strict(run("show", "u", "--json")[1])
    assert (report["kind"], report["norm"]) == ("tensor", None)
    assert report["log_norm"] == pytest.approx(np.log(2) + 400 * np.log(10))


def test_a_missed_tolerance_is_status_1_and_is_saved(run):
    status, out, err = run(*VOLTERRA, "--atol", "1e-9", "--maxiter", "2", "--json", "--out", "u")
    assert status == 1
    assert strict(out)["converged"] is at.load("u").converged is False
    assert "not reached" in err


def test_options_of_a_third_partys_problem(run, guest):
    words = "--size 4 --shift -1e-3 --note 007 --flag --problem-format none --top-level (1,2)"
    status, out, err = run("solve", "diagonal", *words.split(), "--format", "tt", "--json")
    assert guest.calls == [(4, -1e-3, "007", True, None, (1, 2))]
    assert (status, strict(out)["format"], err) == (0, "tt", "noise from a plugin\n")
    assert strict(out)["norm"] == pytest.approx(1, rel=1e-6)
    assert run("solve", "anything", "--some-thing", "[true]", "--lambda=2")[0] == 0
    assert guest.calls[1] == {"some_thing": [True], "lambda": 2}


def test_the_solvers_options_arrive(run, guest, monkeypatch):
    seen = {}
    monkeypatch.setattr(solving, "solve", lambda *pair, **kw: seen.update(kw) or at.solve(*pair))
    words = (
        "--rtol 1e-3 --atol none --method richardson --coarsener binning --maxiter 9 --max-rank 8 "
        "--max-seconds 7.5 --max-memory 2e9 --threads 2 --checkpoint c --no-progress "
        "--spectral-bounds 1,3"
    )
    assert run("solve", "anything", *words.split())[0] == 0
    assert seen == {
        **{"rtol": 1e-3, "method": "richardson", "coarsener": "binning", "maxiter": 9},
        **{"max_rank": 8, "max_seconds": 7.5, "max_memory": 2e9, "threads": 2},
        **{"checkpoint": "c", "progress": False, "spectral_bounds": (1, 3)},
    }
    monkeypatch.setattr(solving, "solve", at.solve)
    assert run("solve", "anything", *words.split())[0] in (0, 1)


def test_help_lists_the_problems_options(run, guest):
    assert "diagonal" in run("solve", "--help")[1]
    status, out, _ = run("solve", "diagonal", "--help")
    assert status == 0
    assert all(text in out for text in ["2 u = 1", "--size", "'5%'", "--top-level", "--atol"])
    assert not guest.calls


@pytest.mark.parametrize(
    ("text", "value"),
    [("None", None), ("3", 3), ("1e3", 1e3), ("inf", np.inf), ("a b", "a b"), ("'3'", "3")],
)
def test_literals(text, value):
    assert repr(literal(text)) == repr(value)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give a command"),
        ("dissolve", "invalid choice"),
        ("solve", "volterra"),
        ("solve volta", "known names are"),
        ("solve volterra --d 0", "d must be"),
        ("solve volterra --d many", "d must be"),
        ("solve volterra --d 2 --atol -1e-3", "atol must be positive"),
        ("solve volterra --d 2 --atol small", "atol must be a number"),
        ("solve volterra --d 2 --ato 1e-3", "--ato"),
        ("solve volterra --d 2 --format cp", "unknown format"),
        ("solve diagonal", "size"),
        ("solve anything --out missing/u", "does not exist"),
        ("solve anything --checkpoint missing/u", "does not exist"),
        ("solve anything --out .", "is a folder"),
        ("solve anything --plot missing/u.png", "does not exist"),
        ("solve anything --plot u.doc", "cannot write .doc"),
        ("solve anything --plot u --out u", "overwrite"),
        ("show missing", "does not exist"),
        ("show text", "not an adaptens file"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, guest, tmp_path, words, message):
    (tmp_path / "text").write_text("hello")
    status, out, err = run(*words.split())
    assert (status, out, guest.calls) == (2, "", [])
    assert message in err
    assert err.count("\n") == 1


def test_a_factorys_own_exception(run, guest):
    status, _, err = run("solve", "diagonal", "--size", "0")
    assert status == 2
    assert "ZeroDivisionError" in err


def test_plot(run, tmp_path):
    assert run(*VOLTERRA, "--atol", "1e-2", "--plot", "picture")[0] == 0
    assert (tmp_path / "picture").read_bytes().startswith(b"\x89PNG")


def test_plot_without_the_extra_fails_before_solving(run, guest, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, _, err = run("solve", "anything", "--plot", "u.png")
    assert (status, guest.calls) == (2, [])
    assert "adaptens[plot]" in err


def test_a_failed_save_still_reports(run, guest, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    status, out, err = run("solve", "anything", "--out", "u", "--json")
    assert (status, strict(out)["converged"]) == (2, True)
    assert "No space left" in err


def test_plugins_and_version(run):
    version = metadata.version("adaptens")
    assert f"adaptens_formats (adaptens {version})\n  format:    ht, tt" in run("plugins")[1]
    assert run("--version")[:2] == (0, f"adaptens {version}\n")


def test_ctrl_c_before_any_iterate(run, guest, monkeypatch):
    def interrupted(*pair, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(solving, "solve", interrupted)
    assert run("solve", "anything", "--out", "u", "--json")[:2] == (130, "")
    assert not os.listdir()


INTERRUPTED = f"""
import functools, signal, sys
from adaptens._cli import main, solving

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupt = lambda step: step.error_bound < 0.1 and signal.raise_signal({signal.SIGINT:d})
solving.solve = functools.partial(solving.solve, callback=interrupt)
sys.exit(main())
"""


def test_ctrl_c_reports_and_saves_the_best_iterate(tmp_path):
    words = [*VOLTERRA, "--atol", "1e-10", "--json", "--out", tmp_path / "u"]
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED, *words], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 130, done.stderr
    assert "Traceback" not in done.stderr
    assert 1e-10 < strict(done.stdout)["error_bound"] == at.load(tmp_path / "u").error_bound < 0.1
