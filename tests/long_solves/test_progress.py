"""The bar, the notice about compiling, and the log."""

import logging
import os
import re
import sys
import types
from contextlib import suppress

import numba
import pytest
from many_cases import Sabotaged
from solve_cases import Chain, output_of, start_script

import adaptens as at
from adaptens._driver.progress import Progress, Standing
from adaptens._interfaces.solution import Step

SCRIPT = """
    import adaptens as at
    from solve_cases import coupled

    at.solve(*coupled())
    print("end of the default", file=__import__("sys").stderr, flush=True)
    at.solve(*coupled(), progress=False)
"""


def test_a_bar_at_a_terminal():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = start_script(SCRIPT, stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # which is how a terminal ends
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert output_of(process)[0] == ""
    bar, rest = shown.decode().split("end of the default")
    assert not rest.strip()
    frames = re.findall(r"(\d+)%.*?bound ([^ ,]+) .*?rank \d+, support \d+", bar)
    done, bounds = zip(*((int(a), float(b)) for a, b in frames), strict=True)
    assert (done[0], done[-1]) == (0, 100)
    assert len(set(done)) > 4
    assert list(bounds) == sorted(bounds, reverse=True)


def test_the_bar_moves_after_a_first_step_without_a_bound():
    bar = types.SimpleNamespace(n=None, set_description_str=lambda text: None)
    progress, shown = Progress(bar, None), []
    for number, bound in enumerate([float("inf"), 1.0, 1e-2, 1e-4], 1):
        progress.show(number, Step(bound, 1.0, 1, 1, 0.0, 0.0, 1), Standing(1e-4, is_done=False))
        shown.append(bar.n)
    assert shown == pytest.approx([0, 0, 50, 100])


def test_silence_in_a_pipe():
    assert output_of(start_script(SCRIPT)) == ("", "end of the default\n")


def test_a_bar_on_request_and_in_a_notebook(capsys, monkeypatch):
    at.solve(*Chain(2).problem, progress=True)
    assert "100%" in capsys.readouterr().err
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    at.solve(*Chain(2).problem)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("stream", [None, object()])
def test_no_usable_stderr(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert at.solve(*Chain(2).problem).converged


def test_compiling_is_announced_once(capsys, caplog):
    A, f = Chain(2).problem
    at.solve(A, f)
    fresh = Sabotaged(A, numba.njit(lambda x: x + 1), 1)
    with caplog.at_level(logging.INFO, "adaptens"):
        for times in (1, 0):
            at.solve(fresh, f, progress=True)
            assert capsys.readouterr().err.count("compiling") == times
    assert caplog.text.count("compiling") == 1


def test_the_log_has_every_step_and_the_outcome(caplog):
    with caplog.at_level(logging.DEBUG, "adaptens"):
        solution = at.solve(*Chain(2).problem)
    assert caplog.text.count("residual") == len(solution.history)
    assert "converged" in caplog.records[-1].getMessage()
