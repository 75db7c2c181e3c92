"""What a series has lately been like, and what it was at the same point of earlier cycles."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stforecast.data import NOWHERE, Table
from stforecast.engines._stats import first_known, mean, median

N_CYCLES, _N_SHORT = 8, 7
_LEAST_SPAN, _SAMPLES, _OLDER_SAMPLES, _RECENT = 24, 168, 28, 4
_LIMIT = 30.0  # scales


def span_of(periods: tuple[int, ...], horizon: int) -> int:
    """The steps whose level and spread normalize a series: whole long cycles."""
    if not periods:
        return int(np.clip(horizon, _LEAST_SPAN, 8 * _LEAST_SPAN))
    return periods[-1] * -(-_LEAST_SPAN // periods[-1])


def lookback_of(periods: tuple[int, ...], span: int, year: int = 0) -> int:
    cycles = max([N_CYCLES * span, *((N_CYCLES + 1) * period for period in periods)])
    return max(cycles + (periods[-1] if periods else 0), year and year + span) + 2 * _RECENT


class Rewritten(NamedTuple):
    """Another past to train on: before the position ``until``, x becomes ``factor * x + shift``.

    ``until`` is by origin, and the others by origin and series. A NaN factor hides that past.
    """

    until: np.ndarray
    factor: np.ndarray
    shift: np.ndarray


class Lags:
    """The series ``(origin, series)`` as seen from some origins, in units of their recent spread.

    Targets are ``(origin, step, series)``.
    """

    def __init__(
        self,
        table: Table,
        origins: np.ndarray,
        n_steps: int,
        periods: tuple[int, ...],
        span: int,
        year: int = 0,
        past: Rewritten | None = None,
        n_years: int = 1,
    ) -> None:
        self.table, self.origins, self.periods, self.span = table, origins, periods, span
        self.year, self.n_years, self.past = year, n_years, past
        self.short = periods[0] if periods else max(span // 4, 1)
        first = origins.min() - lookback_of(periods, span, n_years * year) - 1
        self.calendar = table.schema.calendar(int(first), int(origins.max()) + n_steps + 2)
        self.window = self._raw(origins - _spaced(span, _SAMPLES)[:, None])
        self.latest = table.latest(origins).reshape(len(origins), -1).astype(np.float64)
        self.center = first_known(mean(self.window), self.latest)
        self.window = (self.window - self.center).astype(np.float32)
        older = (
            span * np.arange(1, N_CYCLES)[:, None] + _spaced(span, _OLDER_SAMPLES)[:, None, None]
        )
        older = (self._raw(origins - older) - self.center).astype(np.float32)  # (sample, span, ...)
        self.levels = np.concatenate([np.zeros_like(older[0, :1]), mean(older)])
        spreads = np.concatenate(
            [mean(np.abs(self.window))[None], mean(np.abs(older - self.levels[1:]))]
        )
        self.spreads = np.nan_to_num(spreads)
        usual = np.nan_to_num(mean(spreads) + mean(np.abs(self.levels)))
        # A series that never moved has no scale, and its forecast is its value.
        self.scale = self.spreads[0] + 0.1 * usual
        self.unit = 1 / np.where(self.scale > 1e-12 * np.abs(self.center), self.scale, np.inf)

    def _raw(self, positions: np.ndarray) -> np.ndarray:
        """Positions ``(..., origin)`` to values ``(..., origin, series)``."""
        found = self.table.take(positions).reshape(*positions.shape, -1)
        if self.past is not None:
            old = np.nonzero(positions < self.past.until)
            found[old] = self.past.factor[old[-1]] * found[old] + self.past.shift[old[-1]]
        return found

    def scaled(self, centred: np.ndarray) -> np.ndarray:
        return np.clip(centred * self.unit, -_LIMIT, _LIMIT).astype(np.float32, copy=False)

    def at(self, positions: np.ndarray) -> np.ndarray:
        return self.scaled(self._raw(positions) - self.center)

    def cycles(self, steps: np.ndarray, period: int, count: int, shift: int = 0) -> np.ndarray:
        """``(cycle, step, origin, series)`` for steps ``(step, origin)``, latest cycle first."""
        return self.at(self._cycle_rows(steps + shift, period, count))

    def _cycle_rows(self, steps: np.ndarray, period: int, count: int) -> np.ndarray:
        back = np.maximum(-(-steps // period), 1) + np.arange(count)[:, None, None]
        return self.calendar.earlier(self.origins + steps, period * back, self.origins)

    def cut_off(self, steps: np.ndarray) -> np.ndarray:
        """``(step, origin, series)``: by what factor the limit has cut the usual reading down.

        Inputs and targets are limited to 30 scales, which keeps outliers in check. But a short peak
        that comes in every cycle can be higher than that.
        """
        rows = self._cycle_rows(steps, self.periods[-1], N_CYCLES)
        usual = median(self._raw(rows) - self.center) * self.unit
        return np.fmax(np.abs(usual) / _LIMIT, 1)

    @cached_property
    def last(self) -> np.ndarray:
        """The last few values, the latest first, with gaps filled."""
        rows = self.at(self.origins - np.arange(_RECENT)[:, None])
        rows[0] = first_known(*rows, self.scaled(self.latest - self.center), 0.0)
        for back in range(1, _RECENT):
            rows[back] = first_known(rows[back], rows[back - 1])
        return rows

    @cached_property
    def of_origin(self) -> dict[str, np.ndarray]:
        """By name, ``(origin, series)``."""
        window, last, levels = self.scaled(self.window), self.last, self.scaled(self.levels)
        recent = self.at(self.origins - _spaced(self.short, 24)[:, None])
        dense = self.at(self.origins - np.arange(min(self.span, 16))[:, None])
        found = {
            "last": last[0],
            "second": last[1],
            "few": last.mean(0),
            "dozen": mean(dense[:12]),
            "short level": mean(recent),
            "level before": levels[1],
            "level of four": mean(levels[:4]),
            "long level": mean(levels),
            "rise": last[0] - last[1],
            "low": np.fmin.reduce(window),
            "high": np.fmax.reduce(window),
            "at low": mean((window == np.fmin.reduce(window)).astype(np.float32)),
            "roughness": mean(np.abs(np.diff(dense, axis=0))),
            "short spread": mean(np.abs(recent - mean(recent))),
            "spread before": self.scaled(mean(self.spreads[1:])),
            "level spread": mean(np.abs(np.diff(levels, axis=0))),
            "seen": 1 - np.isnan(window).mean(0, dtype=np.float32),
        }
        offsets = np.concatenate([np.arange(_RECENT), _spaced(self.short, 8)])[:, None]
        now = self.at(self.origins - offsets)
        for name, period in zip(("short", "long"), self.periods, strict=False):
            cycles = self.cycles(-offsets + 0 * self.origins, period, 5)
            surprise, change = now - median(cycles), now - cycles[0]
            found[f"{name} change"] = mean(change[:2])
            found[f"{name} changes"] = mean(change[_RECENT:])
            found[f"{name} surprise"] = first_known(*surprise[:_RECENT])
            found[f"{name} few surprises"] = mean(surprise[:_RECENT])
            found[f"{name} surprises"] = mean(surprise[_RECENT:])
            found[f"{name} unrest"] = mean(np.abs(surprise))
        return found

    @cached_property
    def noise(self) -> np.ndarray:
        """The usual change over a short cycle, in scales. A smooth series must be hit closely."""
        if not self.periods:
            return np.ones_like(self.last[0])
        rows = self.origins - _spaced(self.span, 48)[:, None]
        return first_known(mean(np.abs(self.at(rows) - self.at(rows - self.short))), 1.0) + 0.005

    def of_targets(self, steps: np.ndarray, brief: bool = False) -> dict[str, np.ndarray]:
        """By name, ``(step, origin, series)``."""
        found = {}
        for name, period in zip(("short", "long"), self.periods, strict=False):
            is_longest = period == self.periods[-1]
            cycles = self.cycles(steps, period, N_CYCLES if is_longest else _N_SHORT)
            found[f"{name} median"] = usual = median(cycles)
            found[f"{name} range"] = mean(np.abs(cycles - usual))
            found[f"{name} first"] = first_known(cycles[0], cycles[1], usual)
            if brief:
                continue
            found[f"{name} drift"] = self.of_origin[f"{name} changes"] * (
                (steps - 1) // period
            ).clip(max=3)[..., None].astype(np.float32)
            found[f"{name} second"] = first_known(cycles[1], usual)
            found[f"{name} of three"] = median(cycles[:3])
            found[f"{name} mean"] = mean(cycles)
            if is_longest:
                spans = (np.arange(N_CYCLES) * period // self.span).clip(max=N_CYCLES - 1)
                moved = cycles - self.scaled(self.levels)[spans, None]
                found["moved"] = median(moved)
                ratio = (self.scale / (self.spreads + self.scale - self.spreads[0] + 1e-30))[
                    spans, None
                ]
                found["rescaled"] = mean(moved * ratio.clip(0.2, 5).astype(np.float32))
                beside = [self.cycles(steps, period, 4, shift) for shift in (-1, 1)]
                found["beside"] = mean(np.concatenate(beside))
        if self.year and not brief:
            # The median keeps one odd year, such as that of a lockdown, from being replayed.
            years = [self._years_ago(steps, count) for count in range(1, self.n_years + 1)]
            found |= {name: median(np.stack([year[name] for year in years])) for name in years[0]}
        return found

    def _years_ago(self, steps: np.ndarray, count: int) -> dict[str, np.ndarray]:
        """How the series moved from this origin some years ago, to the same step and around it."""
        then = self.origins - count * self.year
        level = mean(self.at(then - _spaced(self.span, _OLDER_SAMPLES)[:, None]))
        around = _spaced(self.span // 4, 7) - self.span // 8
        if self.year >= 7 * 52:
            around = np.arange(-3, 4) * (self.year // (7 * 52))
        rows = then + steps + around[:, None, None]
        values = self.at(np.where(rows > self.origins, NOWHERE, rows))
        same = self.at(np.where(steps > count * self.year, NOWHERE, then + steps))
        return {
            "last year": same - level,
            "around last year": mean(values) - level,
            "level last year": level + 0 * same,
        }


def _spaced(length: int, most: int) -> np.ndarray:
    """Up to ``most`` of the offsets under ``length``, which meet every phase of a cycle alike."""
    if length <= most:
        return np.arange(max(length, 1))
    return np.sort((np.arange(most) * 0.6180339887 % 1 * length).astype(int))
