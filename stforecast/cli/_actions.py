"""From a command's options to its action. Each imports only what it needs."""

import inspect
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from stforecast.cli import _inputs, _output
from stforecast.cli._options import modelling
from stforecast.common import check_positive, check_share

_UNSET = dict.fromkeys(
    [*inspect.signature(modelling).parameters, "coverage", "report", "plot", "save"]
)


def run(command: str, options: dict[str, Any]) -> None:
    args = SimpleNamespace(**_UNSET | {k: None if v in ([], ()) else v for k, v in options.items()})
    check_positive("--max-time", args.max_time, optional=True)
    if args.coverage is not None:
        check_share("--coverage", args.coverage)
    is_study = command in ("compare", "shift")
    _output.check_targets(args, reports=is_study)
    y = _inputs.read(args)
    module = import_module(f"stforecast.cli._{'studies' if is_study else command}")
    getattr(module, command if is_study else "run")(y, args)
