"""A neural network and its normalizer as an engine.

The readings pass a fixed z-score, the ``Scaler``. Windows of them then go through
``decode(backbone(encode(window)))``, and the normalizer and the backbone are trained together on
the loss of that forecast. This module describes the task to them in a ``Spec``, and chooses the
windows to train, validate and fine-tune on. The training itself is in ``stforecast.training``.
"""

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np
import torch
from sklearn.base import BaseEstimator

from stforecast.common import Field, GraphLike, Sizes, check_count, dump, ensure, some
from stforecast.data import Scaler, Table, check_length
from stforecast.engines._engine import Engine
from stforecast.engines._new_nodes import first_readings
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
    LoadedNet,
    OriginWindows,
    SeriesWindows,
    Trainer,
    TrainingParameters,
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

# A batch of forecasts is sized by the rows that each holds in memory. A normalizer may read a long
# history, but those rows do not pass the backbone, so this many count as one. It was set by hand.
_HISTORY_ROWS_PER_WINDOW_ROW = 32

# These come from the skorch net, so ``state`` and ``restore`` treat them by hand.
_WEIGHTS = Field("weights", dict)
_HISTORY = Field("history", list)


class NeuralSettings(Protocol):
    """What the engine reads of a ``BaseNeuralForecaster``, beside its ``TrainingParameters``."""

    @property
    def window_length(self) -> int: ...
    @property
    def horizon(self) -> int | None: ...
    @property
    def adjacency(self) -> GraphLike | None: ...
    @property
    def scaler(self) -> str | None: ...
    @property
    def calendar(self) -> bool | str: ...


