"""The command line. Commands import the library when they run, so that ``--help`` is quick."""

import sys
import warnings

from stforecast.cli._commands import app
from stforecast.cli._messages import said, say

# What bad input raises. Anything else is a fault of ours, and keeps its traceback.
_EXPECTED = (OSError, ValueError, TypeError, ImportError, MemoryError, FloatingPointError)


def main(args: list[str] | None = None) -> None:
    args = sys.argv[1:] if args is None else args
    said.clear()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            code = app(args or ["--help"], prog_name="stforecast", standalone_mode=False)
        except _EXPECTED as error:
            say("error", error)
            code = 1
        except Exception as error:
            if not hasattr(error, "format_message"):  # typer does not export its usage errors
                raise
            say("error", f"{error.format_message()} See --help.")
            code = 2
    sys.exit(code or 0)
