"""The base of every forecaster that skorch trains."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from stforecast._checks import check_count, some
from stforecast.data._scaler import Scaler, node_moments
from stforecast.data._schema import Schema
from stforecast.data._table import Table
from stforecast.data._windows import check_length
from stforecast.forecasters._tabular import TabularForecaster
from stforecast.graph._align import align
from stforecast.graph._correlation import correlation_graph
from stforecast.nn import Backbone, NormalizerLayer, Spec
from stforecast.nn._memory import free_bytes
from stforecast.nn._model import ForecastModule
from stforecast.training._adaptation import fine_tune, replay_length
from stforecast.training._joint import LayerSource, fit_jointly, forecast_batch, parts, task_key
from stforecast.training._trainer import Trainer, draw_seed
from stforecast.training._windows import ArrayWindows, SeriesWindows, Windows


@dataclass(kw_only=True, eq=False, repr=False)
class BaseNeuralForecaster(Trainer, TabularForecaster):
    """The parameters and behaviour that all neural forecasters share.

    A subclass is a dataclass like this one. It names its torch module in ``_backbone``, which is
    built as ``_backbone(spec, **own_fields)``.

    Parameters
    ----------
    window_length : int
        The steps that the backbone reads.
    horizon : int, optional
        The steps that it forecasts at once: by default the largest step of the ``fh`` given to
        ``fit``, else 12. Later steps build on earlier forecasts.
    adjacency : DataFrame, array or sparse matrix, optional
        The weights from row to column. A DataFrame is aligned by label. With none, a model or
        normalizer that needs a graph joins the nodes that correlate best in the training data.
    scaler : {"global", "node", None}
        A z-score of each feature, over all nodes or for each, fitted on the training data. It
        comes before the normalizer, and the loss is taken in its space.
    calendar : bool
        Use the time of day and the weekday, where the index has them.
    past_covariates : list or "all", optional
        The covariates in ``X`` that are known only up to the origin. The others need their future
        values in ``predict``.
    mask_zeros : bool
        Count raw zeros in ``y`` as missing.
    loss : {"mae", "mse", "huber"} or callable
        A callable gets the forecast and the target, without their missing cells.
    lr : float
        The peak of a one-cycle schedule that spans the budget.
    weight_decay, batch_size, optimizer, callbacks
        As in skorch. The default optimizer is Adam.
    gradient_clip : float, optional
        The largest norm of a gradient.
    max_epochs, max_steps, max_time
        The budget, in epochs, optimizer steps and seconds. The first one spent ends the fit.
    validation_size : float or int, optional
        The last fraction, or number of steps, on which the best weights are chosen. A fraction is
        dropped where the data is too short to spare it.
    patience : int, optional
        Stop after this many epochs without a better validation loss.
    checkpoint : path, optional
        A file that holds the fit's state after each epoch. The same fit resumes from it after an
        interruption, and deletes it when done.
    device : str
        ``"auto"`` takes CUDA, then MPS, then the CPU.
    compile : bool
        Train the backbone through ``torch.compile``.
    mixed_precision : bool
        Train the backbone in bfloat16. The normalizer, the loss and all forecasts stay in float32.
    distributed : bool
        Share each batch among the processes that ``accelerate launch`` has started.
    random_state : int, optional
        Makes a fit reproducible, unless ``max_time`` cuts it short. Global state is left alone.
    verbose : bool
        Show a progress bar on standard error.

    Attributes
    ----------
    net_ : skorch.NeuralNet
        The fitted net, with its ``history`` and ``module_``.
    horizon_ : int
        The horizon that was trained.
    adjacency_ : sparse array or None
        The graph in the order of the nodes.
    """

    window_length: int = 12
    horizon: int | None = None
    adjacency: Any = None
    scaler: str | None = "global"
    calendar: bool = True
    past_covariates: Any = None
    mask_zeros: bool = False

    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}
    _backbone: ClassVar[type[Backbone]]
    _test_sizes: ClassVar[dict[str, Any]] = {}  # a tiny model, for the checks

    def _make_backbone(self, spec: Spec) -> Backbone:
        shared = BaseNeuralForecaster.get_param_names()
        own = {k: v for k, v in self.get_params(deep=False).items() if k not in shared}
        for field in fields(self):
            if field.name in own and field.type in (int, int | None):
                least = 0 if field.name == "embedding_size" else 1
                check_count(field.name, own[field.name], least, optional=field.type is not int)
        return self._backbone(spec, **own)

    def _backbone_kind(self) -> type[Backbone] | Backbone:
        return self._backbone

    def _fit_with(self, normalizer: LayerSource | None, y: Any, X: Any, fh: Any) -> Self:
        """Fit, and train this normalizer along."""
        self._normalizer__ = normalizer  # sktime's reset in fit spares names with "__"
        try:
            return self.fit(y, X, fh)
        finally:
            del self._normalizer__

    def _infer_schema(self, y: pd.DataFrame, X: pd.DataFrame | None) -> Schema:
        return Schema.infer(y, X, self.past_covariates, self.mask_zeros)

    def _fit_table(self, table: Table, fh_horizon: int) -> None:
        started = time.monotonic()
        check_count("window_length", self.window_length)
        check_count("horizon", self.horizon, optional=True)
        self.horizon_ = self.horizon or fh_horizon
        check_length(len(table.values), self.window_length, self.horizon_)
        grid, covariates = self._grid, self._schema.covariates
        nodes = self._schema.layout.nodes
        if (empty := node_moments(table.values)[0].sum(1) == 0).any() and not empty.all():
            warnings.warn(
                f"The nodes {some(nodes[empty])} have no data. They are masked, and their "
                "forecasts mean nothing until update brings values.",
                stacklevel=4,
            )
        self._scaler = Scaler.fit(table.values, self.scaler)
        spec = Spec(
            window=self.window_length,
            horizon=self.horizon_,
            n_nodes=len(nodes),
            n_features=table.values.shape[2],
            n_extra=covariates.n_channels if covariates else 0,
            n_future=covariates.n_known if covariates else 0,
            steps_per_day=grid.steps_per_day if self.calendar else 0,
            has_weekdays=grid.has_weekdays and bool(self.calendar),
            periods=grid.periods,
            nodes=nodes,
        )
        self._fit_module(
            spec,
            getattr(self, "_normalizer__", None),
            table.values,
            lambda device: (self._windows(table, device).informative(), len(table.values)),
            started,
        )

    def _fit_windows(
        self, normalizer: LayerSource | None, past: np.ndarray, future: np.ndarray
    ) -> None:
        """Fit on windows that are already cut, for ``NormalizedRegressor``."""
        started = time.monotonic()
        self._scaler = Scaler.fit(past.reshape(-1, *past.shape[2:]), self.scaler)
        count, window, n_nodes, n_features = past.shape
        spec = Spec(window=window, horizon=future.shape[1], n_nodes=n_nodes, n_features=n_features)
        self._fit_module(
            spec,
            normalizer,
            past[:, -1],
            lambda device: (ArrayWindows(past, future, self._scaler, device), count + spec.horizon),
            started,
        )

    def _fit_module(
        self,
        spec: Spec,
        normalizer: LayerSource | None,
        series: np.ndarray,
        make_windows: Callable[[str], tuple[Windows, int]],
        started: float,
    ) -> None:
        self._check_training()
        self.adjacency_ = None
        if self.adjacency is not None:
            self.adjacency_ = align(self.adjacency, spec.labels_or_count)
        elif self._backbone_kind().needs_graph or (normalizer and normalizer._needs_graph):
            self.adjacency_ = correlation_graph(series)
        device = self._device
        spec = replace(spec, adjacency=self.adjacency_, batch_size=self.batch_size)
        self._spec = spec.scaled_by(self._scaler)
        self._normalizer = normalizer
        self._seed = draw_seed(self.random_state)
        if normalizer is not None:
            normalizer._prepare(self._spec, series)
        self.net_ = fit_jointly(
            self,
            lambda: self._make_module(free_bytes(device)),
            normalizer,
            self._split(*make_windows(device), spec.horizon),
            seed=self._seed,
            name=type(self).__name__,
            key=task_key(self, normalizer, series),
            started=started,
        )

    def _make_module(self, device_bytes: int | None = None) -> ForecastModule:
        spec, normalizer = replace(self._spec, device_bytes=device_bytes), self._normalizer
        layer = NormalizerLayer(spec) if normalizer is None else normalizer._make_layer(spec)
        return ForecastModule(spec, layer, self._backbone_kind(), self._make_backbone)

    def _windows(self, table: Table, device: str) -> SeriesWindows:
        spec = self._spec
        calendar = self._grid.calendar(table.start, table.stop) if spec.has_weekdays else None
        return SeriesWindows(
            table,
            self._scaler,
            calendar,
            window=spec.window,
            horizon=spec.horizon,
            n_known=spec.n_future,
            device=device,
        )

    @property
    def _lookback(self) -> int:
        return int(self.net_.module_.normalizer.history)

    @property
    def _memory_length(self) -> int:
        return self._lookback + 1 + self.horizon_ + replay_length(self._spec)

    def _forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        windows = self._windows(table, self.net_.device).select(origins)
        scaled = [
            forecast_batch(self.net_.module_, windows, origins[part], n_steps)
            for part in parts(windows, max(self.window_length, self._lookback // 32))
        ]
        return self._scaler.inverse_transform(np.concatenate(scaled))

    def _adapt(self, n_new: int) -> None:
        table = self._memory.cut(self._memory.start, self._now + 1)
        windows = self._windows(table, self.net_.device)
        if table.start > 0:  # the memory's first steps lack the history that they once had
            windows = windows.select(windows.items[windows.items >= self._lookback])
        first_new = len(table.values) - self.horizon_ - n_new
        fine_tune(self, self.net_, windows.informative(), first_new, self._seed + self._now)

    def _add_nodes(self, nodes: pd.Index, values: np.ndarray) -> None:
        module = self.net_.module_
        layers = module.normalizer.leaves()
        if not module.backbone.takes_new_nodes or any(x.node_parameters is None for x in layers):
            agnostic = [
                kind.__name__
                for kind in BaseNeuralForecaster.__subclasses__()
                if kind.__module__.startswith(__package__) and kind._backbone.takes_new_nodes
            ]
            raise ValueError(
                f"The nodes {some(nodes)} are new, and this model has weights for each node. Drop "
                f"them, fit again, or use a model that takes new nodes ({', '.join(agnostic)}) "
                "with RevIN or another normalizer that treats each node alone."
            )
        self._scaler = self._scaler.with_nodes(values, self.scaler)
        for layer in layers:
            layer.add_nodes(self._scaler.unit[-len(nodes) :])
        self._spec = replace(
            self._spec,
            n_nodes=len(self._scaler.unit),
            nodes=self._spec.nodes.append(nodes),
            adjacency=None,
        ).scaled_by(self._scaler)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        quick = {**cls._test_sizes, "max_epochs": 1, "batch_size": 64, "verbose": False}
        return [
            {**quick, "window_length": 3, "validation_size": None},
            {**quick, "window_length": 4, "horizon": 2, "scaler": "node", "loss": "mse"},
        ]
