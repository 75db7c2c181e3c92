"""The effects of named days, which are taken out of the readings and put back into the forecasts.

An engine thus sees a match day as an ordinary day, and each public holiday as the usual holiday. An
effect is added to ``asinh(reading / unit)``. With a small unit that multiplies the reading, as
suits counts and flows. A series with negative readings has a large unit, so its effect is a shift.

A forecast may already hold a part of an event, as when the crowds of New Year's Eve raise that of
the hour after midnight. To multiply that part too would count the event twice. So an effect is
taken of no more than the series has read at that time of day in the last week.

``_event_fit`` estimates the effects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Event, Schema, Table
from stforecast.engines._stats import cycles_to_reach

OFFSETS = (0, -1, 1, -2, 2)  # days from an event, which reach over a bridge day or a weekend
_MOST_SLOTS = 24  # of a day; an effect by the minute would be mostly noise
_DAYS_OF_WEEK = 7
_FIRST_WEEKEND_DAY = 5  # Saturday
_LARGEST_EFFECT = 50  # far beyond any real one; the hyperbolic sine of a larger one may overflow


def n_slots_of(schema: Schema) -> int:
    """The number of parts of a day that get an effect of their own."""
    return min(max(schema.grid.steps_per_day, 1), _MOST_SLOTS)


def event_lookback(schema: Schema) -> int:
    """The rows up to an origin that ``EventEffects.added`` reads."""
    return _DAYS_OF_WEEK * schema.grid.day_length


def days_and_slots(schema: Schema, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Both ``(position,)``: each position's local day since 1970, and its part of that day."""
    calendar, positions = schema.calendar(start, stop), np.arange(start, stop)
    # The tiny term keeps a full hour from being rounded into the hour before.
    slots = (calendar.time_of_day(positions) + 1e-9) * n_slots_of(schema)
    return calendar.day(positions), slots.astype(np.int64)


def is_weekend(days: np.ndarray) -> np.ndarray:
    """For days since 1970, which began on a Thursday."""
    return (days + 3) % 7 >= _FIRST_WEEKEND_DAY


def days_beside(event: Event, offset: int, events: tuple[Event, ...]) -> np.ndarray:
    """The days so far from an event. Beside it, its own days and other holidays do not count."""
    if offset == 0:
        return event.days
    taken = [event.days] + [other.days for other in events if other.is_public and event.is_public]
    return np.setdiff1d(event.days + offset, np.concatenate(taken))


