"""A normalizer and a regressor as one scikit-learn regressor on windows."""

from copy import copy
from typing import Any, Self

import numpy as np
import torch
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    has_fit_parameter,
    validate_data,
)

from stforecast.common import Field, columns_seen, dump, ensure, read, restore_columns_seen
from stforecast.data import as_windows
from stforecast.forecasters import BaseNeuralForecaster
from stforecast.nn import NormalizerLayer, node_inputs
from stforecast.normalizers import (
    NUMBERS,
    BaseNormalizer,
    LayerMapping,
    as_normalizer,
    has_windows,
    inside_normalizer,
)
from stforecast.shell import inside
from stforecast.training import ArrayWindows, parts

_SAVED = (
    Field("target_shape", int, attribute="_target_shape", many=True),
    Field("normalizer", BaseNormalizer, attribute="_encoder"),
    Field("regressor", object, attribute="regressor_"),
)


class Identity(BaseNormalizer):
    """No normalizer: only the global z-score and the filling of gaps."""

    _layer = NormalizerLayer


class NormalizedRegressor(RegressorMixin, BaseEstimator):
    """Forecasts the futures of windows in the space that a normalizer opens.

    ``X`` is ``(n, window, node[, feature])`` and ``y`` is ``(n, horizon, node[, feature])``, as
    ``stforecast.data.make_windows`` cuts them. ``y`` may be flattened to two axes, which
    scikit-learn's scorers need; forecasts come in the same shape. A two-axis ``X`` is one node.

    Parameters
    ----------
    normalizer : normalizer, list of normalizers or None
    regressor : scikit-learn regressor or neural forecaster, optional
        A scikit-learn regressor, by default ``Ridge()``, is one model over all nodes. If it takes
        sample weights, each row is weighted by the square of its window's scale, so that the error
        counts in the data's units and flat windows do not swamp the fit. A neural forecaster is
        trained jointly with the normalizer, and takes its window and horizon from the data.

    Attributes
    ----------
    normalizer_, regressor_
        The fitted copies.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from stforecast import NormalizedRegressor, RevIN
    >>> from stforecast.data import make_windows
    >>> from stforecast.datasets import make_city
    >>> X, Y = make_windows(make_city(n_nodes=4, n_days=7).y, window_length=24, horizon=6)
    >>> NormalizedRegressor(RevIN(), Ridge()).fit(X, Y).predict(X[:5]).shape
    (5, 6, 4)
    """

    def __init__(self, normalizer: Any = None, regressor: Any = None) -> None:
        self.normalizer = normalizer
        self.regressor = regressor

    @property
    def normalizer_(self) -> BaseNormalizer | None:
        return None if isinstance(self._encoder, Identity) else self._encoder

    @property
    def _mapping(self) -> LayerMapping:
        return inside_normalizer(self._encoder).mapping

    def fit(self, X: Any, y: Any) -> Self:
        """Fit on windows and their futures."""
        if y is None:
            raise ValueError(
                "NormalizedRegressor requires y to be passed, but the target y is None."
            )
        past = self._windows(X, reset=True)
        if not has_windows(y):
            y = check_array(y, ensure_2d=False, input_name="y", **NUMBERS)
        self._target_shape = np.shape(y)[1:]
        if len(y) != len(past) or np.prod(self._target_shape) % past[0, 0].size:
            raise ValueError(
                f"y has the shape {np.shape(y)}, which is no future of windows {past.shape}. "
                "Cut both with stforecast.data.make_windows."
            )
        shaped = y if has_windows(y) else np.reshape(y, (len(past), -1, *past.shape[2:]))
        future = as_windows(shaped, "y", like=past)
        self._encoder = as_normalizer(self.normalizer) or Identity()
        self.regressor_ = Ridge() if self.regressor is None else clone(self.regressor)
        if isinstance(model := self.regressor_, BaseNeuralForecaster):
            if model.mask_zeros:
                past, future = (np.where(x == 0, np.nan, x) for x in (past, future))
            engine = inside(model).make_engine(future.shape[1])
            engine.normalizer = as_normalizer(self.normalizer)
            engine.fit_windows(past, future)
            self._encoder = copy(engine.normalizer or self._encoder)
            layer = engine.net.module_.normalizer
            mapping = LayerMapping.of(layer, engine.scaler, engine.spec, past[-1])
            inside_normalizer(self._encoder).adopt(mapping)
        else:
            self._fit_rows(past, future)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The futures of the windows, in the original units."""
        check_is_fitted(self)
        past = self._mapping.checked(self._windows(X, reset=False))
        if isinstance(self.regressor_, BaseNeuralForecaster):
            forecasts = self._predict_jointly(past)
        else:
            count, _, n_nodes, n_features = past.shape
            z = self.regressor_.predict(self._rows(past)).reshape(count, n_nodes, -1, n_features)
            forecasts = self._encoder.inverse_transform(z.transpose(0, 2, 1, 3), context=past)
        return forecasts.reshape(len(past), *self._target_shape)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² over all observed values together."""
        forecasts = self.predict(X)
        truth = np.asarray(y, dtype=float).reshape(forecasts.shape)
        seen = ~np.isnan(truth)
        if sample_weight is not None:
            sample_weight = np.broadcast_to(np.asarray(sample_weight), truth.T.shape).T[seen]
        return float(r2_score(truth[seen], forecasts[seen], sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags

    def __stforecast_state__(self) -> dict[str, Any] | None:
        if not hasattr(self, "regressor_"):
            return None
        is_neural = isinstance(self.regressor_, BaseNeuralForecaster)
        engine = self.regressor_.engine_.state() if is_neural else None
        return dump(self, _SAVED) | {"engine": engine} | columns_seen(self)

    def __stforecast_restore__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(read(_SAVED, state, {}))
        restore_columns_seen(self, state)
        ensure(self._mapping is not None, "the normalizer is not fitted")
        if isinstance(self.regressor_, BaseNeuralForecaster):
            spec, stored = self._mapping.spec, Field("engine", dict).read(state, {})
            sizes = {"node": spec.n_nodes, "feature": spec.n_features}
            inside(self.regressor_).make_engine(spec.horizon).restore(stored, sizes)

    def _windows(self, X: Any, reset: bool) -> np.ndarray:
        if has_windows(X):
            return as_windows(X)
        return validate_data(self, X, reset=reset, **NUMBERS)[..., None, None]

    @torch.no_grad()
    def _rows(self, past: np.ndarray) -> np.ndarray:
        """A row for each window and node."""
        layer = self._encoder.layer_
        rows = [
            node_inputs(layer.inputs(z, state), layer.future_inputs(state)).flatten(0, 1)
            for _, z, state in self._mapping.encoded(past)
        ]
        return torch.cat(rows).numpy()

    def _fit_rows(self, past: np.ndarray, future: np.ndarray) -> None:
        def by_row(x: np.ndarray) -> np.ndarray:
            return x.transpose(0, 2, 1, 3).reshape(len(x) * x.shape[2], -1)

        encoder = self._encoder.fit(past, future)
        z = self._mapping.futures(future, past, inverse=False)  # an array, whatever set_output says
        targets = by_row(z)
        if not (whole := ~np.isnan(targets).any(axis=1)).any():
            raise ValueError("No window has a future without gaps. Shorten the horizon.")
        options = {}
        if has_fit_parameter(self.regressor_, "sample_weight"):
            slope = (
                encoder.inverse_transform(z + 1e-3, context=past) - future
            ) / self._mapping.scaler.scale
            weights = np.square(by_row(slope)[whole]).mean(axis=1)
            options["sample_weight"] = weights / weights.mean()
        if targets.shape[1] == 1:
            targets = targets[:, 0]
        elif not get_tags(self.regressor_).target_tags.multi_output:
            self.regressor_ = MultiOutputRegressor(self.regressor_)
        # The weights are ours, and not the caller's metadata, so nobody has to request them.
        with config_context(enable_metadata_routing=False if options else None):
            self.regressor_.fit(self._rows(past)[whole], targets[whole], **options)

    @torch.no_grad()
    def _predict_jointly(self, past: np.ndarray) -> np.ndarray:
        model = self.regressor_
        module = model.net_.module_
        past = np.where(past == 0, np.nan, past) if model.mask_zeros else past
        windows = ArrayWindows(past, None, model.engine_.scaler, model.net_.device)
        scaled = [
            module(windows.batch(windows.items[part], module.normalizer.offsets))[0].cpu().numpy()
            for part in parts(windows, module.window)
        ]
        return model.engine_.scaler.inverse_transform(np.concatenate(scaled))
