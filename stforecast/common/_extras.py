"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}. Install stforecast with its {extra!r} extra, as in "
            f'pip install ".[{extra}]", or install {module} itself.'
        ) from error
