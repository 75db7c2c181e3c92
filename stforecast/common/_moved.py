"""Import paths that stay, for names that live in another package."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def forwarded(package: str, **homes: str) -> Callable[[str], Any]:
    """A module's ``__getattr__``, which imports each of these names from its home when asked."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return find
