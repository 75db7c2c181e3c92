"""Boosted trees over all series and steps."""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stforecast.common import Field, Sizes, check_choice, check_count, check_positive, ensure
from stforecast.data import Table, mean_levels, node_attributes
from stforecast.engines._boosting import Booster, Rows
from stforecast.engines._engine import Engine
from stforecast.engines._forest import Forest
from stforecast.engines._inputs import (
    as_rows,
    calendar_columns,
    covariate_columns,
    neighbour_columns,
)
from stforecast.engines._lags import Lags, lookback_of, span_of
from stforecast.engines._linear import Labels, fit_linear
from stforecast.engines._pasts import other_pasts
from stforecast.engines._sampling import importance, sample_nodes, usual_changes
from stforecast.engines._stats import first_known, mean, step_groups
from stforecast.graph import align, neighbours_of
from stforecast.training import draw_seed

_CELLS_AT_ONCE = 2**16
_FIRST_SHARE = 0.75  # of the trees and the time, spent before the held-out rows join
_MOST_SAVED_YEARS, _LONGEST_SAVED_CYCLE = 16, 2**20  # the most that a file may ask to be read
_HIGH_PEAK = 10  # scales; a forecast beyond this is of a peak, which the inputs may have cut off
# examples/networks/ablation.py measures what each of the following gains.
# In a few horizons of data, trees would learn the one course of events by heart. So there are none
# with fewer independent horizons than this, and otherwise at most so many for each.
_LEAST_HORIZONS, _TREES_PER_HORIZON = 25, 2
_YOUNG_WEIGHT = 0.2  # of a row whose past is cut short, which is rare in use and has large errors
_MOST_WEIGHT = 10  # of a row, so that the few after a break in one series cannot outweigh the rest
_SKIPPED_SPANS = 2  # at the start, where origins have little past; and at most a tenth of the rows
_STEP_SKEW = 1.4  # above 1, the first steps of the horizon are drawn more often than the last
_CYCLES_FOR_CALENDAR = 3  # from so many weeks on, the week is read though the data may not show it
_YEARS_FOR_DATES = 1.5  # until a date has come twice, trees would only memorize its readings
# Earlier years are read up to this many: three have a median that one odd year does not move.
_MOST_YEARS = 3
_MOST_YEAR_CELLS = 2**21  # and only as far as the history that this takes stays so small
# The rows that have a year before them must be enough to learn what that year is worth.
_LEAST_YEARS, _LEAST_YEAR_ERRORS = 1.15, 30
_NOT_LINEAR = ("low", "high", "roughness", "spread", "seen", "unrest", "range", "rise")
_DIFFERENCES = ("surprise", "surprises", "change", "changes", "drift", "last year")


class Part(NamedTuple):
    """Rows for some origins. ``rows`` has the columns of the linear forecast, with these names."""

    names: list[str]
    rows: Rows
    others: np.ndarray
    noise: np.ndarray
    labels: Labels


