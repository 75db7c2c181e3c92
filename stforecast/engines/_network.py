"""A torch backbone and its normalizer as an engine."""

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from stforecast.common import Field, Sizes, check_count, dump, ensure, read, some
from stforecast.data import Scaler, Table, check_length
from stforecast.engines._engine import Engine, first_readings
from stforecast.graph import align, correlation_graph
from stforecast.nn import (
    Backbone,
    ForecastModule,
    NormalizerLayer,
    Spec,
    free_bytes,
    load_weights,
    weights_of,
)
from stforecast.training import (
    ArrayWindows,
    CovariateRange,
    ForecastNet,
    OriginWindows,
    SeriesWindows,
    Trainer,
    Windows,
    draw_seed,
    fine_tune,
    fit_jointly,
    forecast_batch,
    pack_history,
    parts,
    recipe_of,
    replay_length,
    task_key,
    unpack_history,
    validating,
)


class Network(Engine):
    """``settings`` has the parameters of a ``BaseNeuralForecaster``, read when they are used.

    ``kind`` says which inputs the backbone reads.
    """

    net: ForecastNet
    scaler: Scaler
    spec: Spec
    seed: int
    covariate_range: CovariateRange | None = None

    saved = (
        Field("scaler", Scaler),
        Field("spec", Spec),
        Field("seed", int),
        Field("covariate_range", CovariateRange, optional=True),
        Field("normalizer", BaseEstimator, optional=True),
    )

    def __init__(
        self,
        settings: Any,
        kind: type[Backbone] | Backbone,
        make_backbone: Callable[[Spec], Backbone],
    ) -> None:
        self.settings, self.kind, self.make_backbone = settings, kind, make_backbone
        self.normalizer: Any = None

    @property
    def lookback(self) -> int:
        recent = self.covariate_range.length if self.covariate_range else 0
        return max(int(self.net.module_.normalizer.history), recent)

    @property
    def memory(self) -> int:
        return self.lookback + 1 + self.horizon + replay_length(self.spec)

    @property
    def takes_new_nodes(self) -> bool:
        module = self.net.module_
        layers = module.normalizer.leaves()
        return module.backbone.takes_new_nodes and all(
            x.node_parameters is not None for x in layers
        )

    def used_periods(self) -> tuple[int, ...]:
        return self.spec.periods

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        restore_attributes = super().snapshot(with_weights)
        if not with_weights:
            return restore_attributes
        module = self.net.module_
        weights = deepcopy(module.state_dict())
        of_nodes = [  # which add_nodes replaces by longer ones
            (layer, name, getattr(layer, name))
            for layer in module.normalizer.leaves()
            for name in ("unit", *(layer.node_parameters or ()))
        ]

        def restore() -> None:
            restore_attributes()
            for layer, name, tensor in of_nodes:
                setattr(layer, name, tensor)
            module.load_state_dict(weights)

        return restore

    def fit(self, table: Table) -> None:
        started, settings = time.monotonic(), self.settings
        check_count("window_length", settings.window_length)
        check_count("horizon", settings.horizon, optional=True)
        self.horizon = settings.horizon or self.horizon
        check_length(len(table.values), settings.window_length, self.horizon)
        schema = table.schema
        grid, covariates = schema.grid, schema.covariates
        self.scaler = Scaler.fit(table.values, settings.scaler)
        spec = Spec(
            window=settings.window_length,
            horizon=self.horizon,
            n_nodes=table.values.shape[1],
            n_features=table.values.shape[2],
            n_extra=covariates.n_channels if covariates else 0,
            n_future=covariates.n_known if covariates else 0,
            steps_per_day=grid.steps_per_day if settings.calendar else 0,
            has_weekdays=grid.has_weekdays and bool(settings.calendar),
            periods=grid.periods if schema.periods is None else schema.periods,
            periods_named=schema.periods is not None,
            has_holidays=schema.holidays is not None,
            squashes_covariates=True,
            has_year=settings.calendar == "year" and bool(grid.year_length),
            matches_days=not schema.calendar(0, 0).is_plain,
            nodes=table.schema.layout.nodes,
        )
        spec = replace(
            spec, n_extra=spec.n_extra + spec.n_dated, n_future=spec.n_future + spec.n_dated
        )

        def windows(device: str) -> tuple[Windows, int]:
            return SeriesWindows(table, self.scaler, spec, device).informative(), len(table.values)

        self._train(spec, table.values, windows, started)
        self.covariate_range = self._range_of(table)

    def _range_of(self, table: Table) -> CovariateRange | None:
        if table.covariates is None:
            return None
        length = max(self.spec.window, *self.spec.periods[:1], 0)
        return CovariateRange.of(table, length, normalized=self.normalizer is not None)

    def fit_windows(self, past: np.ndarray, future: np.ndarray) -> None:
        """Fit on windows that are already cut, for ``NormalizedRegressor``."""
        started = time.monotonic()
        self.scaler = Scaler.fit(past.reshape(-1, *past.shape[2:]), self.settings.scaler)
        count, window, n_nodes, n_features = past.shape
        self.horizon = future.shape[1]
        spec = Spec(window=window, horizon=self.horizon, n_nodes=n_nodes, n_features=n_features)

        def windows(device: str) -> tuple[Windows, int]:
            return ArrayWindows(past, future, self.scaler, device), count + self.horizon

        self._train(spec, past[:, -1], windows, started)

    def _train(
        self,
        spec: Spec,
        series: np.ndarray,
        make_windows: Callable[[str], tuple[Windows, int]],
        started: float,
    ) -> None:
        trainer, recipe = Trainer.of(self.settings), recipe_of(self.normalizer)
        trainer.check()
        if self.settings.adjacency is not None:
            spec = replace(spec, adjacency=align(self.settings.adjacency, spec.labels_or_count))
        elif self.kind.needs_graph or (recipe and recipe.needs_graph):
            spec = replace(spec, adjacency=correlation_graph(series))
        device = trainer.resolved_device
        self.spec = replace(spec, batch_size=trainer.batch_size).scaled_by(self.scaler)
        self.seed = draw_seed(trainer.random_state)
        if recipe is not None:
            recipe.prepare(self.spec, series)
        self.net = fit_jointly(
            trainer,
            lambda: self._make_module(free_bytes(device)),
            recipe,
            self._split(trainer, *make_windows(device)),
            seed=self.seed,
            name=type(self.settings).__name__,
            key=task_key(self.settings, self.normalizer, series),
            started=started,
        )

    def _split(
        self, trainer: Trainer, windows: Windows, n_steps: int
    ) -> tuple[Windows, Windows | None]:
        held = np.append(0, self.is_held_out(np.arange(n_steps)).cumsum())
        counts = (
            held[windows.items + 1 + self.horizon] - held[windows.items + 1]
            if self.held_out
            else held
        )
        if counts.all() or not counts.any():
            return trainer.split(windows, n_steps, self.horizon)
        return validating(
            windows, windows.items[counts == 0], windows.items[2 * counts >= counts.max()]
        )

    def _make_module(self, device_bytes: int | None = None) -> ForecastModule:
        spec, recipe = replace(self.spec, device_bytes=device_bytes), recipe_of(self.normalizer)
        layer = NormalizerLayer(spec) if recipe is None else recipe.make_layer(spec)
        return ForecastModule(spec, layer, self.kind, self.make_backbone)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        module, spec = self.net.module_, self.spec
        offsets, lags = module.normalizer.offsets, module.normalizer.lags
        if n_steps > spec.horizon:  # the steps that are read move along, so all are needed
            offsets, lags = np.arange(offsets[0], 1), None
        windows = OriginWindows(
            table,
            self.scaler,
            spec,
            self.net.device,
            origins,
            offsets,
            lags,
            n_steps,
            self.covariate_range,
        )
        scaled = [
            forecast_batch(module, windows, origins[part], offsets, lags, n_steps)
            for part in parts(windows, max(spec.window, self.lookback // 32))
        ]
        return self.scaler.inverse_transform(np.concatenate(scaled))

    def adapt(self, table: Table, new: range) -> None:
        table = table.cut(max(new.stop - self.memory, table.start), new.stop)
        windows = SeriesWindows(table, self.scaler, self.spec, self.net.device)
        if table.start > 0:  # the first steps lack the history that they once had
            windows = windows.select(windows.items[windows.items >= self.lookback])
        windows, first_new = windows.informative(), len(table.values) - self.horizon - len(new)
        trainer, seed = Trainer.of(self.settings), self.seed + new.stop - 1
        fine_tune(trainer, self.net, windows, windows.items[windows.items >= first_new], seed)
        if self.covariate_range is not None and (learned := self._range_of(table)) is not None:
            self.covariate_range = self.covariate_range.joined(learned)

    def finish(self, table: Table, seconds: float | None) -> None:
        """Fine-tune on the windows that were held out, and as many others."""
        windows = SeriesWindows(table, self.scaler, self.spec, self.net.device).informative()
        ends = windows.items[:, None] + [1, (self.horizon + 1) // 2, self.horizon]
        trainer = Trainer.of(self.settings, max_time=seconds)
        fine_tune(
            trainer, self.net, windows, windows.items[self.is_held_out(ends).any(1)], self.seed
        )
        self.held_out = ()

    def extend(self, table: Table) -> None:
        """Only a network with no weights for single nodes can."""
        kind, n_known = self.settings.scaler, self.spec.n_nodes
        if kind == "global":  # the network has learned in the sample's units
            scaler = self.scaler.with_nodes(table.values, kind).of_nodes(slice(n_known, None))
        else:
            scaler = Scaler.fit(table.values, kind)
        layers, nodes = self.net.module_.normalizer.leaves(), table.schema.layout.nodes
        for layer in layers:
            layer.unit = layer.unit.new_tensor(scaler.unit)
        self.scaler, self.covariate_range = scaler, self._range_of(table)
        self.spec = replace(self.spec, n_nodes=len(nodes), nodes=nodes, adjacency=None).scaled_by(
            scaler
        )

    def add_nodes(self, table: Table, count: int) -> None:
        nodes = table.schema.layout.nodes
        if not self.takes_new_nodes:
            raise ValueError(
                f"The nodes {some(nodes[-count:])} are new, and this model has weights for each "
                f"node. Drop them, fit again, or use a model that takes new nodes "
                "(DLinear, NBEATS, PatchTST, iTransformer) with RevIN or another normalizer that "
                "treats each node alone."
            )
        self.scaler = self.scaler.with_nodes(
            first_readings(table, count).values, self.settings.scaler
        )
        for layer in self.net.module_.normalizer.leaves():
            layer.add_nodes(self.scaler.unit[-count:])
        self.covariate_range = self.covariate_range and self.covariate_range.with_nodes(count)
        spec = replace(self.spec, n_nodes=len(nodes), nodes=nodes, adjacency=None)
        self.spec = spec.scaled_by(self.scaler)

    def state(self) -> dict[str, Any]:
        history = pack_history(self.net.history)
        return dump(self) | {"weights": weights_of(self.net.module_), "history": history}

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        own = {name: size for name, size in sizes.items() if name != "horizon"}
        self.__dict__.update(read(self.saved, state, own))
        self.spec, self.horizon = self.spec.scaled_by(self.scaler), self.spec.horizon
        spec = self.spec
        ensure(
            spec.n_extra - spec.n_dated == own.get("channel", 0),
            "a network's covariates do not fit",
        )
        ensure(spec.window <= own.get("time", spec.window), "the window is longer than the history")
        module = load_weights(self._make_module, Field("weights", dict).read(state, sizes))
        trainer = Trainer.of(self.settings, distributed=False)
        self.net = trainer.make_net(module)
        self.net.history = unpack_history(Field("history", list).read(state, sizes))
