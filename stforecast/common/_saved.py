"""Declaring what a class saves, and checking it on the way back in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Sizes = dict[str, int]
_LARGEST_INTEGER = 2**53  # up to here, a float holds every integer exactly


class DamagedError(ValueError):
    """What a file holds is not what was declared."""


@dataclass(frozen=True)
class Field:
    """One thing that a class saves. A class lists its fields in ``saved``.

    Parameters
    ----------
    name : str
        The name in the file, which must never change.
    kind : type or tuple of types
        What a file may hold there. A dataclass with its own ``saved`` is stored field by field,
        and its ``check()``, if it has one, is called when it is loaded.
    shape : tuple
        The axes of an array, or the length of a sequence. Each is a number, ``None`` for any, or a
        name such as ``"node"``, ``"feature"`` or ``"horizon"``, which has one size in a model.
        ``"node?"`` also takes 1. An integer field with a shape is that size.
    attribute : str, optional
        The attribute, if it is not called ``name``.
    optional, many : bool
        It may be ``None``; it is a tuple of such values.
    dtype : {"f", "i", "b"}
        An array holds floats, integers or booleans.
    gaps : bool
        Floats may be NaN.
    added : bool
        Files of an earlier format lack it, and it is then read as ``None``.
    largest : int
        The size of an integer is below this.
    """

    name: str
    kind: Any = np.ndarray
    shape: tuple[str | int | None, ...] | None = None
    attribute: str | None = None
    optional: bool = False
    many: bool = False
    dtype: str = "f"
    gaps: bool = False
    added: bool = False
    largest: int = _LARGEST_INTEGER

    def dump(self, value: Any) -> Any:
        if value is None or not hasattr(self.kind, "saved"):
            return value
        return tuple(map(dump, value)) if self.many else dump(value)

    def read(self, state: Any, sizes: Sizes) -> Any:
        """This field of a stored state, checked."""
        is_there = isinstance(state, dict) and (self.name in state or self.added)
        ensure(is_there, f"{self.name} is missing")
        value = state.get(self.name)
        if value is None and (self.optional or self.added):
            return None
        if not self.many:
            return self._checked(value, sizes)
        ensure(isinstance(value, tuple | list), f"{self.name} is no sequence")
        return tuple(self._checked(item, sizes) for item in value)

    def _checked(self, value: Any, sizes: Sizes) -> Any:
        if hasattr(self.kind, "saved"):
            return rebuild(self.kind, value, sizes)
        if self.kind is float and type(value) is int:
            value = float(value)
        ensure(isinstance(value, self.kind), f"{self.name} is a {type(value).__name__}")
        if isinstance(value, np.ndarray):
            ensure(value.dtype.kind == self.dtype, f"{self.name} holds {value.dtype}")
        if isinstance(value, np.ndarray | float) and self.dtype == "f":
            wrong = np.isinf(value) if self.gaps else ~np.isfinite(value)
            ensure(not wrong.any(), f"{self.name} is not finite")
        if isinstance(value, int):
            ensure(abs(value) < self.largest or self.kind is object, f"{self.name} is too large")
        if self.shape is not None:
            shape = (value,) if isinstance(value, int) else getattr(value, "shape", None)
            self._match((len(value),) if shape is None else shape, sizes)
        return value

    def _match(self, shape: tuple[int, ...], sizes: Sizes) -> None:
        assert self.shape is not None
        fits = len(shape) == len(self.shape)
        for size, axis in zip(shape, self.shape, strict=False):
            if isinstance(axis, str) and not (axis.endswith("?") and size == 1):
                fits &= size == sizes.setdefault(axis.rstrip("?"), size)
            elif isinstance(axis, int):
                fits &= size == axis
        expected = tuple(sizes.get(str(axis).rstrip("?"), axis) for axis in self.shape)
        ensure(fits, f"{self.name} has the shape {tuple(shape)}, and the model needs {expected}")


def ensure(condition: Any, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)


def dump(owner: Any, fields: tuple[Field, ...] | None = None) -> dict[str, Any]:
    """The declared fields of an object, by their names in the file."""
    fields = owner.saved if fields is None else fields
    return {f.name: f.dump(getattr(owner, f.attribute or f.name)) for f in fields}


def read(fields: tuple[Field, ...], state: Any, sizes: Sizes) -> dict[str, Any]:
    """The checked values of a stored state, by attribute."""
    return {field.attribute or field.name: field.read(state, sizes) for field in fields}


def rebuild(kind: Any, state: Any, sizes: Sizes) -> Any:
    """The dataclass that ``dump`` took apart."""
    record = kind(**read(kind.saved, state, sizes))
    if hasattr(record, "check"):
        record.check()
    return record
