"""The candidates that ``AutoForecaster`` tries."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import optuna

from stforecast.compose import TransformedTargetForecaster
from stforecast.engines import simple_rules
from stforecast.forecasters import STID, BoostedTrees, DLinear, Naive, SeasonalMedian, Smoother
from stforecast.normalizers import CANST, DishTS, RevIN, SeasonalAnchor

Settings = dict[str, Any]
_LONGEST_WINDOW = 720
_ROWS_PER_BATCH, _USUAL_LENGTH = 2048, 24  # windows times nodes, for windows and horizons this long
_LONGEST_ANCHORED = 48  # the anchor brings the history, so a long window only overfits
# The steps that a candidate gets, if there is time. A blend of several beats one trained for long.
_STEPS = {"STID": 1600, "DLinear": 1000}


class Kind(Enum):
    NAIVE = auto()
    MEDIAN = auto()
    SMOOTHER = auto()
    TREES = auto()
    NEURAL = auto()


class Job(NamedTuple):
    """An unfitted candidate. ``settings`` is its row of the leaderboard."""

    kind: Kind
    settings: Settings
    forecaster: Any
    is_trial: bool = False
    seconds: float | None = None  # for a step that the forecaster's own max_time does not cover


@dataclass(frozen=True)
class Space:
    """Light backbones, normalizers, scalers and windows that suit the data's size and cycles."""

    n_train: int
    n_series: int
    horizon: int
    periods: tuple[int, ...]
    shared: dict[str, Any]  # arguments for every network
    for_trees: dict[str, Any]
    is_sample: bool  # of the nodes, so that no weight may belong to one

    @property
    def windows(self) -> list[int]:
        """Three lengths: the horizon's, a short cycle or two, and two long cycles."""
        short = max(self.horizon, 12)
        middle = max(2 * short, self.periods[0]) if self.periods else 3 * short
        long = max(2 * self.periods[-1], 3 * short) if self.periods else 8 * short
        most = min(max((self.n_train - self.horizon) // 4, 1), _LONGEST_WINDOW)
        return [min(length, most) for length in (short, middle, long)]

    def rules(self) -> list[Job]:
        """The last value first."""
        jobs = []
        for rule in simple_rules(self.periods):
            if rule.n_cycles == 1:
                jobs.append(_job(Kind.NAIVE, rule.name, Naive(rule.period)))
            else:
                jobs.append(_job(Kind.MEDIAN, rule.name, SeasonalMedian(*rule)))
        return [*jobs, _job(Kind.SMOOTHER, "Smoother", Smoother())]

    def usual(self) -> list[Settings]:
        """The neural networks that are best on most data, though a short trial would not show it.

        In the first all nodes count alike, and in the second the large ones count most.
        """
        short = self.windows[0]
        return [_settings("STID", "SeasonalAnchor", short, kind) for kind in ("node", "global")]

    def others(self) -> list[Settings]:
        """What is tried briefly before Optuna takes over, the most promising first."""
        _, middle, long = self.windows
        return [
            _settings("DLinear", "RevIN", long, "node"),
            _settings("STID", "RevIN", middle, "node"),
            _settings("STID", "RevIN" if self.is_sample else "CANST", middle, "global"),
            _settings("DLinear", "SeasonalAnchor", middle, "node"),
            _settings("STID", "none", middle, "node"),
            self.usual()[0] | {"n_cycles": 4},
        ]

    def suggest(self, trial: optuna.Trial) -> Settings:
        pick = trial.suggest_categorical
        pick("model", ["STID", "DLinear"])
        normalizer = pick(
            "normalizer",
            ["SeasonalAnchor", "RevIN", "none", *["CANST", "DishTS"] * (not self.is_sample)],
        )
        window = pick("window", sorted(set(self.windows)))
        pick("scaler", ["global", "node"])
        pick("lr", [1e-3, 3e-3])
        if normalizer == "SeasonalAnchor":
            pick("n_cycles", [4, 8])
            window = min(window, self.windows[1], _LONGEST_ANCHORED)
        return trial.params | {"window": window}

    def trees(self, **options: Any) -> Job:
        return _job(Kind.TREES, "BoostedTrees", BoostedTrees(**self.for_trees, **options))

    def build(self, settings: Settings, **options: Any) -> TransformedTargetForecaster:
        normalizer = {
            "SeasonalAnchor": SeasonalAnchor(
                periods=self.periods, n_cycles=settings.get("n_cycles", 4)
            ),
            "RevIN": RevIN(affine=False),
            "CANST": CANST(),
            "DishTS": DishTS(),
            "none": None,
        }[settings["normalizer"]]
        length = (settings["window"] + self.horizon) / (
            1 if settings["normalizer"] == "SeasonalAnchor" else 4
        )
        rows = _ROWS_PER_BATCH * min(_USUAL_LENGTH / length, 1) ** 0.75
        batch_size = int(np.clip(rows // self.n_series, 4, 64))
        epochs = _STEPS[settings["model"]] * batch_size // self.n_train
        options |= self.shared | {
            "window_length": settings["window"],
            "scaler": settings["scaler"],
            "lr": settings["lr"],
            "batch_size": batch_size,
            "max_epochs": int(np.clip(epochs, 5, 30)),
            "verbose": False,
        }
        if settings["model"] == "DLinear":
            return TransformedTargetForecaster(normalizer, DLinear(**options))
        options["node_identity"] = not self.is_sample
        model = STID(hidden_size=80, embedding_size=16, n_layers=2, dropout=0.0, **options)
        return TransformedTargetForecaster(normalizer, model)


def _job(kind: Kind, name: str, forecaster: Any) -> Job:
    return Job(kind, {"model": name, "normalizer": "none"}, forecaster)


def _settings(model: str, normalizer: str, window: int, scaler: str) -> Settings:
    named = {"model": model, "normalizer": normalizer, "window": window, "scaler": scaler}
    return named | {"lr": 3e-3, "n_cycles": 8}
