"""Forecasts for sensor networks whose data drifts."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

# The packages whose public names are also names of ``stforecast`` itself.
_EXPORTING = ("normalizers", "forecasters", "compose", "tuning", "faults", "persistence", "export")
_OTHERS = (
    "data",
    "datasets",
    "distributed",
    "engines",
    "evaluation",
    "graph",
    "nn",
    "plotting",
    "readers",
)

if TYPE_CHECKING:
    # Editors and type checkers see these imports, and not ``__getattr__``. So they know each name's
    # type, and a misspelt name is an error.
    from stforecast import compose as compose
    from stforecast import data as data
    from stforecast import datasets as datasets
    from stforecast import distributed as distributed
    from stforecast import engines as engines
    from stforecast import evaluation as evaluation
    from stforecast import export as export
    from stforecast import faults as faults
    from stforecast import forecasters as forecasters
    from stforecast import graph as graph
    from stforecast import nn as nn
    from stforecast import normalizers as normalizers
    from stforecast import persistence as persistence
    from stforecast import plotting as plotting
    from stforecast import readers as readers
    from stforecast import tuning as tuning
    from stforecast.compose import *  # noqa: F403
    from stforecast.export import *  # noqa: F403
    from stforecast.faults import *  # noqa: F403
    from stforecast.forecasters import *  # noqa: F403
    from stforecast.normalizers import *  # noqa: F403
    from stforecast.persistence import *  # noqa: F403
    from stforecast.tuning import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Importing torch and sktime takes seconds, so names load on first use."""
        if name in _EXPORTING or name in _OTHERS:
            return import_module(f"{__name__}.{name}")
        # ``from stforecast import cli`` asks here first, and ``--help`` must stay quick.
        may_be_exported = not name.startswith("_") and name != "cli"
        if may_be_exported or name == "__all__":
            _import_exports()
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *_EXPORTING, *_OTHERS, "__version__"})

    def _import_exports() -> None:
        packages = [import_module(f"{__name__}.{name}") for name in _EXPORTING]
        exports = {name: getattr(each, name) for each in packages for name in each.__all__}
        globals().update(exports, __all__=sorted(exports))