@dataclass(frozen=True, eq=False)
class EventEffects:
    """What each event does to each series.

    Attributes
    ----------
    events : tuple of Event
    terms : integer array of shape (term, 3)
        A term is an event's place, an offset in days, and whether it is for weekend days.
    effects : array of shape (term, slot, node, feature)
    unit : array of shape (node, feature)
    is_signed : boolean array of shape (node, feature)
        The series with negative readings. No effect takes another one below zero.
    is_whole : boolean array of shape (node, feature)
        The series of whole numbers, which stay whole when an effect is taken out.
    """

    events: tuple[Event, ...]
    terms: np.ndarray
    effects: np.ndarray
    unit: np.ndarray
    is_signed: np.ndarray
    is_whole: np.ndarray

    saved = (
        Field("events", Event, many=True),
        Field("terms", shape=("term", 3), dtype="i"),
        Field("effects", shape=("term", None, "node", "feature")),
        Field("unit", shape=("node", "feature")),
        Field("is_signed", shape=("node", "feature"), dtype="b"),
        Field("is_whole", shape=("node", "feature"), dtype="b"),
    )

    def check(self) -> None:
        places, offsets, _ = self.terms.T
        is_known = (places >= 0) & (places < len(self.events)) & np.isin(offsets, OFFSETS)
        ensure(is_known.all(), "an effect belongs to no event")
        is_in_range = (self.unit > 0).all() and (np.abs(self.effects) <= _LARGEST_EFFECT).all()
        ensure(is_in_range, "an event's effect is out of range")

    def removed(self, table: Table) -> Table:
        """The table as it would be without the effects."""
        rows, effects = self._at(table.schema, table.start, table.stop)
        if len(rows) == 0:
            return table
        values = table.values.copy()
        readings = values[rows]
        plain = self._moved(readings, -effects)
        values[rows] = np.where(self.is_whole & (readings % 1 == 0), np.rint(plain), plain)
        return replace(table, values=values)

    def added(self, forecasts: np.ndarray, table: Table, origins: np.ndarray) -> np.ndarray:
        """The forecasts ``(origin, step, node, feature)`` with the effects.

        ``table`` holds the readings without them.
        """
        schema, first, n_steps = table.schema, int(origins[0]) + 1, forecasts.shape[1]
        rows, effects = self._at(schema, first, int(origins[-1]) + 1 + n_steps)
        if len(rows) == 0:
            return forecasts
        targets = origins[:, None] + 1 + np.arange(n_steps) - first
        is_affected = np.isin(targets, rows)
        of_targets = effects[np.searchsorted(rows, targets[is_affected])]
        forecasts = forecasts.copy()
        plain = forecasts[is_affected]
        of_origin, of_step = np.nonzero(is_affected)
        highest = _highest_of_last_week(table, origins[of_origin], of_step + 1)
        excess = np.where(of_targets > 0, plain - np.fmin(plain, highest), 0)
        forecasts[is_affected] = self._moved(plain - excess, of_targets) + excess
        return forecasts

    def _moved(self, values: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Values ``(row, node, feature)`` with effects of that shape."""
        moved = self.unit * np.sinh(np.arcsinh(values / self.unit) + effects)
        is_too_low = (moved < 0) & (values >= 0) & ~self.is_signed
        moved = np.where(is_too_low, 0, moved)
        return np.where(effects == 0, values, moved)

    def _at(self, schema: Schema, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The affected rows, counted from ``start``, and their effects ``(row, node, feature)``."""
        ensure(self.effects.shape[1] == n_slots_of(schema), "the events have another time step")
        days, slots = days_and_slots(schema, start, stop)
        terms_by_day = self._terms_by_day
        affected_days = [day for day in np.unique(days).tolist() if day in terms_by_day]
        rows = np.flatnonzero(np.isin(days, affected_days))
        effects = np.zeros((len(rows), *self.unit.shape), np.float32)
        for day in affected_days:
            is_of_day = days[rows] == day
            effects[is_of_day] = self.effects[terms_by_day[day]].sum(axis=0)[slots[rows[is_of_day]]]
        return rows, effects

    @cached_property
    def _terms_by_day(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for term, (place, offset, on_weekend) in enumerate(self.terms.tolist()):
            days = days_beside(self.events[place], offset, self.events)
            for day in days[is_weekend(days) == on_weekend].tolist():
                found.setdefault(day, []).append(term)
        return found

    def names_at(self, schema: Schema, positions: np.ndarray) -> list[str]:
        """The events that fall on these ascending positions, or that have an effect there."""
        first = int(positions[0])
        days = np.unique(
            days_and_slots(schema, first, int(positions[-1]) + 1)[0][positions - first]
        )
        terms = [term for day in days.tolist() for term in self._terms_by_day.get(day, ())]
        with_effect = self.terms[terms, 0]
        names = [
            event.name
            for place, event in enumerate(self.events)
            if place in with_effect or np.isin(days, event.days).any()
        ]
        return list(dict.fromkeys(names))

    def own_names_without_effect(self) -> list[str]:
        """Those of the user's events that change no forecast."""
        unused = set(range(len(self.events))) - set(self.terms[:, 0].tolist())
        return [self.events[p].name for p in sorted(unused) if not self.events[p].is_public]

    def without(self, name: str) -> Self:
        """Without the effects of the events of that name."""
        is_kept = np.array([self.events[place].name != name for place in self.terms[:, 0]], bool)
        return replace(self, terms=self.terms[is_kept], effects=self.effects[is_kept])

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, which get the median effects and unit of the others."""
        new_nodes = (0, count), (0, 0)
        medians = np.median(self.effects, axis=2, keepdims=True).repeat(count, axis=2)
        return replace(
            self,
            effects=np.concatenate([self.effects, medians], axis=2),
            unit=np.pad(self.unit, new_nodes, mode="median"),
            is_signed=np.pad(self.is_signed, new_nodes, mode="maximum"),
            is_whole=np.pad(self.is_whole, new_nodes),
        )


def _highest_of_last_week(table: Table, origins: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """``(target, node, feature)``: the highest reading at each target's time of day, or NaN.

    ``origins`` and ``steps`` are both ``(target,)``.
    """
    day = table.schema.grid.day_length
    highest = np.full((len(origins), *table.values.shape[1:]), np.nan)
    for age in range(_DAYS_OF_WEEK if day else 0):
        positions = origins + steps - day * (cycles_to_reach(steps, day) + age)
        highest = np.fmax(highest, table.take(positions))
    return highest
