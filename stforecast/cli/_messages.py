"""Warnings and errors as one line each, in which the library's arguments are options."""

import re
import sys
from typing import Any

import typer

from stforecast.cli._options import READING

_NAMES = "|".join(
    [*READING, "mask_zeros", "past_covariates", "faults", "bounds", "holidays", "periods"]
)
_ASSIGNED = re.compile(rf"\b({_NAMES})=(\[[^\]]*\]|'[^']*'|[\w.]*\w)")
_NAMED = re.compile(
    rf"\b([Ss]et|with|in|or|and|out|drop|longer) ({_NAMES})(?=[.,]|$| (?:or|and|to|if|is)\b)"
)
_SWITCHES = {
    "dayfirst": "--monthfirst",
    "yearfirst": "--yearlast",
    "header": "--no-header",
    "across": "--no-across",
}
said: list[str] = []  # this run's warnings, for its report


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _assignment(match: re.Match[str]) -> str:
    name, given = match.groups()
    if given in ("True", "False"):
        return flag_of(name) if given == "True" else _SWITCHES.get(name, match[0])
    values = re.findall(r"'[^']*'|[^\s,\[\]]+", given)
    return " ".join(f"{flag_of(name)}={value}" for value in values)


def worded(message: Any) -> str:
    text = " ".join(str(message).split())
    for name, opposite in _SWITCHES.items():
        text = text.replace(f"Set {name} to true or false", f"Set --{name} or {opposite}")
    text = _NAMED.sub(lambda m: f"{m[1]} {flag_of(m[2])}", _ASSIGNED.sub(_assignment, text))
    return text.replace(
        "faults_ lists those that the model has taken in", "stforecast check shows them"
    )


def say(kind: str, message: Any) -> None:
    text = worded(message)
    if text not in said and sys.stderr is not None:
        said.append(text)
        typer.echo(f"{kind}: {text}", err=True)
