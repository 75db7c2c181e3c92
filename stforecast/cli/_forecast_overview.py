"""The first view of a forecast's page: the total, its peak, and how both compare with the past."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from stforecast.cli import _wording
from stforecast.cli._network import is_signed, network_mean
from stforecast.cli._outlook import NetworkForecast
from stforecast.cli._sections import MOST_LISTED, Card, Chart, Line, Table
from stforecast.cli._threshold import Chances
from stforecast.data import TimeGrid

_DAYS_IN_WEEK = 7
# What makes a node unusual. Set by hand: four weeks are recent, and outvote one odd week, and a
# change of less than a fifth is seldom worth a look.
_USUAL_CYCLES = 4
_UNUSUAL_CHANGE = 0.2


@dataclass(frozen=True)
class Earlier:
    """The past that a forecast is compared with: ``lag`` steps before it, and that in ``words``."""

    lag: int
    words: str

    @classmethod
    def of(cls, n_rows: int, horizon: int, grid: TimeGrid, cycles: tuple[int, ...]) -> Self | None:
        """A week if the data has one, or else its longest cycle, or else the steps just before."""
        week = _DAYS_IN_WEEK * grid.day_length
        for cycle in filter(None, (week, *sorted(cycles, reverse=True), grid.day_length, 1)):
            n_cycles = -(-horizon // cycle)  # so that the whole span lies in the past
            lag = n_cycles * cycle
            if lag > n_rows:
                continue
            if cycle == week:
                return cls(lag, f"{_wording.counted(n_cycles, 'week')} earlier")
            return cls(lag, f"{_wording.steps(lag, grid.duration)} earlier")
        return None

    def rows(self, n_rows: int, horizon: int, times_back: int = 1) -> slice:
        start = n_rows - times_back * self.lag
        return slice(start, start + horizon)


@dataclass(frozen=True)
class NetworkView:
    """The sum or the mean of one feature's nodes.

    Attributes
    ----------
    how : {"sum", "mean"}
    total : NetworkForecast
    y : DataFrame
        The recent readings of the nodes that are counted.
    earlier : Earlier or None
    coverage : float
    """

    how: str
    total: NetworkForecast
    y: pd.DataFrame
    earlier: Earlier | None
    coverage: float

    def cards(self, ahead: str) -> list[Card]:
        """``ahead`` is the forecast's length in words."""
        by_step = self._over_nodes(self.total.by_step)["forecast"]
        whole = self._over_nodes(self.total.whole)
        if self.how == "mean":
            whole = whole / len(by_step)
        label = "Total" if self.how == "sum" else "Mean"
        cards = [Card(f"{label} of the next {ahead}", *self._with_interval(whole))]

        value, interval = self._with_interval(self._over_nodes(self.total.peak))
        likeliest = f"likeliest at {_wording.moment(by_step.idxmax(), by_step.index)}"
        cards.append(Card("Peak", value, "\n".join(filter(None, [interval, likeliest]))))

        past = self._past()
        if self.earlier is not None and past is not None:
            has_past = past.notna()
            before, after = past[has_past].agg(self.how), by_step[has_past].agg(self.how)
            detail = f"it was {_wording.number(before)} then"
            if not has_past.all():
                detail += f", in the {_wording.counted(has_past.sum(), 'step')} with readings"
            change = _wording.change(before, after, is_signed(self.y))
            cards.append(Card(f"Against {self.earlier.words}", change, detail))
        return cards

    def chart(self, n_rows: int, caption: str) -> Chart:
        """With the last ``n_rows`` readings."""
        by_step = self._over_nodes(self.total.by_step)
        lines = [Line("readings", "readings", self._readings().iloc[-n_rows:])]
        past = self._past()
        if self.earlier is not None and past is not None:
            lines.append(Line(self.earlier.words, "reference", past))
        bounds = by_step.get("lower"), by_step.get("upper")
        lines.append(Line("forecast", "forecast", by_step["forecast"], *bounds))
        if self.y.iloc[-n_rows:].isna().any(axis=None):
            caption += " A missing or faulty reading is estimated from the other nodes."
        title = f"The {self.how} of {_wording.counted(self.y.shape[1], 'node')}"
        return Chart(title, lines, caption, zooms=True)

    def days(self) -> Table | None:
        if self.total.by_day is None:
            return None
        steps = self.total.by_day["steps"]
        values = self._over_nodes(self.total.by_day.drop(columns="steps"))
        if self.how == "mean":
            values = values.div(steps, axis=0)
        return Table(
            f"The {self.how} of each day",
            values.assign(steps=steps).rename_axis("day").reset_index(),
            caption="A day counts only those of its steps that are forecast.",
        )

    def values(self) -> Table:
        rows = self._over_nodes(self.total.by_step)
        past = self._past()
        if self.earlier is not None and past is not None:
            rows = rows.assign(**{self.earlier.words: past})
        rows = rows.rename_axis("time").reset_index()
        return Table(f"The {self.how} at each step, as a table", rows, is_folded=True)

    def _over_nodes(self, sums: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        return sums if self.how == "sum" else sums / self.y.shape[1]

    def _readings(self) -> pd.Series:
        return self._over_nodes(network_mean(self.y) * self.y.shape[1])

    def _past(self) -> pd.Series | None:
        """The earlier readings, at the forecast's times."""
        if self.earlier is None:
            return None
        times = self.total.by_step.index
        past = self._readings().iloc[self.earlier.rows(len(self.y), len(times))].set_axis(times)
        return past if past.notna().any() else None

    def _with_interval(self, values: pd.Series) -> tuple[str, str]:
        forecast = _wording.number(values["forecast"])
        if "lower" not in values:
            return forecast, ""
        lower, upper = _wording.number(values["lower"]), _wording.number(values["upper"])
        return forecast, f"{self.coverage:.0%} interval: {lower} to {upper}"


def unusual_nodes(y: pd.DataFrame, means: pd.Series, horizon: int, earlier: Earlier) -> Table:
    """The columns of ``y`` and the index of ``means`` are places among the page's series."""
    n_cycles = min(len(y) // earlier.lag, _USUAL_CYCLES)
    spans = [earlier.rows(len(y), horizon, back) for back in range(1, n_cycles + 1)]
    # A node's mean over half of a span or less would be that of other times of the day.
    past = pd.DataFrame([y.iloc[s].mean().where(y.iloc[s].count() > horizon / 2) for s in spans])
    usual = past.median()
    difference = (means - usual).abs()
    is_outside = (means < past.min()) | (means > past.max())
    is_unusual = is_outside & (difference > _UNUSUAL_CHANGE * usual.abs())
    listed = difference[is_unusual].nlargest(MOST_LISTED).index
    signed = is_signed(y)
    rows = pd.DataFrame({"mean forecast": means[listed], "usual": usual[listed]})
    rows["change"] = [_wording.change(usual[place], means[place], signed) for place in listed]

    rule = f"differs by over {_UNUSUAL_CHANGE:.0%} from the usual value"
    meaning = f"the node's mean {earlier.words}"
    if n_cycles > 1:
        rule += f", and lies outside the range of the last {n_cycles} cycles"
        meaning = f"the median of those cycles at the same times, from {earlier.words} back"
    caption = (
        f"At {is_unusual.sum():,} of {len(means):,} nodes, the mean forecast {rule}. Usual is "
        f"{meaning}. The largest differences come first."
    )
    return Table("Unusual nodes", rows, caption, of_series=True)


def likely_to_pass(chances: Chances, places: np.ndarray) -> tuple[Card, Table]:
    any_time = pd.Series(chances.any_time.to_numpy(float)[places], places).dropna()
    listed = any_time[any_time > 0].nlargest(MOST_LISTED).index
    by_step = chances.by_step.iloc[:, listed]
    rows = pd.DataFrame({"chance": any_time[listed], "limit": chances.limits.to_numpy()[listed]})
    rows["likeliest at"] = [_wording.moment(time, by_step.index) for time in by_step.idxmax()]
    card = Card(
        f"Likely to be {chances.event}",
        f"{(any_time > 1 / 2).sum():,} of {_wording.counted(len(any_time), 'node')}",
        "with a chance of over 50%, at some step",
    )
    caption = "The chance is that of passing the limit at least once during the forecast."
    return card, Table(f"Nodes most likely to be {chances.event}", rows, caption, of_series=True)


def rows_needed(earlier: Earlier | None) -> int:
    """How many of the last readings the comparisons read."""
    return 0 if earlier is None else _USUAL_CYCLES * earlier.lag
