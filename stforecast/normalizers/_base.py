"""The scikit-learn side of a normalizer."""

import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data
from torch import Tensor

from stforecast._checks import check_count
from stforecast.data._layout import Layout
from stforecast.data._scaler import Scaler
from stforecast.data._table import Table
from stforecast.data._windows import as_windows, check_length, sliding
from stforecast.graph._correlation import correlation_graph
from stforecast.nn import NormalizerLayer, Spec, State
from stforecast.nn._blocks import LinearBackbone
from stforecast.nn._memory import free_bytes
from stforecast.nn._model import ForecastModule
from stforecast.normalizers._inputs import Columns, held_out_futures, on_own_grid
from stforecast.training._joint import fit_jointly, parts, task_key
from stforecast.training._trainer import Trainer, draw_seed, seeded
from stforecast.training._windows import ArrayWindows, SeriesWindows, Windows

_DEFAULT_LENGTH = 12
_NUMBERS = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}
_ALONE = Trainer(lr=1e-2, max_epochs=8, max_steps=300, device="cpu", verbose=False)


@dataclass(kw_only=True, eq=False, repr=False)
class BaseNormalizer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """The parameters and behaviour that all normalizers share.

    Given **windows** ``(n, time, node[, feature])``, it normalizes each by itself. Given a
    **series** ``(time, node)``, it is one fixed map that treats every row as the first step after
    the last window that ``fit`` saw. That form is static: to normalize every training window, and
    to learn with the forecaster, use ``stforecast.TransformedTargetForecaster``.

    A subclass is a dataclass like this one. It names its torch module in ``_layer``, which is built
    as ``_layer(spec, **own_fields)``.

    Parameters
    ----------
    window_length, horizon : int, optional
        For a normalizer that is fitted alone: 12, or less on a short series. Windows and a
        forecaster bring their own.
    random_state : int, optional
        Seeds the training of a normalizer that is fitted alone.

    Attributes
    ----------
    layer_ : stforecast.nn.NormalizerLayer
        The torch layer. It works on data that is z-scored like the training data. Fitted alone,
        its weights are trained against a linear forecaster.
    """

    window_length: int | None = None
    horizon: int | None = None
    random_state: Any = None

    _layer: ClassVar[Callable[..., NormalizerLayer]]

    # What training needs. Most normalizers override none of it.

    @property
    def _needs_graph(self) -> bool:
        return False

    @property
    def _n_trials(self) -> int:
        """How often ``_search`` calls its objective."""
        return 0

    def _prepare(self, spec: Spec, series: np.ndarray) -> None:
        """Set the fitted attributes that ``_make_layer`` needs, from ``(time, node, feature)``."""

    def _search(self, objective: Callable[[], float], key: str) -> None:
        """Improve those attributes. ``objective`` trains with them, to a validation loss.

        ``key`` is the same whenever the same model is fitted on the same data.
        """

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        return type(self)._layer(spec, **self._own_params())

    def _own_params(self) -> dict[str, Any]:
        shared = BaseNormalizer._get_param_names()
        return {k: v for k, v in self.get_params(deep=False).items() if k not in shared}

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit on windows, with their futures in ``y`` if there are any, or on a series."""
        check_count("window_length", self.window_length, optional=True)
        check_count("horizon", self.horizon, optional=True)
        if _has_windows(X):
            self._fit_windows(as_windows(X), y)
        else:
            self._fit_series(X)
        return self

    def transform(self, X: Any, context: Any = None) -> Any:
        """Normalize windows or the rows of a series; with ``context``, the futures of windows."""
        check_is_fitted(self)
        if context is not None:
            return self._with_context(X, context, inverse=False)
        if _has_windows(X):
            past = self._checked(X)
            window = min(past.shape[1], self._spec.window)
            z = np.concatenate([z[:, -window:] for _, z, _ in self._encoded(past)])
            z[np.isnan(past[:, -window:])] = np.nan
            return z if np.ndim(X) == 4 else z[..., 0]
        return self._map_series(X, inverse=False)

    def inverse_transform(self, X: Any, context: Any = None) -> Any:
        """Take back the rows of a series, or forecasts made from the windows ``context``."""
        check_is_fitted(self)
        if context is not None:
            return self._with_context(X, context, inverse=True)
        if _has_windows(X):
            raise ValueError(
                "Each window has its own statistics, so forecasts are taken back with the windows "
                "that they were made from: call inverse_transform(Z, context=X)."
            )
        return self._map_series(X, inverse=True)

    def __mul__(self, other: Any) -> Any:
        """``normalizer * forecaster`` is their ``TransformedTargetForecaster``."""
        from stforecast.compose import _multiply

        return _multiply(self, other)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "layer_")

    def _fit_series(self, X: Any) -> None:
        rows = validate_data(self, X, **_NUMBERS)
        layout = Layout.infer(X if isinstance(X, pd.DataFrame) else pd.DataFrame(rows[:1]))
        columns = Columns.of(layout)
        values, periods = on_own_grid(X, columns.to_nodes(rows))
        most = max(len(values) // 2, 1)
        window = self.window_length or min(_DEFAULT_LENGTH, most)
        horizon = self.horizon or max(min(_DEFAULT_LENGTH, len(values) - window, most), 1)
        if len(values) == 1:
            raise ValueError("The series has 1 sample, but needs at least 2 time steps.")
        check_length(len(values), window, horizon)
        scaler = Scaler.fit(values, "global")
        windows = SeriesWindows(
            Table(0, values), scaler, None, window=window, horizon=horizon, n_known=0, device="cpu"
        )
        spec = Spec(
            window=window,
            horizon=horizon,
            n_nodes=values.shape[1],
            n_features=values.shape[2],
            periods=periods,
            nodes=layout.nodes if isinstance(X, pd.DataFrame) and layout.kind != "panel" else None,
        )
        layer, spec = self._train_alone(spec, scaler, values, windows.informative(), len(values))
        self._adopt(layer, scaler, spec, values, columns)

    def _fit_windows(self, past: np.ndarray, y: Any) -> None:
        count, window, n_nodes, n_features = past.shape
        scaler = Scaler.fit(past.reshape(-1, n_nodes, n_features), "global")
        if y is not None and _has_windows(y):
            inputs, future = past, as_windows(y, "y", like=past)
        else:
            inputs, future = held_out_futures(past, self.horizon or _DEFAULT_LENGTH)
        spec = Spec(window=window, horizon=future.shape[1], n_nodes=n_nodes, n_features=n_features)
        windows = ArrayWindows(inputs, future, scaler)
        layer, spec = self._train_alone(spec, scaler, past[:, -1], windows, count + spec.horizon)
        self._adopt(layer, scaler, spec, past[-1])

    def _train_alone(
        self, spec: Spec, scaler: Scaler, series: np.ndarray, windows: Windows, n_steps: int
    ) -> tuple[NormalizerLayer, Spec]:
        graph = correlation_graph(series) if self._needs_graph else None
        spec = replace(spec, adjacency=graph).scaled_by(scaler)
        seed = draw_seed(self.random_state)
        self._prepare(spec, series)

        def make_module() -> ForecastModule:
            return ForecastModule(spec, self._make_layer(spec), LinearBackbone, LinearBackbone)

        with seeded(seed):
            layer = self._make_layer(replace(spec, device_bytes=free_bytes("cpu")))
        if (self._n_trials or list(layer.parameters())) and len(windows):
            split = _ALONE._split(windows, n_steps, spec.horizon)
            net = fit_jointly(
                _ALONE,
                make_module,
                self,
                split,
                seed=seed,
                name="",
                key=task_key(_ALONE, self, series),
                started=time.monotonic(),
            )
            layer = net.module_.normalizer
        return layer, spec

    def _adopt(
        self,
        layer: NormalizerLayer,
        scaler: Scaler,
        spec: Spec,
        series: np.ndarray,
        columns: Columns | None = None,
    ) -> None:
        """Become the estimator of a trained layer, anchored on the end of ``series``."""
        self.layer_ = deepcopy(layer).cpu().double().eval()
        self._scaler, self._spec = scaler, spec
        self._columns = columns or Columns.in_order(spec.n_nodes, spec.n_features)
        first = max(len(series) - layer.history, 0)
        self._anchor = Table(0, series).cut(first, len(series)).values

    def _checked(self, X: Any, name: str = "X") -> np.ndarray:
        past, spec = as_windows(X, name), self._spec
        if past.shape[2:] != (spec.n_nodes, spec.n_features) or past.shape[1] < spec.window:
            raise ValueError(
                f"{name} has windows of the shape {past.shape[1:]} (time, node, feature), but "
                f"{(spec.window, spec.n_nodes, spec.n_features)} was fitted. Cut them alike."
            )
        return past

    def _encoded(self, past: np.ndarray) -> Iterator[tuple[slice, Tensor, State]]:
        """The windows and their states, a part at a time."""
        windows = ArrayWindows(past, None, self._scaler, dtype=np.float64)
        for part in parts(windows, self.layer_.history):
            batch = windows.batch(windows.items[part], self.layer_.offsets)
            with torch.no_grad():
                z, state = self.layer_.encode(batch.past, batch.mask)
            yield part, z, state

    def _inspect(self, X: Any, pick: Callable[[State], Tensor]) -> np.ndarray:
        """A part of the state of each window, given windows or a series to cut them from."""
        check_is_fitted(self)
        if not _has_windows(X):
            values = self._columns.to_nodes(validate_data(self, X, reset=False, **_NUMBERS))
            check_length(len(values), self._spec.window, 0)
            X = sliding(on_own_grid(X, values)[0], self._spec.window)
        past = self._checked(X)
        return np.concatenate([pick(state).numpy() for _, _, state in self._encoded(past)])

    @torch.no_grad()
    def _map(self, values: np.ndarray, state: State, inverse: bool) -> np.ndarray:
        if inverse:
            return self._scaler.inverse_transform(
                self.layer_.decode(torch.tensor(values), state).numpy()
            )
        scaled = torch.from_numpy(self._scaler.transform(values, np.float64))
        return self.layer_.encode_future(scaled, state).numpy()

    def _with_context(self, X: Any, context: Any, inverse: bool) -> np.ndarray:
        past = self._checked(context, "context")
        future = as_windows(X, like=past).astype(np.float64, copy=False)
        mapped = [self._map(future[part], state, inverse) for part, _, state in self._encoded(past)]
        return np.concatenate(mapped).reshape(np.shape(X))

    def _map_series(self, X: Any, inverse: bool) -> np.ndarray:
        if inverse and not isinstance(X, pd.DataFrame):  # what transform returns has no names
            rows = check_array(X, **_NUMBERS)
        else:
            rows = validate_data(self, X, reset=False, **_NUMBERS)
        return self._columns.to_columns(self._map_rows(self._columns.to_nodes(rows), inverse))

    def _map_rows(self, values: np.ndarray, inverse: bool) -> np.ndarray:
        """The series form on ``(time, node, feature)``."""
        _, _, state = next(self._encoded(self._anchor[None]))
        # The state of the one window broadcasts over the rows, each a future of one step.
        return self._map(values[:, None].astype(np.float64), state, inverse)[:, 0]

    @torch.no_grad()
    def _along(self, values: np.ndarray) -> np.ndarray:
        """Each row of ``(time, node, feature)`` as the end of its own normalized window."""
        window, rows = self._spec.window, np.arange(len(values))
        windows = SeriesWindows(
            Table(0, values), self._scaler, None, window=window, horizon=0, n_known=0, device="cpu"
        ).select(rows)
        ends = []
        for part in parts(windows, window):
            batch = windows.inputs(rows[part], self.layer_.offsets)
            ends.append(self.layer_.encode(batch.past.double(), batch.mask)[0][:, -1].numpy())
        complete = (rows >= window - 1)[:, None, None]
        return np.where(complete & ~np.isnan(values), np.concatenate(ends), np.nan)


def _has_windows(X: Any) -> bool:
    return (X.ndim if hasattr(X, "ndim") else np.asarray(X).ndim) > 2
