"""Exponential smoothing around a seasonal profile, with parameters for each series.

A forecast has two parts. ``_season`` estimates a profile from the last cycles, and ``_holt``
forecasts the last readings once that profile is taken out of them. Both start afresh at each
origin, so the engine keeps no state but its parameters.

``fit`` chooses those from a grid, by the mean absolute error over the whole horizon at some origins
of the training data. It chooses the profile's decay first, and then Holt's parameters. A short
series says little about its own best parameters, so its losses are mixed with those of all series.

The numbers below were set by hand.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from stforecast.common import Field, Sizes, ensure
from stforecast.data import Table, mean_levels
from stforecast.engines._engine import Engine
from stforecast.engines._holt import HoltParameters, smooth, smooth_with_each
from stforecast.engines._new_nodes import levels_with_new_nodes
from stforecast.engines._sampling import sample_nodes
from stforecast.engines._season import seasonal_profile
from stforecast.engines._stats import batches, first_known, mean

# What a forecast reads. More would average out more noise, and take longer.
_N_CYCLES = 8  # for the seasonal profile
_WINDOW = 96  # readings, for Holt's method

# The grid. A finer one would take longer, and fit more of a short series' noise.
_DECAYS = (1.0, 0.75, 0.4)
_ALPHAS = (0.02, 0.06, 0.12, 0.2, 0.35, 0.6, 0.85, 1.0)
_PERSISTENCES = (1.0, 0.99, 0.96, 0.9, 0.75, 0.5)  # tried without a trend
_TRENDS = ((0.0, 0.98), (0.0, 1.0), (0.1, 0.9), (0.1, 0.98), (0.4, 0.8))  # pairs of β / α and φ
# The decays are compared with a slow level and no trend.
_FOR_CHOOSING_DECAY = HoltParameters(alpha=0.12, beta=0.0, phi=0.0, persistence=1.0)
# Where there are too few rows to choose, values from the middle of the grid serve.
_DEFAULT_DECAY = 0.75
_DEFAULT_HOLT = HoltParameters(alpha=0.35, beta=0.0, phi=0.0, persistence=1.0)
_N_PARAMETERS = 1 + len(_DEFAULT_HOLT)

# With this many horizons of data, a series' own losses count as much as those of all series.
_PRIOR_HORIZONS = 10
_TINY_LOSS = 1e-300  # keeps the divisor above 0 where every candidate is exact

# How much a fit scores, which trades its time against the noise in the losses.
_FIT_CELLS = 2**22  # readings, over all origins
_LEAST_ROWS_PER_ORIGIN = 256  # an origin is charged for so many rows, though it may read fewer
_LEAST_ORIGINS = 12
_MOST_ORIGINS = 400
_MOST_SCORED_STEPS = 12  # spread evenly over the horizon
# If more of the targets than this are held out, too few would be left, and so all are scored.
_MOST_HELD_OUT_SHARE = 0.6

_WINDOWS_AT_ONCE = 1024  # origins times series that a fit scores before it looks at the clock
_CELLS_AT_ONCE = 2**19  # readings that a forecast gathers at a time, to bound the memory
_LONGEST_SAVED_PERIOD = 2**16  # so that a damaged file cannot ask for a huge history


def _holt_grid() -> tuple[HoltParameters, ...]:
    grid = []
    for alpha in _ALPHAS:
        for persistence in _PERSISTENCES:
            grid.append(HoltParameters(alpha, beta=0.0, phi=0.0, persistence=persistence))
        for beta_share, phi in _TRENDS:
            grid.append(HoltParameters(alpha, beta=alpha * beta_share, phi=phi, persistence=1.0))
    return tuple(grid)


_HOLT_GRID = _holt_grid()


class _Best(NamedTuple):
    """The indices of the winning candidates: ``(series,)`` for each series, and one for all."""

    of_series: np.ndarray
    overall: int


class Smoothing(Engine):
    """A seasonal profile plus Holt's damped trend.

    Attributes
    ----------
    period : int
        The seasonal period, or 1 for none.
    parameters : array of shape (node, feature, 5)
        The profile's decay, followed by the ``HoltParameters``.
    common : array of shape (5,)
        The parameters that suit all series best. A node that was not fitted gets these.
    level : array of shape (node, feature)
        The mean in the training data, which is the forecast for a series without any reading.
    """

    period: int
    parameters: np.ndarray
    common: np.ndarray
    level: np.ndarray

    saved = (
        Field("period", int),
        Field("level", shape=("node", "feature")),
        Field("parameters", shape=("node", "feature", _N_PARAMETERS)),
        Field("common", shape=(_N_PARAMETERS,)),
    )

    @property
    def lookback(self) -> int:
        # One cycle is spare, since the calendar moves the lags of a holiday back to a Sunday.
        return max((_N_CYCLES + 1) * self.period, _WINDOW) + 1

    def used_periods(self) -> tuple[int, ...]:
        return (self.period,)

    def start(self, table: Table, periods: tuple[int, ...]) -> None:
        """Get ready to forecast without a fit, with the longest period and default parameters."""
        self.period = max(periods, default=1)
        self.common = np.array([_DEFAULT_DECAY, *_DEFAULT_HOLT])
        self.extend(table)

    def extend(self, table: Table) -> None:
        """Give every node of the table the common parameters."""
        self.level = mean_levels(table.values)
        self.parameters = np.tile(self.common, (*self.level.shape, 1))

    def move_to(self, table: Table, places: np.ndarray) -> None:
        own_parameters, is_known = self.parameters, places >= 0
        self.extend(table)
        self.parameters[is_known] = own_parameters[places[is_known]]

    def add_nodes(self, table: Table, count: int) -> None:
        self.level = levels_with_new_nodes(self.level, count)
        of_new_nodes = np.tile(self.common, (count, self.level.shape[1], 1))
        self.parameters = np.concatenate([self.parameters, of_new_nodes])

    def fit(self, table: Table) -> None:
        started = time.monotonic()
        halfway = None if self.seconds is None else started + self.seconds / 2
        deadline = None if self.seconds is None else started + self.seconds

        self.start(table, table.cycles(doubtful=True))
        sampled_nodes = sample_nodes(table)
        sample = table.of_nodes(sampled_nodes)
        origins = self._draw_origins(sample)
        if len(origins) == 0:
            return
        n_horizons = min(len(sample.values) / self.horizon, len(origins))
        own_share = n_horizons / (n_horizons + _PRIOR_HORIZONS)

        if self.period > 1:
            losses = self._losses(sample, origins, list(_DECAYS), (_FOR_CHOOSING_DECAY,), halfway)
            best_decay = _best(losses, own_share)
        else:  # without a season, the decay has no effect
            best_decay = _Best(of_series=np.zeros(sample.values[0].size, int), overall=0)
        own_decays = np.array(_DECAYS)[best_decay.of_series]

        losses = self._losses(sample, origins, [own_decays], _HOLT_GRID, deadline)
        best_holt = _best(losses, own_share)
        own_holt = np.array(_HOLT_GRID)[best_holt.of_series]

        self.common = np.array([_DECAYS[best_decay.overall], *_HOLT_GRID[best_holt.overall]])
        self.parameters[:] = self.common
        own = np.column_stack([own_decays, own_holt])
        self.parameters[sampled_nodes] = own.reshape(len(sampled_nodes), -1, _N_PARAMETERS)

    def _draw_origins(self, table: Table) -> np.ndarray:
        """``(origin,)`` in random order, so that the first few are a fair sample too."""
        # An origin needs a past: a whole lookback, or a third of the rows of a short table.
        n_skipped = max(min(len(table.values) // 3, self.lookback), 1)
        possible = np.arange(table.start + n_skipped, table.stop - 1)
        cells_per_origin = table.values[0].size * max(self.lookback, _LEAST_ROWS_PER_ORIGIN)
        count = np.clip(_FIT_CELLS // cells_per_origin, _LEAST_ORIGINS, _MOST_ORIGINS)
        return np.random.default_rng(0).permutation(possible)[:count]

    def _losses(
        self,
        table: Table,
        origins: np.ndarray,
        decays: list[float | np.ndarray],
        holt_grid: tuple[HoltParameters, ...],
        deadline: float | None,
    ) -> np.ndarray:
        """Score each pair of a decay and Holt's parameters.

        Parameters
        ----------
        table : Table
        origins : array of shape (origin,)
        decays : list of floats, or of arrays of shape (series,)
        holt_grid : tuple of HoltParameters
        deadline : float or None
            At this time of ``time.monotonic``, the origins that are left are dropped.

        Returns
        -------
        array of shape (candidate, series)
            The mean absolute errors, first of all pairs with the first decay, and so on.
        """
        steps = np.unique(np.linspace(1, self.horizon, _MOST_SCORED_STEPS).round().astype(int))
        held_out_share = self.is_held_out(origins + steps[:, None]).mean()
        n_series = table.values[0].size
        total = np.zeros((len(decays) * len(holt_grid), n_series))
        count = np.zeros_like(total)
        for batch in batches(origins, _WINDOWS_AT_ONCE // n_series):
            batch = np.sort(batch)
            targets = batch + steps[:, None]
            truth = table.take(targets).reshape(*targets.shape, n_series)
            if held_out_share <= _MOST_HELD_OUT_SHARE:
                truth[self.is_held_out(targets)] = np.nan
            by_decay = []
            for decay in decays:
                adjusted, season = self._take_out_season(table, batch, steps, decay)
                smoothed = smooth_with_each(adjusted, steps, holt_grid)
                by_decay.append(np.abs(truth - season - smoothed))
            errors = np.concatenate(by_decay)  # (candidate, step, origin, series)
            total += np.nansum(errors, axis=(1, 2))
            count += (~np.isnan(errors)).sum(axis=(1, 2))
            if deadline is not None and time.monotonic() > deadline:
                break
        return total / np.where(count > 0, count, np.nan)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        decay, alpha, beta, phi, persistence = self.parameters.reshape(-1, _N_PARAMETERS).T
        steps = np.arange(1, n_steps + 1)
        cells_per_origin = self.level.size * (self.lookback + n_steps)
        forecasts = []  # each (step, origin, series)
        for batch in batches(origins, _CELLS_AT_ONCE // cells_per_origin):
            adjusted, season = self._take_out_season(table, batch, steps, decay)
            smoothed = smooth(adjusted, steps, alpha, beta, phi, persistence)
            last = table.latest(batch).reshape(len(batch), -1)
            forecasts.append(first_known(season + smoothed, last, self.level.ravel()))
        by_origin = np.concatenate(forecasts, axis=1).swapaxes(0, 1)
        return by_origin.reshape(len(origins), n_steps, *table.values.shape[1:])

    def _take_out_season(
        self, table: Table, origins: np.ndarray, steps: np.ndarray, decay: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Separate the last readings from their seasonal profile.

        Parameters
        ----------
        table : Table
        origins : array of shape (origin,)
        steps : array of shape (step,)
        decay : float, or array of shape (series,)

        Returns
        -------
        adjusted : array of shape (time, origin, series)
            The window up to each origin, minus the profile.
        season : array of shape (step, origin, series), or 0 without a season
            The profile at the targets.
        """
        offsets = np.arange(1 - _WINDOW, 1)
        window = table.take(origins + offsets[:, None]).reshape(_WINDOW, len(origins), -1)
        window = window.astype(np.float64)
        if self.period == 1:
            return window, 0.0
        profile = seasonal_profile(self._last_cycles(table, origins), decay)
        # Phase 0 is that of step 1.
        return window - profile[(offsets - 1) % self.period], profile[(steps - 1) % self.period]

    def _last_cycles(self, table: Table, origins: np.ndarray) -> np.ndarray:
        """``(cycle, phase, origin, series)``, the latest first, minus the last reading."""
        period = self.period
        calendar = table.schema.calendar(
            int(origins[0]) - self.lookback - period, int(origins[-1]) + period + 1
        )
        next_cycle = origins + np.arange(1, period + 1)[:, None]
        lags = period * np.arange(1, _N_CYCLES + 1)[:, None, None]
        positions = calendar.earlier(next_cycle, lags, origins)
        cycles = table.take(positions).reshape(*positions.shape, -1)
        return cycles - table.latest(origins).reshape(len(origins), -1)

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes)
        are_shares = ((self.parameters >= 0) & (self.parameters <= 1)).all()
        ensure(are_shares, "a smoother's parameters do not lie between 0 and 1")
        ensure(0 < self.period <= _LONGEST_SAVED_PERIOD, "a smoother's period is out of range")


def _best(losses: np.ndarray, own_share: float) -> _Best:
    """Choose among candidates by their losses ``(candidate, series)``.

    Each series' losses are divided by their mean, so that all series count alike. A series then
    chooses by a mix of its own, with the weight ``own_share``, and the mean over all series.
    """
    relative = losses / np.maximum(mean(losses), _TINY_LOSS)
    relative = np.nan_to_num(relative, nan=1.0)  # a series without targets prefers no candidate
    pooled = relative.mean(axis=1, keepdims=True)
    mixed = own_share * relative + (1 - own_share) * pooled
    return _Best(of_series=mixed.argmin(axis=0), overall=int(pooled.argmin()))