class Trees(Engine):
    """A linear forecast from the lags, and trees that correct it."""

    saved = (
        Field("periods", int, many=True),
        Field("span", int),
        Field("year", int),
        Field("n_years", int, added=True),
        Field("restores_peaks", bool, added=True),
        Field("dates", bool),
        Field("level", shape=("node", "feature")),
        Field("graph", sparse.csr_array, ("node", "node")),
        Field("attributes", shape=("node", None), gaps=True),
        Field("linear", shape=(None, None, None)),
        Field("forest", Forest),
    )

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @property
    def lookback(self) -> int:
        return lookback_of(self.periods, self.span, (self.n_years or 1) * self.year)

    def used_periods(self) -> tuple[int, ...]:
        return self.periods

    def fit(self, table: Table) -> None:
        started, settings = time.monotonic(), self.settings
        check_choice("loss", settings.loss, ("mae", "mse"))
        for name in "n_trees", "n_leaves", "max_rows":
            check_count(name, getattr(settings, name), 2 if name == "n_leaves" else 1)
        check_positive("learning_rate", settings.learning_rate)
        check_positive("max_time", settings.max_time, optional=True)
        if len(table.values) < 2:
            raise ValueError("The data has 1 time step, but trees need at least 2. Give more rows.")
        rng = np.random.default_rng(draw_seed(settings.random_state))
        self.linear = np.zeros((0, 0, 0))
        self._choose_cycles(table)
        self.restores_peaks = bool(self.periods)  # trees from a file of format 2 do not
        sample, graph = (
            table.of_nodes(places := sample_nodes(table, settings.adjacency)),
            settings.adjacency,
        )
        if graph is not None:
            graph = align(graph, table.schema.layout.nodes)[places][:, places]
        self._describe_nodes(sample, graph, numbered=not sample.schema.is_sample)
        if by_itself := not self.held_out:
            block = len(table.values) // 14
            self.held_out = tuple(
                range(table.stop - (k + 1) * block, table.stop - k * block) for k in (2, 8)
            )
        self._sample, self._rng = _joined(self._training_parts(sample, rng)), rng
        held = self.is_held_out(self._sample.labels.targets)
        deadline = settings.max_time and started + _FIRST_SHARE * settings.max_time
        n_horizons = len(table.values) / self.horizon * sample.values[0].size ** 0.5
        n_trees = min(_FIRST_SHARE * settings.n_trees, _TREES_PER_HORIZON * n_horizons)
        n_trees = n_trees if n_horizons >= _LEAST_HORIZONS else 0
        self._grow(held & ~held.all(), round(n_trees), deadline)
        if by_itself:
            self.finish(table, settings.max_time and started + settings.max_time - time.monotonic())
        if sample is not table:
            self.extend(table)

    def _choose_cycles(self, table: Table) -> None:
        """Which earlier cycles and years the inputs come from."""
        n_rows, n_series, grid = len(table.values), table.values[0].size, table.schema.grid
        self.periods, year = table.cycles(), grid.year_length
        self.span = span_of(self.periods, self.horizon)
        if self.periods and table.schema.periods is None and set(self.periods) <= set(grid.periods):
            # A week that the network as a whole does not show may yet matter to some nodes.
            likely = [period for period in grid.periods if n_rows >= _CYCLES_FOR_CALENDAR * period]
            self.periods = tuple(sorted({*self.periods, *likely}))
        self.dates = bool(year) and n_rows >= _YEARS_FOR_DATES * year

        self.year, self.n_years = 0, None
        if not year or year in self.periods or n_rows < _LEAST_YEARS * year:
            return
        n_years = min(_MOST_YEARS, _MOST_YEAR_CELLS // (year * n_series), n_rows // year)
        n_errors = (n_rows - year) / self.horizon**0.7 * n_series**0.5
        if n_years and n_errors >= _LEAST_YEAR_ERRORS:
            self.year, self.n_years = year, n_years

    def finish(self, table: Table, seconds: float | None) -> None:
        """With all rows: more trees are grown, or without any the linear forecast is refitted."""
        deadline = None if seconds is None else time.monotonic() + seconds
        growth, rows, held = self._unfinished
        count = len(self.forest.sizes)
        if not count:
            self._grow(np.zeros_like(held), 0, None)
        else:
            errors = rows.targets.astype(float)
            errors[~held], errors[held] = (
                growth.train_errors,
                growth.valid_errors if held.any() else 0,
            )
            booster = self._booster(min(self.settings.n_trees - count, count // 3 + 1), deadline)
            self.forest += booster.grow(rows._replace(targets=errors), None, self._rng).forest
        self.held_out = ()
        del self._sample, self._unfinished, self._rng

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes)
        has_years = self.n_years is None or 0 < self.n_years <= _MOST_SAVED_YEARS
        lengths_fit = all(0 < n <= _LONGEST_SAVED_CYCLE for n in (self.span, *self.periods))
        ensure(
            lengths_fit and 0 <= self.year <= _MOST_YEAR_CELLS, "the trees' cycles are not valid"
        )
        ensure(has_years and (self.periods or not self.restores_peaks), "the trees are not valid")

    def _grow(self, held: np.ndarray, n_trees: int, deadline: float | None) -> None:
        (names, rows, others, noise, labels), loss = self._sample, self.settings.loss
        # Nodes have numbers, and so weights of their own, unless they are a sample.
        n_series = self.level.size if np.isfinite(self.attributes[0, 0]) else 0
        train = rows.select(~held), labels.select(~held)
        self.linear = fit_linear(*train, self._default(names), self.horizon, n_series, loss)
        base, inputs = self._inputs(names, rows.inputs, others, noise, labels)
        weights = rows.weights * noise ** (2 if loss == "mse" else 1)
        rows = Rows(inputs, ((rows.targets - base) / noise).clip(-30, 30), weights)
        valid = rows.select(held) if held.any() else None
        growth = self._booster(n_trees, deadline).grow(rows.select(~held), valid, self._rng)
        self.forest = growth.forest
        self._unfinished = growth, rows, held

    def _booster(self, n_trees: int, deadline: float | None) -> Booster:
        settings = self.settings
        level = 0.5 if settings.loss == "mae" else None
        return Booster(level, n_trees, settings.n_leaves, settings.learning_rate, deadline)

    def _describe_nodes(self, table: Table, adjacency: Any, numbered: bool) -> None:
        nodes, settings = table.schema.layout.nodes, self.settings
        self.level = mean_levels(table.values)
        self.graph = neighbours_of(table, adjacency)
        number = np.arange(len(nodes), dtype=float) if numbered else np.full(len(nodes), np.nan)
        self.attributes = np.column_stack([number, node_attributes(settings.static, nodes)])

    def extend(self, table: Table) -> None:
        self._describe_nodes(table, self.settings.adjacency, numbered=False)
        self.linear = self.linear[:, :1]

    def add_nodes(self, table: Table, count: int) -> None:
        self.level = np.pad(self.level, ((0, count), (0, 0)), mode="mean")
        self.graph = sparse.csr_array(sparse.block_diag([self.graph, sparse.eye_array(count)]))
        nodes = table.schema.layout.nodes[-count:]
        known = node_attributes(self.settings.static, nodes, required=False)
        self.attributes = np.concatenate(
            [self.attributes, np.column_stack([np.full(count, np.nan), known])]
        )

    def _training_parts(self, table: Table, rng: np.random.Generator) -> list[Part]:
        """A sample of origins, each with all series and some steps."""
        n_series, most = table.values[0].size, self.settings.max_rows
        skipped = min(len(table.values) // 10, _SKIPPED_SPANS * self.span)
        origins = np.arange(table.start + skipped, table.stop - 1)
        n_steps = int(
            np.clip(most // (len(origins) * n_series), min(self.horizon, 3), self.horizon)
        )
        origins = np.sort(rng.permutation(origins)[: max(most // (n_steps * n_series), 16)])
        usual, parts = usual_changes(table, self.periods), []
        series = table.values.reshape(len(table.values), -1)
        worth = importance(table, usual)
        lowest, deviation = np.fmin.reduce(series), mean(np.abs(series - mean(series)))
        for some in in_parts(origins, n_series, n_steps):
            steps = _some_steps(self.horizon, n_steps, len(some), rng)
            past = other_pasts(some, lowest, deviation, self.lookback, rng)
            lags = self._lags(table, some, self.horizon, past)
            part = self._part(lags, steps)
            targets = lags.scaled(table.take(some + steps).reshape(*steps.shape, -1) - lags.center)
            # So that the error in the data's units counts, over the series' usual change.
            weights = np.broadcast_to(lags.scale * (lags.unit > 0) / usual, targets.shape)
            weights = np.where(np.isnan(targets), 0, np.minimum(weights, _MOST_WEIGHT / lags.noise))
            weights = np.where(np.isnan(past.factor), _YOUNG_WEIGHT * weights.clip(max=1), weights)
            weights = weights.ravel().astype(float) ** (2 if self.settings.loss == "mse" else 1)
            weights *= np.resize(worth, len(weights))
            rows, keep = Rows(part.rows.inputs, targets.ravel(), weights), weights > 0
            parts.append(
                Part(
                    part.names,
                    rows.select(keep),
                    part.others[keep],
                    part.noise[keep],
                    part.labels.select(keep),
                )
            )
        return parts

    def _lags(self, table: Table, origins: np.ndarray, n_steps: int, past: Any = None) -> Lags:
        return Lags(
            table, origins, n_steps, self.periods, self.span, self.year, past, self.n_years or 1
        )

    def _part(self, lags: Lags, steps: np.ndarray) -> Part:
        own, n_features = lags.of_origin | lags.of_targets(steps), lags.table.values.shape[2]
        shape = *steps.shape, lags.center.shape[1]
        plain, changes = covariate_columns(lags, steps)
        linear = {k: v for k, v in own.items() if not k.endswith(_NOT_LINEAR)}
        others = {
            k: v / lags.noise if k.endswith(("range", "unrest", "rise")) else v
            for k, v in own.items()
            if k not in linear
        }
        # Trees that were fitted on a single node have no inputs for the neighbours that came later.
        if self.linear.shape[2] != len(linear) + len(changes):
            linear |= neighbour_columns(lags, self.graph)
        linear |= changes
        others |= plain | calendar_columns(lags, lags.origins + steps, self.dates)
        others |= {f"attribute {k}": x.repeat(n_features) for k, x in enumerate(self.attributes.T)}
        others |= {"step": steps[..., None], "feature": np.arange(shape[2]) % n_features}
        labels = (
            steps[..., None],
            np.arange(shape[2]),
            (lags.origins + steps)[..., None],
            lags.noise,
        )
        *where, noise = (x.ravel() for x in np.broadcast_arrays(*labels))
        rows = Rows(np.nan_to_num(as_rows(linear, shape)), noise, noise)
        return Part(list(linear), rows, as_rows(others, shape), noise, Labels(*where))

    def _default(self, names: list[str]) -> np.ndarray:
        """The linear forecast where there is little to learn from."""
        longest = ("short", "long")[len(self.periods) - 1]
        weights = {
            f"{longest} mean": 1,
            f"{longest} few surprises": 0.3,
            f"{longest} surprises": 0.3,
        }
        weights = weights if self.periods else {"last": 0.4, "few": 0.2, "dozen": 0.2}
        return np.array([weights.get(name, 0.0) for name in names])

    def _inputs(
        self,
        names: list[str],
        linear: np.ndarray,
        others: np.ndarray,
        noise: np.ndarray,
        labels: Labels,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The linear forecast, and what the trees read: the lags as seen from that forecast."""
        groups = step_groups(self.horizon)[np.minimum(labels.steps, self.horizon) - 1]
        own = np.where(labels.series + 1 < self.linear.shape[1], labels.series + 1, 0)
        base = np.einsum("rc,rc->r", linear, self.linear.astype(np.float32)[groups, own])
        foreign = np.array(
            [name.startswith(("covariate", "neighbours", "network")) for name in names]
        )
        levels = ~foreign & [not name.endswith(_DIFFERENCES) for name in names]
        relative = (linear - base[:, None] * levels) / np.where(foreign, 1, noise[:, None])
        return base, np.column_stack([others, relative, base, noise]).astype(np.float32, copy=False)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        parts = in_parts(origins, table.values[0].size, n_steps)
        found = np.concatenate([self._forecast(table, some, n_steps) for some in parts])
        return found.reshape(len(origins), n_steps, *table.values.shape[1:])

    def _forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        lags = self._lags(table, origins, n_steps)
        steps = np.arange(1, n_steps + 1)[:, None].repeat(len(origins), axis=1)
        part = self._part(lags, steps)
        base, inputs = self._inputs(
            part.names, part.rows.inputs, part.others, part.noise, part.labels
        )
        z = base + part.noise * self.forest.predict(inputs)
        z = z.reshape(n_steps, len(origins), -1)
        if self.restores_peaks and (np.abs(z) > _HIGH_PEAK).any():
            z = np.where(np.abs(z) > _HIGH_PEAK, z * lags.cut_off(steps), z)
        found = lags.center + lags.scale * z
        return first_known(found, self.level.ravel()).swapaxes(0, 1)


def _joined(parts: list[Part]) -> Part:
    names, rows, others, noise, labels = zip(*parts, strict=True)
    return Part(
        names[0],
        Rows(*map(np.concatenate, zip(*rows, strict=True))),
        np.concatenate(others),
        np.concatenate(noise),
        Labels(*map(np.concatenate, zip(*labels, strict=True))),
    )


def in_parts(origins: np.ndarray, n_series: int, n_steps: int) -> list[np.ndarray]:
    size = max(_CELLS_AT_ONCE // (n_series * max(n_steps, 8)), 1)
    return [origins[first : first + size] for first in range(0, len(origins), size)]


def _some_steps(horizon: int, count: int, n_origins: int, rng: np.random.Generator) -> np.ndarray:
    """``(step, origin)``, over the horizon. The first steps, which differ most, come oftener."""
    if count == horizon:
        return np.arange(1, horizon + 1)[:, None] + np.zeros(n_origins, int)
    shares = (np.arange(count)[:, None] + rng.uniform(size=(count, n_origins))) / count
    return 1 + (horizon * shares**_STEP_SKEW).astype(int)
