"""Exponential smoothing of level and trend, around a season that is averaged over past cycles."""

import time
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from stforecast.common import Field, ensure
from stforecast.data import Table, mean_levels
from stforecast.engines._engine import Engine
from stforecast.engines._sampling import sample_nodes
from stforecast.engines._stats import first_known, mean

_SIDE_BY_SIDE = 8192  # windows times choices that are smoothed at once
_COLUMNS_AT_ONCE = 1024  # origins times series that a fit scores before it looks at the clock
_N_CYCLES, _WINDOW = 8, 96
_CELLS_AT_ONCE, _FIT_CELLS = 2**19, 2**22
_DECAYS = (1.0, 0.75, 0.4)  # of a cycle's weight, from one to the one before
_ALPHAS = (0.02, 0.06, 0.12, 0.2, 0.35, 0.6, 0.85, 1.0)
# The share of α that is β, the damping φ, and the share of the level's gap to its mean that stays.
_PATHS: list[tuple[float, float, float]] = [
    (0, 0, kept) for kept in (1, 0.99, 0.96, 0.9, 0.75, 0.5)
]
_PATHS += [(0, 0.98, 1), (0, 1, 1), (0.1, 0.9, 1), (0.1, 0.98, 1), (0.4, 0.8, 1)]
_CHOICES = np.array([(a, a * b, *rest) for a, (b, *rest) in product(_ALPHAS, _PATHS)])
_PLAIN = 2 * len(_PATHS)  # the choice with which the decays are compared
_DEFAULT = (0.75, 0.35, 0.0, 0.0, 1.0)
_PRIOR_HORIZONS = 10  # how many horizons of a series' own errors count like the choice of all


