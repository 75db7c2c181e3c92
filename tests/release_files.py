"""The models in ``fixtures/format1``, and what is asked of each.

Run with the first release, ``main`` wrote that folder.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from torch import nn

import stforecast as st
from stforecast.data import make_windows
from stforecast.evaluation import backtest
from stforecast.nn import Backbone, NormalizerLayer

FOLDER = Path(__file__).parent / "fixtures" / "format1"
FH, N_TRAIN = [1, 2, 3], 120


class LastValueLayer(NormalizerLayer):
    def encode(self, past, mask=None):
        return past - past[:, -1:], {"level": past[:, -1:]}

    def decode(self, z, state):
        return z + state["level"]

    def encode_future(self, y, state):
        return y - state["level"]


@dataclass(kw_only=True, eq=False, repr=False)
class LastValue(st.BaseNormalizer):
    _layer = LastValueLayer


class OwnModule(Backbone):
    def __init__(self, spec):
        super().__init__()
        self.linear = nn.Linear(spec.window, spec.horizon)

    def forward(self, x, context):
        return self.linear(x.movedim(1, -1)).movedim(-1, 1)


@dataclass(kw_only=True, eq=False, repr=False)
class Own(st.BaseNeuralForecaster):
    _backbone = OwnModule


def data(name):
    """The readings and covariates of a model, for its training and for 40 steps more."""
    times = pd.date_range("2024-03-26", periods=N_TRAIN + 40, freq="h")
    steps = np.arange(len(times))[:, None]
    noise = np.sin(steps**2 * np.array([0.7, 1.1, 1.3]))
    values = 50 + np.array([10, 20, 30]) * np.sin(steps * np.pi / 12) + 3 * noise + 0.05 * steps
    y, X = pd.DataFrame(values, times, ["a", "b", "c"]), None
    y.iloc[[20, 21, 117, 125], 1] = np.nan
    if "covariates" in name:
        sky = np.array(["sun", "cloud"])[steps[:, 0] // 5 % 2]
        X = pd.DataFrame({"rain": noise[:, 0], "sky": sky, "load": noise[:, 1]}, times)
    if "zone" in name:  # the clock changes after the training span
        y = y.tz_localize("UTC").tz_convert("Europe/Berlin")
    if "features" in name:
        y = pd.concat({"flow": y, "speed": 200 - y}, axis=1).swaplevel(axis=1)
    if "monthly" in name:
        y = y.set_axis(pd.period_range("2001-01", periods=len(y), freq="M"))
    if "series" in name:
        y = y["a"]
    return y, X


def rows(name, y, first, last):
    part = None if y is None else y.iloc[first:last]
    return part.T.stack().to_frame("value") if "panel" in name and y is not None else part


def answers(name, model):
    """What a loaded model computes, by name. It is updated on the way."""
    y, X = data(name)
    if not hasattr(model, "update"):
        past = make_windows(y[N_TRAIN:], 6, 3)[0]
        if hasattr(model, "predict"):
            return {"forecast": model.predict(past)}
        return {"series": model.transform(y[N_TRAIN:]), "windows": model.transform(past)}
    found = {}
    if "panel" not in name:
        coverage = 0.8 if model.get_tag("capability:pred_int") else None
        result = backtest(model, y, X, start=y.index[N_TRAIN - 1], step=7, coverage=coverage)
        found["backtest"] = result.y_pred
    for stage, last in ("", N_TRAIN), (" after update", N_TRAIN + 20):
        if stage:
            new = [rows(name, v, N_TRAIN, last) for v in (y, X)]
            model.update(*new, update_params=False)
        future = rows(name, X, last, last + 3)
        found["forecast" + stage] = model.predict(X=future).to_numpy()
        if model.get_tag("capability:pred_int"):
            found["interval" + stage] = model.predict_interval(X=future).to_numpy()
    return found


def models():
    from tests.support import NEURAL, NORMALIZERS

    def tiny(kind=st.STID, **options):
        quick = {"window_length": 6, "max_epochs": 3, "batch_size": 16, "verbose": False}
        return kind(**{**kind._test_sizes, **quick, "random_state": 0, **options})

    small = {"SAN": {"hidden_size": 4}, "SAUP": {"hidden_size": 4}, "RRN": {"hidden_size": 4}}
    small |= {"DeStat": {"hidden_size": 4}, "FAN": {"hidden_size": 4}}
    found = {kind.__name__: tiny(kind) for kind in NEURAL}
    for kind in NORMALIZERS:
        options = small.get(name := kind.__name__, {})
        found[name] = kind(**options) * tiny(st.Transformer if name == "DeStat" else st.STID)
        found[f"{name}_alone"] = kind(window_length=6, horizon=3, random_state=0, **options)
    poi = np.arange(6).reshape(3, 2)
    return found | {
        "CANST_released": st.CANST(form="released") * tiny(),
        "CANST_parallel": st.CANST(clustering="parallel") * tiny(),
        "CANST_sequential_features": st.CANST(clustering="sequential") * tiny(scaler="node"),
        "NoRIN_searched": st.NoRIN(n_trials=2, per_channel=True, verbose=False) * tiny(),
        "NoRIN_learned": st.NoRIN(learn_shape=True) * tiny(),
        "SAUP_no_graph": st.SAUP(graph=False, hidden_size=4) * tiny(),
        "SAUP_poi": st.SAUP(poi=poi, hidden_size=4) * tiny(adjacency=np.ones((3, 3))),
        "stack_covariates": st.RevIN() * st.RRN(hidden_size=4) * tiny(past_covariates=["load"]),
        "anchor_zone": st.SeasonalAnchor() * tiny(),
        "RevIN_panel": st.RevIN() * tiny(st.DLinear),
        "RevIN_Naive": st.RevIN() * st.Naive(24),
        "Naive_series": st.Naive(24),
        "conformal_monthly": st.ConformalForecaster(st.Naive(12)),
        "conformal_covariates": st.ConformalForecaster(st.CANST() * tiny()),
        "conformal_RevIN_Naive": st.ConformalForecaster(st.RevIN() * st.Naive(24)),
        "auto_covariates": st.AutoForecaster(3, max_trials=3, random_state=0, verbose=False),
        "auto_naive_features": st.AutoForecaster(max_trials=0, verbose=False),
        "trusted_own_classes": st.ConformalForecaster(LastValue() * tiny(Own)),
        "trusted_own_normalizer": LastValue() * st.Naive(24),
        "regressor": st.NormalizedRegressor(st.CANST(), tiny(st.DLinear)),
    }


def main():
    from stforecast.tuning import _space

    _space.STID = lambda **options: st.STID(**options | st.STID._test_sizes)  # a small file
    expected = dict(np.load(path)) if (path := FOLDER / "expected.npz").exists() else {}
    for name, model in models().items():
        if (FOLDER / f"{name}.stf").exists():
            continue
        y, X = data(name)
        if name == "regressor":
            model.fit(*make_windows(y[:N_TRAIN], 6, 3))
        elif name.endswith("alone"):
            model.fit(y[:N_TRAIN])
        else:
            model.fit(rows(name, y, 0, N_TRAIN), rows(name, X, 0, N_TRAIN), fh=FH)
        st.save(model, FOLDER / f"{name}.stf")
        found = answers(name, st.load(FOLDER / f"{name}.stf", trust=True))
        expected |= {f"{name}: {key}": np.asarray(value) for key, value in found.items()}
    np.savez_compressed(FOLDER / "expected.npz", **expected)
