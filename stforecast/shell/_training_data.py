"""From the readings as they were reported to those that an engine is fitted on."""

from dataclasses import dataclass

import numpy as np

from stforecast.common import HolidaysLike, check_memory, some
from stforecast.data import Bounds, Schema, SpecialDays, Table
from stforecast.engines import EventEffects, fit_event_effects
from stforecast.shell._notes import close_topic, note
from stforecast.shell._screen import Screen

# A fit holds at least so many bytes for each reading, beyond the user's frame: two copies in single
# precision. The real need is higher, but a fit that might succeed must not be refused.
_LEAST_BYTES_PER_READING = 8


@dataclass(frozen=True, eq=False)
class TrainingData:
    """What ``fit`` has made of the user's frames.

    Attributes
    ----------
    table : Table
        The readings without the effects of events, and with the faulty ones emptied if the model
        masks them.
    horizon : int
        The steps to fit for.
    bounds : Bounds
    screen : Screen
        It has seen all the rows, and knows their faults.
    started : float
        The ``time.monotonic()`` at which reading the frames began, which a budget counts from.
    has_all_nodes : bool
        False if the model will later be moved to nodes that the table lacks.
    """

    table: Table
    horizon: int
    bounds: Bounds
    screen: Screen
    started: float
    has_all_nodes: bool = True


def check_size(schema: Schema, n_rows: int) -> None:
    n_nodes, n_features = len(schema.layout.nodes), len(schema.layout.features)
    n_bytes = _LEAST_BYTES_PER_READING * n_rows * n_nodes * n_features
    check_memory(f"A fit on {n_rows:,} steps of {n_nodes:,} nodes", n_bytes)


def check_has_readings(table: Table) -> None:
    if np.isnan(np.fmin.reduce(table.values, axis=None)):
        raise ValueError("The data has no observed values: every cell is missing.")


def note_empty_nodes(table: Table) -> None:
    lowest = np.fmin.reduce(table.values, axis=0)  # NaN only for a series with no reading
    is_empty = np.isnan(lowest).all(axis=1)
    if is_empty.any():
        note(
            "empty",
            f"The nodes {some(table.schema.layout.nodes[is_empty])} have no data. They are masked, "
            "and their forecasts mean nothing until update brings values.",
        )


def fit_events(
    holidays: HolidaysLike | None, table: Table, reported: Table, *, tells_holidays_apart: bool
) -> EventEffects | None:
    """The effects of named days, if there are any, and if the steps are short enough.

    ``table`` holds the readings without their faults, and ``reported`` with them.
    """
    grid = table.schema.grid
    if holidays is None or not grid.has_weekdays:
        return None
    days = SpecialDays.of(holidays)
    events = days.own
    if tells_holidays_apart:
        first, last = grid.labels([table.start, table.stop - 1])
        events = days.events(first.year, last.year)
    if not events:
        return None
    effects = fit_event_effects(events, table, reported)
    if without_effect := effects.own_names_without_effect():
        note(
            "events",
            f"No clear effect was found for the events {some(without_effect)}, so their days "
            "are forecast as ordinary. An event needs past dates within the data, with "
            "ordinary weeks before and after.",
        )
    # A wrapped model that is fitted by itself gets rows without the effects, and finds none.
    close_topic("events")
    return effects
