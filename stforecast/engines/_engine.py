"""What a model on arrays provides."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from stforecast.common import ERROR_CODES, Field, Sizes, dump, read, some
from stforecast.data import Table


def within(spans: tuple[range, ...], positions: np.ndarray) -> np.ndarray:
    inside = np.zeros(np.shape(positions), bool)
    for span in spans:
        inside |= (positions >= span.start) & (positions < span.stop)
    return inside


def first_readings(table: Table, count: int) -> Table:
    """A row with the first reading of each of the last ``count`` nodes, error codes aside.

    What an engine learns of a new node when it arrives must rest on no more than this. Otherwise
    it would depend on how many rows happened to come with the first.
    """
    new = table.of_nodes(slice(-count, None))
    is_unusable = np.isnan(new.values) | np.isin(new.values, ERROR_CODES)
    first = is_unusable.argmin(0)[None]
    return replace(new, values=np.take_along_axis(new.values, first, axis=0), covariates=None)


class Engine:
    """A model on arrays. A subclass defines ``fit``, ``forecast``, ``lookback`` and ``saved``.

    Attributes
    ----------
    horizon : int
        The steps that it is fitted for. It is set before ``fit``.
    held_out : tuple of range
        Positions that ``fit`` may read, but must not learn to forecast. They will validate it.
    seconds : float or None
        About how long ``fit`` may take, for an engine that has no such setting of its own.
    lookback : int
        The steps that a forecast reads, the origin included.
    saved : tuple of Field
        The attributes that ``fit`` sets.
    learns : bool
        ``adapt`` changes what it would forecast from an earlier origin.
    takes_new_nodes : bool
        ``add_nodes`` works.
    """

    horizon: int
    held_out: tuple[range, ...] = ()
    seconds: float | None = None
    saved: ClassVar[tuple[Field, ...]] = ()
    reads_frames = False  # another library's forecaster, which needs the covariates as they came

    @property
    def lookback(self) -> int:
        return 1

    @property
    def memory(self) -> int:
        """The steps that must be remembered for it, to forecast and to adapt."""
        return self.lookback + 1

    def used_periods(self) -> tuple[int, ...]:
        """The seasonal periods that it forecasts with."""
        return ()

    @property
    def learns(self) -> bool:
        return type(self).adapt is not Engine.adapt

    @property
    def takes_new_nodes(self) -> bool:
        return type(self).add_nodes is not Engine.add_nodes

    def fit(self, table: Table) -> None:
        """Learn from the whole table."""

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """``(origin, n_steps, node, feature)`` from these ascending positions.

        It must read no value after an origin, though the table may hold some.
        """
        raise NotImplementedError

    def adapt(self, table: Table, new: range) -> None:
        """Learn from the ``new`` positions, which end the table."""

    def update(self, table: Table, new: range, learn: bool) -> None:
        """Called when rows have come."""
        if learn:
            self.adapt(table, new)

    def revise(self, table: Table, changed: range) -> None:
        """Called when past rows have changed, for an engine that keeps a copy of them."""

    def add_nodes(self, table: Table, count: int) -> None:
        """Make room for the last ``count`` nodes of the table, which holds their first values."""
        raise ValueError(
            f"The nodes {some(table.schema.layout.nodes[-count:])} are new, and this model cannot "
            "take them. Drop them, or fit again."
        )

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        """A function that puts the engine back as it is now, for an update that is refused.

        Without ``with_weights``, it will neither learn nor take new nodes until then. Its
        arrays are copied, since it may write into them. Other attributes must be replaced whole.
        """
        saved = dict(vars(self))
        if with_weights:
            arrays = (name for name, value in saved.items() if isinstance(value, np.ndarray))
            saved |= {name: saved[name].copy() for name in arrays}

        def restore() -> None:
            vars(self).clear()
            vars(self).update(saved)

        return restore

    def is_held_out(self, positions: np.ndarray) -> np.ndarray:
        return within(self.held_out, positions)

    def finish(self, table: Table, seconds: float | None) -> None:
        """Learn the held-out positions too, within about that time."""
        self.held_out = ()
        self.fit(table)

    def extend(self, table: Table) -> None:
        """Serve all nodes of this table, having been fitted on a sample of them."""
        self.fit(table)

    def state(self) -> dict[str, Any]:
        """What is saved, as plain data."""
        return dump(self)

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        """Take over a saved state, which is checked first."""
        self.__dict__.update(read(self.saved, state, sizes))
