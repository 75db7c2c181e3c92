"""The candidates that ``AutoForecaster`` has built in.

They are the simple rules, the smoother, the vector autoregression, the trees, and two light neural
networks with a choice of normalizers. The heavier graph networks learn too little in a CPU's
minutes; ``include`` adds them.

Every neural network has a normalizer. One without may do well in validation, which rarely holds a
change of level, and then fail at the first.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import optuna

from stforecast.compose import TransformedTargetForecaster
from stforecast.data import Table
from stforecast.engines import MedianRule, simple_rules
from stforecast.forecasters import (
    STID,
    BoostedTrees,
    DLinear,
    Naive,
    SeasonalMedian,
    Smoother,
    VectorAutoregression,
)
from stforecast.normalizers import CANST, BaseNormalizer, DishTS, RevIN, SeasonalAnchor
from stforecast.tuning._candidates import Job, Kind, Settings

# Windows, in steps. The shortest is the papers' usual one, and the longest their largest.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 12, 720
_LONGEST_ANCHORED_WINDOW = 48  # the anchor brings the history, so a long window only overfits

# Without a period, the rules read only the last few readings. Bursts such as rain mislead those,
# and may also feign a period. The usual level is then the better forecast. The data must be long
# enough to judge it.
_LONG_MEDIAN = MedianRule(period=1, n_cycles=64)
_LONG_MEDIANS_IN_DATA = 8

_USUAL_LR, _LOWER_LR = 3e-3, 1e-3
_USUAL_CYCLES, _FEWER_CYCLES = 8, 4  # that SeasonalAnchor looks back

# A batch has this many pairs of a window and a series, if window and horizon add up to the usual
# length. Longer ones get fewer, by a power set by hand, so that a step takes about as long.
_ROWS_PER_BATCH, _USUAL_LENGTH, _LENGTH_POWER = 2048, 24, 0.75
_ANCHOR_COST = 4  # a step of the window costs about so many times more with the anchor's inputs
_SMALLEST_BATCH, _LARGEST_BATCH = 4, 64  # windows

# The optimizer steps that a candidate gets if there is time, since a blend of several beats one
# that is trained for long. They are rounded to whole epochs, within these limits.
_STEPS = {"STID": 1600, "DLinear": 1000}
_FEWEST_EPOCHS, _MOST_EPOCHS = 5, 30
_STID_SIZES: dict[str, Any] = {
    "hidden_size": 80,
    "embedding_size": 16,
    "n_layers": 2,
    "dropout": 0.0,
}


def with_likely_week(table: Table) -> Table:
    """The table, with the week as a period if it has a daily one and is too short to tell.

    To find a period takes two cycles. But most data that follows the day also follows the week,
    and one week with a day after it is enough to learn from.
    """
    schema = table.schema
    if schema.periods is not None or len(schema.grid.periods) < 2:
        return table
    day, week = schema.grid.periods
    if table.cycles() == (day,) and week + day <= len(table.values) < 2 * week:
        return replace(table, described_by=replace(schema, periods=(day, week)))
    return table


@dataclass(frozen=True)
class Space:
    """The candidates that suit the data's size and seasonal periods.

    Attributes
    ----------
    n_train : int
        The rows outside the held-out spans.
    n_series : int
        Nodes times features.
    horizon : int
    periods : tuple of int
    neural_options, tree_options : dict
        Arguments for every neural network, and for the trees.
    is_sample : bool
        The candidates are fitted on a sample of the nodes and must then serve all. So no weight may
        belong to one node.
    has_all_nodes : bool
        They are fitted on every node, though they may later serve the nodes part by part.
    """

    n_train: int
    n_series: int
    horizon: int
    periods: tuple[int, ...]
    neural_options: dict[str, Any]
    tree_options: dict[str, Any]
    is_sample: bool
    has_all_nodes: bool

    @property
    def windows(self) -> list[int]:
        """Three lengths: about the horizon, the short period, and two long periods."""
        short = max(self.horizon, _SHORTEST_WINDOW)
        if self.periods:
            middle = max(2 * short, self.periods[0])
            long = max(3 * short, 2 * self.periods[-1])
        else:
            middle, long = 3 * short, 8 * short
        quarter_of_rows = max((self.n_train - self.horizon) // 4, 1)  # leaves windows to train on
        return [min(length, quarter_of_rows, _LONGEST_WINDOW) for length in (short, middle, long)]

    def quick_jobs(self, has_bursts: bool) -> list[Job]:
        """The naive forecasts, the medians and the smoother. The last value comes first."""
        jobs = []
        rules = simple_rules(self.periods)
        is_long = self.n_train >= _LONG_MEDIANS_IN_DATA * _LONG_MEDIAN.n_cycles
        if is_long and (has_bursts or not self.periods):
            rules.append(_LONG_MEDIAN)
        for rule in rules:
            if rule.n_cycles == 1:
                jobs.append(Job(Kind.NAIVE, Settings(rule.name), Naive(rule.period)))
            else:
                jobs.append(Job(Kind.MEDIAN, Settings(rule.name), SeasonalMedian(*rule)))
        return [*jobs, Job(Kind.SMOOTHER, Settings("Smoother"), Smoother())]

    def autoregression(self, max_origins: int) -> Job:
        """It takes the options of the trees, but for the nodes' attributes."""
        options = {name: value for name, value in self.tree_options.items() if name != "static"}
        max_origins = min(max_origins, VectorAutoregression.max_origins)
        model = VectorAutoregression(max_origins=max_origins, **options)
        return Job(Kind.AUTOREGRESSION, Settings("VectorAutoregression"), model)

    def trees(self, **options: Any) -> Job:
        trees = BoostedTrees(**self.tree_options, **options)
        return Job(Kind.TREES, Settings("BoostedTrees"), trees)

    def usual_networks(self) -> list[Settings]:
        """The neural networks that are best on most data, though a short trial would not show it.

        In the first all nodes count alike, and in the second the large ones count most.
        """
        short, _, _ = self.windows
        return [_neural("STID", "SeasonalAnchor", short, scaler) for scaler in ("node", "global")]

    def networks_to_try(self) -> list[Settings]:
        """What is tried briefly before Optuna takes over, the most promising first."""
        _, middle, long = self.windows
        return [
            _neural("DLinear", "RevIN", long, "node"),
            _neural("STID", "RevIN", middle, "node"),
            _neural("STID", "RevIN" if self.is_sample else "CANST", middle, "global"),
            _neural("DLinear", "SeasonalAnchor", middle, "node"),
            replace(self.usual_networks()[0], n_cycles=_FEWER_CYCLES),
        ]

    def suggest(self, trial: optuna.Trial) -> Settings:
        """A neural network of Optuna's choice."""
        normalizers = ["SeasonalAnchor", "RevIN"]
        if not self.is_sample:
            normalizers += ["CANST", "DishTS"]  # which have weights for each node
        settings = Settings(
            model=trial.suggest_categorical("model", ["STID", "DLinear"]),
            normalizer=trial.suggest_categorical("normalizer", normalizers),
            window=trial.suggest_categorical("window", sorted(set(self.windows))),
            scaler=trial.suggest_categorical("scaler", ["global", "node"]),
            lr=trial.suggest_categorical("lr", [_LOWER_LR, _USUAL_LR]),
        )
        if settings.normalizer != "SeasonalAnchor":
            return settings
        _, middle, _ = self.windows
        return replace(
            settings,
            window=min(trial.params["window"], middle, _LONGEST_ANCHORED_WINDOW),
            n_cycles=trial.suggest_categorical("n_cycles", [_FEWER_CYCLES, _USUAL_CYCLES]),
        )

    def build(self, settings: Settings, **options: Any) -> TransformedTargetForecaster:
        """The neural network with these settings. ``options`` are further arguments for it."""
        batch_size = self._batch_size(settings)
        n_epochs = _STEPS[settings.model] * batch_size // self.n_train
        options |= self.neural_options
        options.update(
            window_length=settings.window,
            scaler=settings.scaler,
            lr=settings.lr,
            batch_size=batch_size,
            max_epochs=int(np.clip(n_epochs, _FEWEST_EPOCHS, _MOST_EPOCHS)),
            verbose=False,
        )
        normalizer = self._normalizer(settings)
        if settings.model == "DLinear":
            return TransformedTargetForecaster(normalizer, DLinear(**options))
        model = STID(node_identity=not self.is_sample, **_STID_SIZES, **options)
        return TransformedTargetForecaster(normalizer, model)

    def _normalizer(self, settings: Settings) -> BaseNormalizer:
        if settings.normalizer == "SeasonalAnchor":
            assert settings.n_cycles is not None
            return SeasonalAnchor(periods=self.periods, n_cycles=settings.n_cycles)
        others = {"RevIN": RevIN(affine=False), "CANST": CANST(), "DishTS": DishTS()}
        return others[settings.normalizer]

    def _batch_size(self, settings: Settings) -> int:
        assert settings.window is not None
        length: float = settings.window + self.horizon
        if settings.normalizer != "SeasonalAnchor":
            length /= _ANCHOR_COST
        n_rows = _ROWS_PER_BATCH * min(_USUAL_LENGTH / length, 1) ** _LENGTH_POWER
        return int(np.clip(n_rows // self.n_series, _SMALLEST_BATCH, _LARGEST_BATCH))


def _neural(model: str, normalizer: str, window: int, scaler: str) -> Settings:
    return Settings(model, normalizer, window, scaler, lr=_USUAL_LR, n_cycles=_USUAL_CYCLES)