class NeuralEngine(Engine):
    """A neural network, with a normalizer if one is set before ``fit``.

    Parameters
    ----------
    settings : NeuralSettings
        The forecaster. Its parameters are read when they are used, so a later change counts.
    kind : Backbone class or instance
        It says which inputs the backbone reads, before one is built.
    make_backbone : callable
        Builds the backbone for a ``Spec``.

    Attributes
    ----------
    normalizer : BaseNormalizer or None
        The estimator that describes the normalizer's layer.
    net : ForecastNet
        The skorch net. Its ``module_`` holds that layer and the backbone.
    scaler : Scaler
    spec : Spec
    seed : int
        The seed of the fit, from which those of later fine-tuning are derived.
    covariate_range : CovariateRange or None
        The range of the covariates that it was trained on.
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
        settings: NeuralSettings,
        kind: type[Backbone] | Backbone,
        make_backbone: Callable[[Spec], Backbone],
    ) -> None:
        self.settings = settings
        self.kind = kind
        self.make_backbone = make_backbone
        self.normalizer: BaseEstimator | None = None

    @property
    def lookback(self) -> int:
        for_covariates = 0 if self.covariate_range is None else self.covariate_range.length
        return max(int(self.net.module_.normalizer.history), for_covariates)

    @property
    def memory(self) -> int:
        # Fine-tuning needs the targets of a window too, and older windows to replay.
        return self.lookback + 1 + self.horizon + replay_length(self.spec)

    @property
    def takes_new_nodes(self) -> bool:
        return _has_no_fixed_nodes(self.net.module_)

    def used_periods(self) -> tuple[int, ...]:
        return self.spec.periods

    def _normalizer_layers(self) -> list[NormalizerLayer]:
        """The normalizer's layer, or each layer of a chain of normalizers."""
        return list(self.net.module_.normalizer.leaves())

    def _trainer(self, **changes: object) -> Trainer:
        """A trainer with the forecaster's present parameters, some of them changed."""
        return Trainer.of(cast(TrainingParameters, self.settings), **changes)

    # Fitting

    def fit(self, table: Table) -> None:
        started = time.monotonic()
        check_count("window_length", self.settings.window_length)
        check_count("horizon", self.settings.horizon, optional=True)
        self.horizon = self.settings.horizon or self.horizon
        n_rows = len(table.values)
        check_length(n_rows, self.settings.window_length, self.horizon)
        self.scaler = Scaler.fit(table.values, self.settings.scaler)
        spec = self._spec_of(table)

        def make_windows(device: str) -> Windows:
            return SeriesWindows(table, self.scaler, spec, device).informative()

        self._train(spec, table.values, make_windows, n_rows=n_rows, started=started)
        self.covariate_range = self._covariate_range_of(table)

    def fit_windows(self, past: np.ndarray, future: np.ndarray) -> None:
        """Fit on windows that are already cut, for ``NormalizedRegressor``.

        ``past`` is ``(sample, time, node, feature)``, and ``future`` is ``(sample, step, node,
        feature)``. The samples are taken to come from consecutive origins.
        """
        started = time.monotonic()
        n_samples, window, n_nodes, n_features = past.shape
        self.horizon = future.shape[1]
        self.scaler = Scaler.fit(past.reshape(-1, n_nodes, n_features), self.settings.scaler)
        spec = Spec(window=window, horizon=self.horizon, n_nodes=n_nodes, n_features=n_features)

        def make_windows(device: str) -> Windows:
            return ArrayWindows(past, future, self.scaler, device)

        series = past[:, -1]
        self._train(spec, series, make_windows, n_rows=n_samples + self.horizon, started=started)

    def _spec_of(self, table: Table) -> Spec:
        """The sizes, the calendar and the covariates of the task."""
        schema = table.schema
        grid = schema.grid
        covariates = schema.covariates
        uses_calendar = bool(self.settings.calendar)
        spec = Spec(
            window=self.settings.window_length,
            horizon=self.horizon,
            n_nodes=table.values.shape[1],
            n_features=table.values.shape[2],
            n_extra=covariates.n_channels if covariates else 0,
            n_future=covariates.n_known if covariates else 0,
            steps_per_day=grid.steps_per_day if uses_calendar else 0,
            has_weekdays=grid.has_weekdays and uses_calendar,
            periods=grid.periods if schema.periods is None else schema.periods,
            periods_named=schema.periods is not None,
            has_holidays=schema.holidays is not None,
            squashes_covariates=True,
            has_year=self.settings.calendar == "year" and bool(grid.year_length),
            matches_days=not schema.calendar(0, 0).is_plain,
            nodes=schema.layout.nodes,
        )
        # Holidays and the day of the year are further covariates, which are known in advance.
        return replace(
            spec, n_extra=spec.n_extra + spec.n_dated, n_future=spec.n_future + spec.n_dated
        )

    def _covariate_range_of(self, table: Table) -> CovariateRange | None:
        if table.covariates is None:
            return None
        shortest_period = self.spec.periods[0] if self.spec.periods else 0
        length = max(self.spec.window, shortest_period)
        return CovariateRange.of(table, length, normalized=self.normalizer is not None)

    def _train(
        self,
        spec: Spec,
        series: np.ndarray,
        make_windows: Callable[[str], Windows],
        *,
        n_rows: int,
        started: float,
    ) -> None:
        """Set ``spec``, ``seed`` and ``net``.

        Parameters
        ----------
        spec : Spec
            The task, still without the graph, the batch size and the scaler's statistics.
        series : array of shape (time, node, feature)
            The readings from which a graph and the normalizer's settings are estimated.
        make_windows : callable
            Gives all windows, on the device that it is called with.
        n_rows : int
            The length of the series from which the windows are cut.
        started : float
            The time of ``time.monotonic`` from which the budget counts.
        """
        trainer = self._trainer()
        recipe = recipe_of(self.normalizer)
        trainer.check()
        if self.settings.adjacency is not None:
            spec = replace(spec, adjacency=align(self.settings.adjacency, spec.labels_or_count))
        elif self.kind.needs_graph or (recipe is not None and recipe.needs_graph):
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
            self._split(trainer, make_windows(device), n_rows),
            seed=self.seed,
            name=type(self.settings).__name__,
            key=task_key(self.settings, self.normalizer, series),
            started=started,
        )

    def _split(
        self, trainer: Trainer, windows: Windows, n_rows: int
    ) -> tuple[Windows, Windows | None]:
        """The windows to train on, and those to validate on.

        A window trains if none of its targets is held out. It validates if it has at least half as
        many held-out targets as any window has. Where that would leave either set empty, the
        trainer splits by its ``validation_size``.
        """
        if not self.held_out:
            return trainer.split(windows, n_rows, self.horizon)
        origins = windows.items
        n_held_out_before = np.append(0, self.is_held_out(np.arange(n_rows)).cumsum())
        n_held_out = n_held_out_before[origins + 1 + self.horizon] - n_held_out_before[origins + 1]
        is_train = n_held_out == 0
        if is_train.all() or not is_train.any():
            return trainer.split(windows, n_rows, self.horizon)
        is_valid = n_held_out >= n_held_out.max() / 2
        return validating(windows, origins[is_train], origins[is_valid])

    def _make_module(self, device_bytes: int | None = None) -> ForecastModule:
        """An untrained module, for a device with that much free memory."""
        spec = replace(self.spec, device_bytes=device_bytes)
        recipe = recipe_of(self.normalizer)
        layer = NormalizerLayer(spec) if recipe is None else recipe.make_layer(spec)
        return ForecastModule(spec, layer, self.kind, self.make_backbone)

    # Forecasting

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        module = self.net.module_
        offsets = module.normalizer.offsets  # the rows that it reads, counted from the origin
        lags = module.normalizer.lags
        if n_steps > self.spec.horizon:
            # Later steps build on earlier forecasts. The origin moves on, so every row is needed.
            offsets = np.arange(offsets[0], 1)
            lags = None
        windows = OriginWindows(
            table,
            self.scaler,
            self.spec,
            self.net.device,
            origins,
            offsets,
            lags,
            n_steps,
            self.covariate_range,
        )
        rows_per_origin = max(self.spec.window, self.lookback // _HISTORY_ROWS_PER_WINDOW_ROW)
        scaled = [
            forecast_batch(module, windows, origins[batch], offsets, lags, n_steps)
            for batch in parts(windows, rows_per_origin)
        ]
        return self.scaler.inverse_transform(np.concatenate(scaled))

    # Learning after the fit

    def adapt(self, table: Table, new: range) -> None:
        """Fine-tune on the windows whose last target is new, mixed with older ones."""
        recent = table.cut(max(new.stop - self.memory, table.start), new.stop)
        windows = SeriesWindows(recent, self.scaler, self.spec, self.net.device)
        if recent.start > 0:  # the first windows have lost the history that they once had
            windows = windows.select(windows.items[windows.items >= self.lookback])
        windows = windows.informative()
        first_new_origin = len(recent.values) - self.horizon - len(new)
        new_origins = windows.items[windows.items >= first_new_origin]
        seed = self.seed + new.stop - 1  # another for each update, but the same on each run
        fine_tune(self._trainer(), self.net, windows, new_origins, seed)

        if self.covariate_range is not None:
            recent_range = self._covariate_range_of(recent)
            if recent_range is not None:
                self.covariate_range = self.covariate_range.joined(recent_range)

    def finish(self, table: Table, seconds: float | None) -> None:
        """Fine-tune on the windows that were held out, and on as many others."""
        windows = SeriesWindows(table, self.scaler, self.spec, self.net.device).informative()
        first_middle_and_last_step = [1, (self.horizon + 1) // 2, self.horizon]
        targets = windows.items[:, None] + first_middle_and_last_step
        held_out_origins = windows.items[self.is_held_out(targets).any(axis=1)]
        fine_tune(self._trainer(max_time=seconds), self.net, windows, held_out_origins, self.seed)
        self.held_out = ()

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        undo_attributes = super().snapshot(with_weights)
        if not with_weights:
            return undo_attributes
        module = self.net.module_
        weights = deepcopy(module.state_dict())
        # add_nodes replaces these tensors by longer ones, into which the weights would not load.
        node_tensors = [
            (layer, name, getattr(layer, name))
            for layer in self._normalizer_layers()
            for name in ("unit", *(layer.node_parameters or ()))
        ]

        def undo() -> None:
            undo_attributes()
            for layer, name, tensor in node_tensors:
                setattr(layer, name, tensor)
            module.load_state_dict(weights)

        return undo

    # Other nodes than those of the fit

    def extend(self, table: Table) -> None:
        """Serve all nodes. This needs a neural network that has no weights for single nodes."""
        scaling = self.settings.scaler
        if scaling == "global":
            # It has learned in the sample's units, so all nodes are scaled as new nodes would be.
            sample_and_all = self.scaler.with_nodes(table.values, scaling)
            self.scaler = sample_and_all.of_nodes(slice(self.spec.n_nodes, None))
        else:
            self.scaler = Scaler.fit(table.values, scaling)
        for layer in self._normalizer_layers():
            layer.unit = layer.unit.new_tensor(self.scaler.unit)
        self.covariate_range = self._covariate_range_of(table)
        self.spec = self._spec_for_nodes_of(table)

    def check_movable(self) -> None:
        recipe = recipe_of(self.normalizer)
        needs_graph = self.kind.needs_graph or (recipe is not None and recipe.needs_graph)
        if not needs_graph:
            # Whether a module has weights for single nodes shows only once it is built.
            window = self.settings.window_length
            spec = Spec(window=window, horizon=self.horizon, n_nodes=2, n_features=1)
            if recipe is not None:
                recipe.prepare(spec, np.random.default_rng(0).normal(size=(4 * window, 2, 1)))
            with torch.random.fork_rng(devices=[]):
                layer = NormalizerLayer(spec) if recipe is None else recipe.make_layer(spec)
                module = ForecastModule(spec, layer, self.kind, self.make_backbone)
            if _has_no_fixed_nodes(module):
                return
        raise TypeError(
            "its neural network or its normalizer has weights for each node, or mixes the nodes, "
            "and so needs all nodes at once"
        )

    def move_to(self, table: Table, places: np.ndarray) -> None:
        for layer in self._normalizer_layers():
            layer.move_to(places)
        self.extend(table)

    def add_nodes(self, table: Table, count: int) -> None:
        if not self.takes_new_nodes:
            raise ValueError(
                f"The nodes {some(table.schema.layout.nodes[-count:])} are new, and this model has "
                "weights for each node. Drop them, fit again, or use a model that takes new nodes "
                "(DLinear, NBEATS, PatchTST, iTransformer) with RevIN or another normalizer that "
                "treats each node alone."
            )
        new_values = first_readings(table, count).values
        self.scaler = self.scaler.with_nodes(new_values, self.settings.scaler)
        for layer in self._normalizer_layers():
            layer.add_nodes(self.scaler.unit[-count:])
        if self.covariate_range is not None:
            self.covariate_range = self.covariate_range.with_nodes(count)
        self.spec = self._spec_for_nodes_of(table)

    def _spec_for_nodes_of(self, table: Table) -> Spec:
        """The spec with the table's nodes and the present scaler. The graph no longer fits."""
        nodes = table.schema.layout.nodes
        spec = replace(self.spec, n_nodes=len(nodes), nodes=nodes, adjacency=None)
        return spec.scaled_by(self.scaler)

    # Saving

    def state(self) -> dict[str, Any]:
        state = dump(self)
        state[_WEIGHTS.name] = weights_of(self.net.module_)
        state[_HISTORY.name] = pack_history(self.net.history)
        return state

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        # Its horizon may differ from that of the model which it is a part of.
        own_sizes = {axis: size for axis, size in sizes.items() if axis != "horizon"}
        super().restore(state, own_sizes)
        self.spec = self.spec.scaled_by(self.scaler)
        self.horizon = self.spec.horizon
        n_covariates = self.spec.n_extra - self.spec.n_dated
        ensure(
            n_covariates == own_sizes.get("channel", 0),
            "a neural network's covariates are not those of the model",
        )
        if "time" in own_sizes:
            ensure(self.spec.window <= own_sizes["time"], "the window is longer than the history")
        module = load_weights(self._make_module, _WEIGHTS.read(state, sizes))
        self.net = self._trainer(distributed=False).make_net(module, LoadedNet)
        self.net.history = unpack_history(_HISTORY.read(state, sizes))


def _has_no_fixed_nodes(module: ForecastModule) -> bool:
    layers_do = all(layer.node_parameters is not None for layer in module.normalizer.leaves())
    return module.backbone.takes_new_nodes and layers_do