class Smoothing(Engine):
    """``parameters`` is ``(node, feature, 5)``: the season's decay, α, β, φ and what is kept."""

    saved = (
        Field("period", int),
        Field("level", shape=("node", "feature")),
        Field("parameters", shape=("node", "feature", len(_DEFAULT))),
        Field("common", shape=(len(_DEFAULT),)),
    )

    @property
    def lookback(self) -> int:
        return max((_N_CYCLES + 1) * self.period, _WINDOW) + 1

    def used_periods(self) -> tuple[int, ...]:
        return (self.period,)

    def start(self, table: Table, periods: tuple[int, ...]) -> None:
        """Be ready to forecast, with the longest period and parameters that suit most series."""
        self.period, self.common = max(periods, default=1), np.array(_DEFAULT)
        self.extend(table)

    def extend(self, table: Table) -> None:
        self.level = mean_levels(table.values)
        self.parameters = np.tile(self.common, (*self.level.shape, 1))

    def add_nodes(self, table: Table, count: int) -> None:
        self.level = np.pad(self.level, ((0, count), (0, 0)), mode="mean")
        new = np.tile(self.common, (count, self.level.shape[1], 1))
        self.parameters = np.concatenate([self.parameters, new])

    def fit(self, table: Table) -> None:
        """Choose by the errors over the whole horizon: for each series, drawn towards all."""
        started = time.monotonic()
        self.start(table, table.cycles(doubtful=True))
        places = sample_nodes(table)
        table = table.of_nodes(places)
        if len(origins := self._draw_origins(table)) == 0:
            return
        n_horizons = min(len(table.values) / self.horizon, len(origins))
        trust = n_horizons / (n_horizons + _PRIOR_HORIZONS)
        halfway = self.seconds and started + self.seconds / 2
        deadline = self.seconds and started + self.seconds

        # First the season's decay, with plain smoothing. Then the smoothing, with that decay.
        decays, decay = np.zeros(table.values[0].size, int), 0
        if self.period > 1:
            options = [(np.array(each), _CHOICES[[_PLAIN]]) for each in _DECAYS]
            decays, decay = _best(self._losses(table, origins, options, halfway), trust)
        own_decays = np.array(_DECAYS)[decays]
        losses = self._losses(table, origins, [(own_decays, _CHOICES)], deadline)
        choices, choice = _best(losses, trust)

        self.common = np.append(_DECAYS[decay], _CHOICES[choice])
        self.parameters[:] = self.common
        own = np.column_stack([own_decays, _CHOICES[choices]])
        self.parameters[places] = own.reshape(len(places), -1, len(_DEFAULT))

    def _draw_origins(self, table: Table) -> np.ndarray:
        """In random order, so that the first few are a fair sample too."""
        first = table.start + max(min(len(table.values) // 3, self.lookback), 1)
        count = np.clip(_FIT_CELLS // (table.values[0].size * max(self.lookback, 256)), 12, 400)
        return np.random.default_rng(0).permutation(np.arange(first, table.stop - 1))[:count]

    def _losses(
        self,
        table: Table,
        origins: np.ndarray,
        options: list[tuple[np.ndarray, np.ndarray]],
        deadline: float | None,
    ) -> np.ndarray:
        """``(choice, series)``: the mean absolute error of each option's choices, with its decay.

        At the deadline it stops, and leaves the remaining origins out.
        """
        steps = np.unique(np.linspace(1, self.horizon, 12).round().astype(int))
        can_spare = self.is_held_out(origins + steps[:, None]).mean() <= 0.6  # few rows cannot
        size = max(_COLUMNS_AT_ONCE // table.values[0].size, 1)
        total, count = np.zeros(()), np.zeros(())
        for first in range(0, len(origins), size):
            if first and deadline is not None and time.monotonic() > deadline:
                break
            some = np.sort(origins[first : first + size])
            targets = some + steps[:, None]
            truth = table.take(targets).reshape(*targets.shape, -1)
            truth[self.is_held_out(targets) & can_spare] = np.nan
            errors = []
            for decay, choices in options:
                rest, season = self._split(table, some, steps, decay)
                errors.append(np.abs(truth - season - _smooth_each_way(rest, steps, choices)))
            sizes = np.concatenate(errors)  # (choice, step, origin, series)
            total, count = total + np.nansum(sizes, (1, 2)), count + (~np.isnan(sizes)).sum((1, 2))
        return total / np.where(count > 0, count, np.nan)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        decay, *parameters = self.parameters.reshape(-1, len(_DEFAULT)).T
        size, steps = (
            max(_CELLS_AT_ONCE // (len(decay) * (self.lookback + n_steps)), 1),
            np.arange(1, n_steps + 1),
        )
        parts = []
        for part in (origins[k : k + size] for k in range(0, len(origins), size)):
            rest, season = self._split(table, part, steps, decay)
            last = table.latest(part).reshape(len(part), -1)
            parts.append(
                first_known(season + smooth(rest, steps, *parameters), last, self.level.ravel())
            )
        found = np.concatenate(parts, axis=1).swapaxes(0, 1)
        return found.reshape(len(origins), n_steps, *table.values.shape[1:])

    def _split(
        self, table: Table, origins: np.ndarray, steps: np.ndarray, decay: Any
    ) -> tuple[np.ndarray, Any]:
        """The last steps without their season, and the season ahead, ``(step, origin, series)``."""
        period, back = self.period, np.arange(1 - _WINDOW, 1)
        recent = (
            table.take(origins + back[:, None])
            .reshape(_WINDOW, len(origins), -1)
            .astype(np.float64)
        )
        if period == 1:
            return recent, 0.0
        calendar = table.schema.calendar(
            int(origins[0]) - self.lookback - period, int(origins[-1]) + period + 1
        )
        ahead = origins + np.arange(1, period + 1)[:, None]
        rows = calendar.earlier(ahead, period * np.arange(1, _N_CYCLES + 1)[:, None, None], origins)
        cycles = table.take(rows).reshape(*rows.shape, -1)
        cycles = cycles - table.latest(origins).reshape(len(origins), -1)
        # The season is found in single precision, whose squares overflow from 1e19 on and vanish
        # under 1e-19. So each series is brought near 1, by a power of two, which changes no digit.
        largest = np.fmax.reduce(np.abs(cycles), axis=(0, 1))
        unit = np.ldexp(1.0, np.frexp(largest)[1])
        season = unit * seasonal((cycles / unit).astype(np.float32), decay)
        return recent - season[(back - 1) % period], season[(steps - 1) % period]

    def restore(self, state: dict[str, Any], sizes: Any) -> None:
        super().restore(state, sizes)
        sound = (self.parameters >= 0).all() and (self.parameters <= 1).all()
        ensure(sound and 0 < self.period <= 2**16, "a smoother's parameters are not valid")


def _best(losses: np.ndarray, trust: float) -> tuple[np.ndarray, int]:
    """The best choice for each series and for all, from losses ``(choice, series)``."""
    relative = np.nan_to_num(losses / np.maximum(mean(losses), 1e-300), nan=1.0)
    pooled = relative.mean(1, keepdims=True)
    return (trust * relative + (1 - trust) * pooled).argmin(0), int(pooled.argmin())


def _smooth_each_way(x: np.ndarray, steps: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """``(choice, step, origin, series)`` from ``(time, origin, series)``.

    Without gaps, smoothing is a linear map of the window. That is found once, and then serves all
    complete windows in a single product.
    """
    windows = x.reshape(len(x), -1)
    is_complete = ~np.isnan(windows).any(0)
    found = np.empty((len(choices), len(steps), windows.shape[1]))
    if is_complete.any():
        maps = _linear_maps(tuple(steps.tolist()), tuple(map(tuple, choices.tolist())))
        last = windows[-1, is_complete]  # taken out, so that a large offset costs no digits
        found[..., is_complete] = last + maps @ (windows[:, is_complete] - last)
    if not is_complete.all():
        found[..., ~is_complete] = _smooth_windows(windows[:, ~is_complete], steps, choices)
    return found.reshape(len(choices), len(steps), *x.shape[1:])


@lru_cache(maxsize=4)
def _linear_maps(steps: tuple[int, ...], choices: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """``(choice, step, time)``: what each reading of a window adds to the forecast."""
    return _smooth_windows(np.eye(_WINDOW), np.array(steps), np.array(choices))


def _smooth_windows(windows: np.ndarray, steps: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """``(choice, step, window)`` from ``(time, window)``. Few windows take many choices at once."""
    size, found = max(_SIDE_BY_SIDE // windows.shape[1], 1), []
    for some in np.split(choices, range(size, len(choices), size)):
        side_by_side = np.broadcast_to(
            windows[:, None], (len(windows), len(some), windows.shape[1])
        )
        found.append(smooth(side_by_side, steps, *some.T[:, :, None]).swapaxes(0, 1))
    return np.concatenate(found)


def seasonal(cycles: np.ndarray, decay: Any) -> np.ndarray:
    """``(phase, ...)`` from ``(cycle, phase, ...)``, the latest cycle first.

    Each wave of the cycles' weighted mean is shrunk by the share of it that their scatter explains.
    """
    period = cycles.shape[1]
    cycles = cycles[
        : max(int((~np.isnan(cycles)).any((1, 2, 3)).nonzero()[0].max(initial=0)) + 1, 1)
    ]
    ages = np.arange(len(cycles), dtype=np.float32).reshape(-1, 1, 1, 1)
    weights = np.asarray(decay, np.float32) ** ages * ~np.isnan(cycles)
    total = weights.sum(0)
    # From one cycle to the next at the same phase, only the level has changed.
    rises = (
        np.nan_to_num(mean(cycles[:-1] - cycles[1:], axis=1)) if len(cycles) > 1 else 0 * total[:0]
    )
    levels = np.concatenate([np.zeros_like(total[:1]), -rises.cumsum(0)])
    known = (~np.isnan(cycles[:-1] - cycles[1:])).any(1) * weights[1:].max(1, initial=0)
    slope = (rises * known).sum(0) / np.maximum(known.sum(0), 1e-9) / period
    phases = np.arange(period, dtype=np.float32).reshape(-1, 1, 1)
    flat = np.nan_to_num(cycles - levels[:, None] - slope * phases)
    shares = weights / np.maximum(total, 1e-9)
    profile, seen = (shares * flat).sum(0), total > 0
    profile -= np.where(seen, 1, 0) * (profile.sum(0) / np.maximum(seen.sum(0), 1))
    scatter = shares * (flat - (shares * flat).sum(0))
    squares = np.square(shares).sum(0).mean(0)
    noise = np.square(np.abs(np.fft.rfft(scatter, axis=1))).sum(0) / np.maximum(1 - squares, 0.05)
    waves = np.fft.rfft(profile, axis=0)
    noise = uniform_filter1d(noise[1:], 5, axis=0)
    waves[1:] *= (1 - noise / np.maximum(np.square(np.abs(waves[1:])), 1e-30)).clip(0, 1)
    return np.fft.irfft(waves, period, axis=0)


def smooth(
    x: np.ndarray, steps: np.ndarray, alpha: Any, beta: Any, phi: Any, kept: Any
) -> np.ndarray:
    """Holt's damped trend on ``(time, ...)``, in error-correction form. Gaps correct nothing."""
    seen = ~np.isnan(x)
    x, seen = (v[int(seen.any((1, 2)).argmax()) :] for v in (x, seen))
    level, trend, center = starting_line(x, np.asarray(phi) > 0)
    begun = np.logical_or.accumulate(seen, axis=0)
    for value, there, running in zip(np.nan_to_num(x), seen, begun, strict=True):
        trend = np.where(running, phi * trend, trend)
        level = level + running * trend
        error = there * (value - level)
        level, trend = level + alpha * error, trend + beta * error
    ahead = np.arange(1, steps.max() + 1).reshape(-1, 1, 1)
    damped = np.cumsum(phi**ahead, axis=0)[steps - 1]
    return center + (level - center) * kept ** ahead[steps - 1] + damped * trend


def starting_line(x: np.ndarray, sloped: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least-squares line's value before the first observed step, its slope, and the mean."""
    times = np.arange(len(x)).reshape(-1, 1, 1) + 0 * x
    center, middle = mean(x), mean(times)
    slope = (
        mean((times - middle) * (x - center))
        / np.maximum(mean((times - middle) ** 2), 1e-9)
        * sloped
    )
    return center + slope * (np.fmin.reduce(times) - 1 - middle), slope, center
