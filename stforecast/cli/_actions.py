"""From a command's options to the module that runs it."""

import inspect
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from stforecast.cli import _inputs, _output
from stforecast.cli._options import model_settings, one_model
from stforecast.common import check_positive, check_share

# The options that shared code reads. They are None for a command that does not have them.
_SHARED_OPTIONS = (
    *inspect.signature(one_model).parameters,
    *inspect.signature(model_settings).parameters,
    *("coverage", "report", "plot", "save", "threshold", "cluster"),
)
_OUTPUT_MAY_BE_A_REPORT = ("compare", "shift")


def run(command: str, options: dict[str, Any]) -> None:
    """Check the options, read the files, and call ``run`` of the module named like the command."""
    args = SimpleNamespace(**dict.fromkeys(_SHARED_OPTIONS))
    for name, value in options.items():
        # Typer's versions differ in what they give for a repeatable option that is absent.
        setattr(args, name, None if value in ([], ()) else value)
    check_positive("--max-time", args.max_time, optional=True)
    check_positive("--lr", args.lr, optional=True)
    if args.coverage is not None:
        check_share("--coverage", args.coverage)
    if args.cluster is not None:
        import_module("stforecast.cli._on_cluster").run(command, args)
        return
    _output.check_targets(args, reports=command in _OUTPUT_MAY_BE_A_REPORT)
    y = _inputs.read(args)
    # Only that module is imported, so that a command which needs no torch starts quickly.
    import_module(f"stforecast.cli._{command}").run(y, args)
