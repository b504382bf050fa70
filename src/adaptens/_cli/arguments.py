"""Turns the words of the command line into values, and a problem's signature into options."""

from __future__ import annotations

import argparse
import ast
import inspect
import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Any, NoReturn, final

from .._errors import ArgumentError

_WORDS = {"none": None, "null": None, "true": True, "false": False}
_PREFIX = "problem:"  # of a problem's options in the namespace


@final
class Status(IntEnum):
    """Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE."""

    SUCCESS = 0
    NOT_CONVERGED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130
    BROKEN_PIPE = 141


@final
class Parser(argparse.ArgumentParser):
    """A parser that raises `ArgumentError` in place of printing its usage and exiting.

    It accepts no abbreviations, so that adding an option cannot break a command that works.
    """

    def __init__(self, prog: str, description: str | None = None, **settings: Any) -> None:
        super().__init__(prog, description=description, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ArgumentError(f"{message}; see {self.prog} --help")


def literal(text: str) -> Any:
    """A Python or JSON literal, `none` or `inf`; anything else stays a string."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    parsers: list[Callable[[str], Any]] = [int, float, json.loads, ast.literal_eval]
    for parse in parsers:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return parse(text)
    return text


def with_negatives_joined(words: Sequence[str]) -> list[str]:
    """`--shift -1e-3` as `--shift=-1e-3`, since argparse would take the value for an option."""
    joined: list[str] = []
    for word in words:
        if joined and re.match(r"-([\d.]|inf$)", word) and re.fullmatch(r"--[^=]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def add_problem_options(parser: Parser, factory: Callable[..., Any], unknown: list[str]) -> None:
    """One option for each keyword of the factory. If it takes any keyword, also the `unknown`."""
    description = inspect.cleandoc(factory.__doc__ or "").split("\n\n")[0]
    group = parser.add_argument_group("options of the problem", description or None)
    declared = inspect.signature(factory).parameters.values()
    parameters = {
        p.name: p for p in declared if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
    for rest in (p for p in declared if p.kind is p.VAR_KEYWORD):
        for word in unknown:
            name = word[2:].partition("=")[0].replace("-", "_")
            if word.startswith("--") and name and name.removeprefix("problem_") not in parameters:
                parameters[name] = rest

    for name, parameter in parameters.items():
        required = parameter.default is parameter.empty
        settings: dict[str, Any] = {
            "dest": _PREFIX + name,
            "metavar": name.upper(),
            "type": str if parameter.annotation in (str, "str") else literal,
            "default": argparse.SUPPRESS,  # the factory's own default applies
            "help": "required"
            if required
            else f"default: {parameter.default!r}".replace("%", "%%"),
        }
        if isinstance(parameter.default, bool):
            settings |= {"nargs": "?", "const": True}
        flags = dict.fromkeys([name.replace("_", "-"), name])
        try:
            group.add_argument(*(f"--{flag}" for flag in flags), **settings)
        except argparse.ArgumentError:  # solve has an option of this name
            group.add_argument(*(f"--problem-{flag}" for flag in flags), **settings)


def problem_options(given: argparse.Namespace) -> dict[str, Any]:
    """The keywords for the factory."""
    return {k.removeprefix(_PREFIX): v for k, v in vars(given).items() if k.startswith(_PREFIX)}
