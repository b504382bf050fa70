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

# Python would read each of these as a tuple.
_NUMBER_WITH_COMMA = re.compile(
    r"""[+-]? (
        \d+ , \d+                                       # 1,5
      | [1-9]\d{0,2} (\.\d{3})+ , \d+                   # 1.000,5
      | [1-9]\d{0,2} (,\d{3})+ (\.\d*)?                 # 1,000,000.5
      | [1-9]\d? (,\d\d)+ ,\d{3} (\.\d*)?               # 1,00,000
    ) ([eE][+-]?\d+)?""",
    re.VERBOSE,
)
_FORTRAN_NUMBER = re.compile(
    r"[+-]?(\d+[dD][+-]|(\d+\.\d*|\.\d+)[dD][+-]?)\d+"
)  # 2d3 may be a name
_SEQUENCE_TYPE = re.compile(r"(?i)\b(tuple|list|sequence|iterable|collection|(nd)?array)\b")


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
    parsers: list[Callable[[str], Any]] = [int, float, json.loads]
    if not re.match(r"[^'\"]*#", text):  # Python would drop the rest as a comment
        parsers.append(ast.literal_eval)
    for parse in parsers:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return parse(text)
    return text


def unambiguous_literal(text: str) -> Any:
    """`literal`, unless the text looks like a number that it would read as something else."""
    word = text.strip()
    if _NUMBER_WITH_COMMA.fullmatch(word):
        raise argparse.ArgumentTypeError(
            f"{word} is ambiguous: write a number with a decimal point and no separators, such as "
            "1.5, or a list in brackets, such as [1,5]"
        )
    if _FORTRAN_NUMBER.fullmatch(word):
        usual = word.lower().replace("d", "e")
        raise argparse.ArgumentTypeError(f"{word} is not a number here: write {usual}")
    return literal(text)


def pair(text: str) -> Any:
    """Two numbers, so a comma is never a decimal one. Each may be `inf`."""
    value = literal(text)
    if isinstance(value, str):
        value = tuple(literal(part) for part in value.strip("[]() ").split(","))
        if len(value) != 2 or any(isinstance(part, str) for part in value):
            raise argparse.ArgumentTypeError(f"{text} is not two numbers: write them like 1e-6,2.5")
    return value


def _switch(text: str) -> Any:
    """Any string counts as true, so these would switch the option on."""
    if text.lower() in ("no", "n", "off"):
        raise argparse.ArgumentTypeError(f"{text} is not a truth value: write true or false")
    return unambiguous_literal(text)


def _reader(parameter: inspect.Parameter) -> Callable[[str], Any]:
    """What a value may look like follows from the keyword's annotation and its default."""
    annotation, default = parameter.annotation, parameter.default
    if annotation in (str, "str"):
        return str
    if isinstance(default, bool):
        return _switch
    outermost = str(annotation)
    if "Optional[" in outermost or "Union[" in outermost:
        outermost = outermost.partition("[")[2][:-1]
    count = 1
    while count:
        outermost, count = re.subn(r"\[[^][]*\]", "", outermost)
    takes_number = re.search(r"\b(float|int|complex|Real|Number)\b", outermost)
    takes_sequence = _SEQUENCE_TYPE.search(outermost) or isinstance(default, tuple | list)
    return literal if takes_sequence and not takes_number else unambiguous_literal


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
            "type": _reader(parameter),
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
