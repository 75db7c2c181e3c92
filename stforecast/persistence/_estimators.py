"""Estimators as JSON and arrays. Only the classes that are listed here are ever built."""

from dataclasses import fields
from typing import Any

import numpy as np
import optuna
import torch
from skorch.history import History
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast import compose, forecasters, normalizers, tuning
from stforecast._history import FIRST_RELEASE
from stforecast.compose._ensemble import Ensemble
from stforecast.compose._regressor import Identity
from stforecast.compose._tracker import Tracker
from stforecast.data._covariates import Covariate, Covariates
from stforecast.data._grid import TimeGrid
from stforecast.data._layout import Layout
from stforecast.data._scaler import Scaler
from stforecast.data._schema import Schema
from stforecast.data._table import Table
from stforecast.nn import Spec
from stforecast.normalizers._inputs import Columns
from stforecast.normalizers._stack import Stack
from stforecast.persistence._values import Reader, Writer
from stforecast.training._net import resolve_device
from stforecast.training._search import quiet_optuna
from stforecast.training._trainer import seeded

_ESTIMATORS = {
    name: getattr(package, name)
    for package in (compose, forecasters, normalizers, tuning)
    for name in package.__all__
} | {"Ensemble": Ensemble, "Identity": Identity, "Stack": Stack}
_RECORDS = {
    kind.__name__: kind
    for kind in (
        Columns,
        Covariate,
        Covariates,
        Layout,
        Scaler,
        Schema,
        Spec,
        Table,
        TimeGrid,
        Tracker,
    )
}
_OPTIMIZERS = {
    name: kind
    for name, kind in vars(torch.optim).items()
    if isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer)
}
# sktime's own attributes are no part of the format: what matters of them is stored by meaning.
_OF_SKTIME = {
    *vars(BaseForecaster()),
    "_y_metadata",
    "_y_mtype_last_seen",
    "_is_vectorized",
    "_y",
    "_X",
}


def is_ours(value: Any) -> bool:
    return _ESTIMATORS.get(type(value).__name__) is type(value)


class ModelWriter(Writer):
    def describe(self, value: Any) -> tuple[str, Any] | None:
        name = type(value).__name__
        if is_ours(value):
            return "estimator", [name, *_describe_estimator(value)]
        if _RECORDS.get(name) is type(value):
            return "record", [
                name,
                {field.name: getattr(value, field.name) for field in fields(value)},
            ]
        if isinstance(value, type) and value in _OPTIMIZERS.values():
            return "optimizer", [value.__name__]
        if isinstance(value, torch.device):
            return "device", [str(value)]
        if isinstance(value, ForecastingHorizon):
            return "horizon", [value.to_pandas(), value.is_relative]
        if isinstance(value, optuna.Study):
            return "study", [value.study_name, [_describe_trial(trial) for trial in value.trials]]
        return super().describe(value)


def _describe_estimator(estimator: Any) -> list[Any]:
    params = estimator.get_params(deep=False)
    state = {k: v for k, v in vars(estimator).items() if k not in params and k not in _OF_SKTIME}
    if "net_" in state:
        net = state["net_"]
        state["net_"] = {"weights": _weights(net.module_), "history": net.history.to_list()}
    if "layer_" in state:
        state["layer_"] = _weights(state["layer_"])
    position = None
    if isinstance(estimator, BaseForecaster) and estimator.is_fitted:
        position = {
            "cutoff": estimator._now,
            "fh": estimator._fh,
            "container": estimator._y_metadata["mtype"],
            "names": list(estimator._y_metadata["feature_names"]),
            "conversion": estimator._converter_store_y,
        }
    return [params, state, position]


def _weights(module: torch.nn.Module) -> dict[str, np.ndarray]:
    return {name: tensor.cpu().numpy() for name, tensor in module.state_dict().items()}


def _describe_trial(trial: optuna.trial.FrozenTrial) -> dict[str, Any]:
    bounds = {name: (d.low, d.high) for name, d in trial.distributions.items()}  # type: ignore[attr-defined]
    return {"params": trial.params, "bounds": bounds, "value": trial.value}


class ModelReader(Reader):
    def __init__(self, arrays: Any, foreign: list[str], trust: bool, device: Any) -> None:
        super().__init__(arrays, foreign, trust)
        resolve_device(device)
        self.device = device

    def read_estimator(self, name: str, params: Any, state: Any, position: Any) -> Any:
        if "device" in params:
            params["device"] = self.device
        estimator = _known(_ESTIMATORS, name)(**FIRST_RELEASE.get(name, {}) | params)
        if clashes := [key for key in state if hasattr(type(estimator), key)]:
            raise ValueError(f"The file is damaged: it would replace {name}.{clashes[0]}.")
        vars(estimator).update(state)
        with seeded(0):  # building a module draws random weights
            if "layer_" in state:
                layer = estimator._make_layer(estimator._spec).double()
                estimator.layer_ = _loaded(layer, state["layer_"])
            if "net_" in state:
                module = estimator._make_module()
                estimator.net_ = estimator._trainer(distributed=False)._net(
                    _loaded(module, state["net_"]["weights"])
                )
                estimator.net_.history = History(state["net_"]["history"])
        if position is not None:
            estimator._cutoff = estimator._grid.labels([position["cutoff"]])
            estimator._fh = position["fh"]
            estimator._y_metadata = {
                "mtype": position["container"],
                "feature_names": position["names"],
            }
            estimator._converter_store_y = position["conversion"]
            estimator._is_vectorized, estimator._state = False, "fitted"
        return estimator

    def read_record(self, name: str, values: dict[str, Any]) -> Any:
        return _known(_RECORDS, name)(**values)

    def read_optimizer(self, name: str) -> Any:
        return _known(_OPTIMIZERS, name)

    def read_device(self, name: str) -> str:
        return name

    def read_horizon(self, values: Any, is_relative: bool) -> ForecastingHorizon:
        return ForecastingHorizon(values, is_relative=is_relative)

    def read_study(self, name: str, trials: list[dict[str, Any]]) -> optuna.Study:
        states = optuna.trial.TrialState
        with quiet_optuna():
            study = optuna.create_study(study_name=name)
        study.add_trials(
            optuna.trial.create_trial(
                state=states.PRUNED if trial["value"] is None else states.COMPLETE,
                value=trial["value"],
                params=trial["params"],
                distributions={
                    key: optuna.distributions.FloatDistribution(*bounds)
                    for key, bounds in trial["bounds"].items()
                },
            )
            for trial in trials
        )
        return study


def _known(classes: dict[str, Any], name: str) -> Any:
    if name not in classes:
        raise ValueError(f"The file names {name!r}, which this release lacks. Upgrade stforecast.")
    return classes[name]


def _loaded(module: Any, weights: dict[str, np.ndarray]) -> Any:
    module.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    return module.eval()
