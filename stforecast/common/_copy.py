"""Copies that share nothing."""

import io
import pickle
from types import FunctionType
from typing import Any, TypeVar

_T = TypeVar("_T")


def independent_copy(model: _T) -> _T:
    """``deepcopy`` would share the models of each column, which sktime keeps in a DataFrame."""
    shared: list[Any] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if not isinstance(value, type | FunctionType):
                return None
            shared.append(value)  # by reference, so that lambdas and local classes work too
            return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    Pickler(buffer := io.BytesIO()).dump(model)
    return Unpickler(io.BytesIO(buffer.getvalue())).load()
