"""The Python blocks of each page run as one script, and so do its `adaptens` commands."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:    |\$ )adaptens ((?:solve|show|plugins)\b.*)$", re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def run_page(text, folder):
    script = folder / "page.py"
    script.write_text("\n".join(BLOCK.findall(text)))
    return subprocess.run(
        [sys.executable, str(script)],
        cwd=folder,
        env={**os.environ, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path):
    result = run_page(page.read_text(), tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if COMMAND.search(page.read_text())], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run(page, tmp_path):
    for arguments in COMMAND.findall(page.read_text()):
        command = [sys.executable, "-m", "adaptens", *shlex.split(arguments, comments=True)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert result.returncode == 0, result.stderr


def test_a_broken_block_is_seen(tmp_path):
    assert run_page(
        "```python\nx = 1\n```\ntext\n```python\nassert x == 2\n```\n", tmp_path
    ).returncode
