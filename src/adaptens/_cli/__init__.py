"""The command line. docs/command-line.md describes it."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import metadata
from typing import Any

from .. import _files, _registry
from .._errors import AdaptensError
from . import reports, solving
from .arguments import Parser, Status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("ignore", DeprecationWarning)  # these are for developers
            status = solving.run(words[1:]) if words[:1] == ["solve"] else _run(words)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has left, and Python would flush once more at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Status.BROKEN_PIPE
    except (AdaptensError, OSError) as error:
        reports.tell(f"error: {error}")
        return Status.BAD_INPUT
    except KeyboardInterrupt:
        reports.tell("interrupted")
        return Status.INTERRUPTED
    return status


def _run(words: list[str]) -> Status:
    parser = Parser("adaptens", "Adaptive low-rank solution of A u = f, with an error bound.")
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands.add_parser("solve", help="solve a registered problem")
    show = commands.add_parser("show", help="summarise a saved solution or tensor")
    show.add_argument("file", metavar="FILE")
    listing = commands.add_parser("plugins", help="list the plugins and what they offer")
    for command in (show, listing):
        command.add_argument("--json", action="store_true", help="print JSON")
    given = parser.parse_args(words)

    if given.version:
        print("adaptens", metadata.version("adaptens"))
    elif given.command == "show":
        with redirect_stdout(sys.stderr):  # a plugin may print
            loaded = _files.load(given.file)
        reports.print_summary(reports.summary(loaded), given.json)
    elif given.command == "plugins":
        with redirect_stdout(sys.stderr):
            plugins = _registry.plugins()
        reports.print_plugins(plugins, given.json)
    else:
        parser.error("give a command: solve, show or plugins")
    return Status.SUCCESS


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    reports.tell(f"warning: {message}")
