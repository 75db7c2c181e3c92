"""How large a forecast's error may be, learned from the forecast's inputs."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table
from stforecast.engines import (
    Booster,
    Forest,
    Lags,
    Rows,
    activity,
    as_rows,
    calendar_columns,
    in_parts,
    independent_errors,
    lookback_of,
    span_of,
)

# The quantile of the absolute error that the trees learn. In a series that mostly rests at its low
# the first is zero, and its rare events would then widen the intervals of all.
_LEVEL, _SPARSE_LEVEL = 0.7, 0.9
_LEAST_WORTH, _MOST_ROWS = 100, 40_000  # for trees
_SPREADS = (
    "roughness",
    "spread before",
    "level spread",
    "short unrest",
    "short range",
    "long range",
)
_FLOOR = 0.02  # of a scale, inside each logarithm
_DEFAULT_POWERS, _RIDGE = {"step": 0.2, "roughness": 0.3, "noise": 0.4}, 20.0


class Inputs(NamedTuple):
    """A row for each origin, step and series. ``names`` are those of the logarithms."""

    names: list[str]
    scale: np.ndarray
    logs: np.ndarray
    others: np.ndarray

    @property
    def for_trees(self) -> np.ndarray:
        return np.column_stack([self.logs, self.others])


@dataclass(frozen=True, eq=False)
class Spread:
    """A product of powers of the series' recent spreads, which trees with a quantile loss correct.

    There are two forests, each trained on half of the errors, so that the tracker can be calibrated
    on errors that they have not seen.
    """

    periods: tuple[int, ...]
    span: int
    powers: np.ndarray
    factor: np.ndarray
    floor: np.ndarray
    forests: tuple[Forest, ...]

    saved = (
        Field("periods", int, many=True),
        Field("span", int),
        Field("powers", shape=(None,)),
        Field("factor", shape=("node", "feature")),
        Field("floor", shape=("node", "feature")),
        Field("forests", Forest, many=True),
    )

    def check(self) -> None:
        lengths = all(0 < length <= 2**17 for length in (self.span, *self.periods))
        ensure(lengths and len(self.periods) <= 2, "the intervals are not valid")

    @property
    def lookback(self) -> int:
        return lookback_of(self.periods, self.span)

    @classmethod
    def fit(
        cls,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        errors: np.ndarray,
        floor: np.ndarray,
        votes: np.ndarray,
        n_trees: int,
        deadline: float | None,
    ) -> tuple[Self, np.ndarray]:
        """The model, and its sizes for these errors.

        ``votes`` is ``(node, feature)``: how much each series counts in what all of them share.
        """
        periods, shape = table.cycles(), errors.shape
        worth = independent_errors(~np.isnan(errors), origins, np.arange(1, shape[1] + 1))
        model = cls(
            periods, span_of(periods, shape[1]), np.zeros(0), np.ones_like(floor), floor, ()
        )
        inputs = model.inputs(table, origins, forecasts, shape[1])
        ratios = np.abs(errors.ravel()) / np.where(inputs.scale > 0, inputs.scale, np.nan)
        seen = ~np.isnan(ratios)
        weights = np.resize(votes.ravel() + 1e-9, errors.size)
        learned = Rows(inputs.logs, ratios.clip(max=50), weights).select(seen)
        powers = _powers(inputs.names, learned, worth)
        ratios = (ratios / _product(inputs.logs, powers)).clip(max=10).reshape(-1, floor.size)
        count = (~np.isnan(ratios)).sum(0)
        prior = 10 * count.max() * floor.size**0.5 / worth + 1e-9  # ten errors' worth
        factor = (np.nansum(ratios, 0) + prior) / (count + prior)
        model = replace(model, powers=powers, factor=factor.reshape(floor.shape))
        sizes, forests = model.base(inputs), []
        if worth >= _LEAST_WORTH and n_trees:
            half = (np.arange(len(origins)) * 6 // len(origins) % 2 == 1).repeat(errors[0].size)
            rows = Rows(inputs.for_trees, (ratios / factor).ravel(), weights)
            level = _SPARSE_LEVEL if (activity(table) < 0.4).mean() > 0.05 else _LEVEL
            for train in half, ~half:
                forests.append(_grown(rows, seen & train, seen & ~train, level, n_trees, deadline))
                sizes[~train] *= _correction(forests[-1], rows.inputs[~train])
        return replace(model, forests=tuple(forests)), sizes.reshape(shape)

    def size(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray, horizon: int
    ) -> np.ndarray:
        """For forecasts ``(origin, step, node, feature)``."""
        inputs = self.inputs(table, origins, forecasts, horizon)
        sizes = self.base(inputs)
        if self.forests:
            rows = inputs.for_trees
            sizes *= np.mean([_correction(forest, rows) for forest in self.forests], axis=0)
        return sizes.reshape(forecasts.shape)

    def base(self, inputs: Inputs) -> np.ndarray:
        sizes = inputs.scale * _product(inputs.logs, self.powers)
        return (sizes.reshape(-1, self.factor.size) * self.factor.ravel()).ravel()

    def inputs(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray, horizon: int
    ) -> Inputs:
        n_steps, parts, done = forecasts.shape[1], [], 0
        for some in in_parts(origins, table.values[0].size, n_steps):
            lags = Lags(table, some, n_steps, self.periods, self.span)
            steps = np.arange(1, n_steps + 1)[:, None] + 0 * some
            ahead = forecasts[done : (done := done + len(some))].reshape(len(some), n_steps, -1)
            z = np.nan_to_num(lags.scaled(ahead.swapaxes(0, 1) - lags.center))
            own = lags.of_origin | lags.of_targets(steps, brief=True)
            spreads = {name: own[name] for name in _SPREADS if name in own} | {"noise": lags.noise}
            spreads["height"] = (z - own["low"]).clip(0, 10) / (1 + np.abs(own["low"]))
            logs = {name: np.log(np.nan_to_num(x, nan=0.5) + _FLOOR) for name, x in spreads.items()}
            step = np.log(steps[..., None].clip(max=horizon))
            logs |= {"one": np.ones(1), "step": step, "step²": step**2 / 4}
            logs["step by roughness"] = step * logs["roughness"] / 4
            others = {"forecast": z, "move": z - own["last"], "room": own["high"] - z}
            others |= {k: z - v for k, v in own.items() if k.endswith(("median", "first"))}
            others |= {
                k: v
                for k, v in own.items()
                if k.endswith(("surprise", "surprises", "low", "seen", "last"))
            }
            others |= calendar_columns(lags, some + steps, dates=False)
            scale = as_rows(
                {"scale": np.nan_to_num(lags.scale) + self.floor.ravel()}, z.shape, float
            )
            rows = scale, as_rows(logs, z.shape), as_rows(others, z.shape)
            parts.append([x.reshape(*z.shape, -1).swapaxes(0, 1).reshape(z.size, -1) for x in rows])
        scales, *columns = map(np.concatenate, zip(*parts, strict=True))
        return Inputs(list(logs), scales[:, 0], *columns)

    def with_nodes(self, count: int) -> Self:
        widths = (0, count), (0, 0)
        return replace(
            self,
            factor=np.pad(self.factor, widths, constant_values=1),
            floor=np.pad(self.floor, widths),
        )


def _product(logs: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return np.exp((logs @ powers).clip(-8, 5))


def _powers(names: list[str], rows: Rows, worth: float) -> np.ndarray:
    """A ridge regression of the mean absolute error on a log scale, by Fisher scoring."""
    x, sizes, one = rows.inputs.astype(float), rows.targets, np.array(names) == "one"
    prior = np.array([_DEFAULT_POWERS.get(name, 0.0) for name in names])
    if len(x) == 0:
        return prior
    weights = rows.weights / rows.weights.mean()
    prior[one] = np.log(max((weights * sizes / _product(x, prior)).mean(), 1e-3))
    penalty = np.diag(~one * _RIDGE * len(x) / worth + 1e-6)
    weighted = x.T * weights
    found, inverse = prior, np.linalg.inv(weighted @ x + penalty)
    for _ in range(12):
        slope = (sizes / _product(x, found) - 1).clip(max=8)
        found = found + inverse @ (weighted @ slope - penalty @ (found - prior))
    return found


def _grown(
    rows: Rows,
    train: np.ndarray,
    valid: np.ndarray,
    level: float,
    n_trees: int,
    deadline: float | None,
) -> Forest:
    rng, start = np.random.default_rng(0), float(np.nanquantile(rows.targets, level))
    rows = rows._replace(targets=rows.targets - start)
    parts = [rows.select(rng.permutation(np.flatnonzero(x))[:_MOST_ROWS]) for x in (train, valid)]
    forest = Booster(level, n_trees, 15, 0.1, deadline).grow(parts[0], parts[1], rng).forest
    return replace(forest, offset=forest.offset + start)


def _correction(forest: Forest, rows: np.ndarray) -> np.ndarray:
    return forest.predict(rows).clip(0.1, 10)
