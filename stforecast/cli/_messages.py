"""Warnings and errors as one line each, in which the library's arguments are options."""

import re
import sys
from typing import Any

import typer

from stforecast.cli._options import READING

# The library's arguments that an option sets: under the same name, and under another.
_SAME_NAME = (
    *READING,
    *("mask_zeros", "past_covariates", "faults", "bounds", "holidays", "periods", "period"),
    *("horizon", "start", "max_time", "loss", "lr", "device", "trust"),
)
_OTHER_NAME = {"window_length": "--window", "kind": "--graph-kind"}
_NAMES = "|".join([*_SAME_NAME, *_OTHER_NAME])
# An argument with a value, as in "freq='h'".
_ASSIGNED = re.compile(rf"(?<![\w-])({_NAMES})=(\[[^\]]*\]|'[^']*'|[\w.]*\w)")
# An argument that advice names, as in "Set freq." Many are plain words too, so the words around it
# have to fit.
_BEFORE = "[Ss]et|with|in|or|and|out|drop|longer|shorter|[Ll]ower"
_NAMED = re.compile(rf"\b({_BEFORE}) ({_NAMES})(?=[.,]|$| \(| (?:or|and|to|if|is|may)\b)")
_SWITCHES = {
    "dayfirst": "--monthfirst",
    "yearfirst": "--yearlast",
    "header": "--no-header",
    "across": "--no-across",
}
said: list[str] = []  # this run's warnings, for its report


def flag_of(name: str) -> str:
    return _OTHER_NAME.get(name, "--" + name.replace("_", "-"))


def _assignment(match: re.Match[str]) -> str:
    name, given = match.groups()
    if given in ("True", "False"):
        return flag_of(name) if given == "True" else _SWITCHES.get(name, match[0])
    values = re.findall(r"'[^']*'|[^\s,\[\]]+", given)
    return " ".join(f"{flag_of(name)}={value}" for value in values)


def worded(message: Any) -> str:
    """The message on one line, with options in place of the library's arguments."""
    text = " ".join(str(message).split())
    for name, opposite in _SWITCHES.items():
        text = text.replace(f"Set {name} to true or false", f"Set --{name} or {opposite}")
    text = text.replace(
        "node, time, value and covariates", "--node, --time, --value and --covariates"
    )
    text = _NAMED.sub(lambda m: f"{m[1]} {flag_of(m[2])}", _ASSIGNED.sub(_assignment, text))
    text = text.replace(" revise can fill the gap.", "")  # no command does that
    text = text.replace("A longer fh covers", "A longer --horizon covers")
    return text.replace(
        "faults_ lists those that the model has taken in", "stforecast check shows them"
    )


def say(kind: str, message: Any) -> None:
    text = worded(message)
    if text not in said and sys.stderr is not None:
        said.append(text)
        typer.echo(f"{kind}: {text}", err=True)
