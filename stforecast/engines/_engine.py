"""The interface that every engine implements."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from stforecast.common import Field, Sizes, dump, read, some
from stforecast.data import Table


def within(spans: tuple[range, ...], positions: np.ndarray) -> np.ndarray:
    """Whether each position lies in one of the spans. The result has the positions' shape."""
    is_within = np.zeros(np.shape(positions), bool)
    for span in spans:
        is_within |= (positions >= span.start) & (positions < span.stop)
    return is_within


class Engine:
    """A forecasting model that works on arrays.

    A subclass defines ``fit`` and ``forecast``, lists what ``fit`` sets in ``saved``, and overrides
    ``lookback`` if it reads more than the latest row. It may define ``adapt`` to learn from new
    rows, and ``add_nodes`` to take new sensors. The other methods have defaults that suit most.

    ``AutoForecaster`` sets ``held_out``, calls ``fit``, scores the forecasts of the held-out
    positions, and calls ``finish``. If it has fitted on a sample of the nodes, ``extend`` follows.
    ``PartitionedForecaster`` calls ``move_to`` on a copy for each part of the nodes.

    Attributes
    ----------
    horizon : int
        The number of steps that it is fitted for. It is set before ``fit``.
    held_out : tuple of range
        The positions that will validate it. ``fit`` may read them as inputs, but must not learn to
        forecast them.
    seconds : float or None
        About how long ``fit`` may take, for an engine that has no such setting of its own.
    saved : tuple of Field
        The attributes that ``fit`` sets, and that a model file holds.
    reads_frames : bool
        Whether it needs the covariates as the user gave them, in ``table.X``. This is for an
        engine that wraps another library's forecaster.
    """

    horizon: int
    held_out: tuple[range, ...] = ()
    seconds: float | None = None
    saved: ClassVar[tuple[Field, ...]] = ()
    reads_frames = False

    @property
    def lookback(self) -> int:
        """The number of rows that a forecast reads, the origin included."""
        return 1

    @property
    def memory(self) -> int:
        """The number of rows that the history must keep for it, to forecast and to adapt."""
        return self.lookback + 1

    def used_periods(self) -> tuple[int, ...]:
        """The seasonal periods that it forecasts with."""
        return ()

    @property
    def learns(self) -> bool:
        """Whether ``adapt`` changes its forecasts. By default, whether a subclass defines it."""
        return type(self).adapt is not Engine.adapt

    @property
    def takes_new_nodes(self) -> bool:
        """Whether ``add_nodes`` works. By default, whether a subclass defines it."""
        return type(self).add_nodes is not Engine.add_nodes

    def fit(self, table: Table) -> None:
        """Learn from the table, whose ``values`` have the shape ``(time, node, feature)``."""

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """Forecast from several origins at once.

        Parameters
        ----------
        table : Table
            The readings. It may hold some after an origin, which that forecast must not read.
        origins : array of shape (origin,)
            The positions to forecast from, in ascending order.
        n_steps : int
            The number of steps to forecast. It may differ from ``horizon``.

        Returns
        -------
        array of shape (origin, step, node, feature)
        """
        raise NotImplementedError

    def parts_by_leader(self, table: Table, origin: int, n_steps: int) -> sparse.csr_array:
        """``(step * series, node)``: what each other node adds to the forecasts from an origin.

        By default no node adds anything that the engine could name.
        """
        return sparse.csr_array((n_steps * table.values[0].size, table.values.shape[1]))

    def adapt(self, table: Table, new: range) -> None:
        """Learn from the rows at the ``new`` positions, which are the last of the table."""

    def is_due_to_learn(self, new: range) -> bool:
        """Whether it would learn on getting these rows. It may wait to learn several at once."""
        return True

    def update(self, table: Table, new: range, learn: bool) -> None:
        """Take note of the rows at the ``new`` positions, and ``adapt`` to them if ``learn``."""
        if learn:
            self.adapt(table, new)

    def revise(self, table: Table, changed: range) -> None:
        """Take note that past rows have changed. Only an engine that copies rows needs to."""

    def add_nodes(self, table: Table, count: int) -> None:
        """Make room for the last ``count`` nodes of the table, which holds their first readings."""
        raise ValueError(
            f"The nodes {some(table.schema.layout.nodes[-count:])} are new, and this model cannot "
            "take them. Drop them, or fit again."
        )

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        """Record the present state, so that an update that fails can be undone.

        Parameters
        ----------
        with_weights : bool
            Whether the update may call ``adapt`` or ``add_nodes``. The attributes that are arrays
            are then copied, since those methods may write into them. Any other attribute is
            restored only if the update replaces it, and does not change it in place.

        Returns
        -------
        callable
            Calling it puts the engine back as it is now.
        """
        attributes = dict(vars(self))
        if with_weights:
            for name, value in vars(self).items():
                if isinstance(value, np.ndarray):
                    attributes[name] = value.copy()

        def undo() -> None:
            vars(self).clear()
            vars(self).update(attributes)

        return undo

    def is_held_out(self, positions: np.ndarray) -> np.ndarray:
        """Whether each position is held out. The result has the positions' shape."""
        return within(self.held_out, positions)

    def finish(self, table: Table, seconds: float | None) -> None:
        """Learn the held-out positions too, in about that time. By default it fits again."""
        self.held_out = ()
        self.fit(table)

    def extend(self, table: Table) -> None:
        """Serve all nodes of the table, after a fit on a sample. By default it fits again."""
        self.fit(table)

    def check_movable(self) -> None:
        """Before a fit, refuse with a ``TypeError`` if ``move_to`` could not follow it."""
        if self.reads_frames:
            raise TypeError(
                "it is another library's forecaster, or stands behind a fixed normalizer, and so "
                "serves only the nodes that it was fitted on"
            )

    def move_to(self, table: Table, places: np.ndarray) -> None:
        """Serve the nodes of the table, in place of those that it has served.

        ``places`` is ``(node,)``: where each stood among those, or -1 if it is new. By default, it
        keeps nothing that it has learned of single nodes.
        """
        self.seconds = None  # so that the same table always gives the same engine
        self.extend(table)

    def state(self) -> dict[str, Any]:
        """The ``saved`` fields as plain data, by their names in the file."""
        return dump(self)

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        """Check what ``state()`` gave, and take it over.

        Parameters
        ----------
        state : dict
            The fields, by their names in the file.
        sizes : dict
            The lengths of the named axes, such as ``"node"``, which the arrays must match.
        """
        vars(self).update(read(self.saved, state, sizes))
