"""Choosing the ensemble among the candidates, and telling the user about it."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from stforecast.data import Table
from stforecast.engines import mean
from stforecast.tuning._space import Kind
from stforecast.tuning._validation import Candidate, Validation
from stforecast.tuning._weights import ensemble_weights, naive_is_unbeaten

# The weight of each kind before any error is seen, which its candidates share. Trees and neural
# networks are usually the best, and are validated before they have learned a fifth of the rows.
_PRIORS = {Kind.NAIVE: 0.3, Kind.MEDIAN: 0.6, Kind.SMOOTHER: 0.8, Kind.TREES: 3.0, Kind.NEURAL: 2.5}
_MOST_ROUNDED_ERROR = 1.0  # with larger errors, rounding changes next to nothing
_LATEST_ROWS = 256  # by which a series outside the sample is judged
_LEAST_FOR_NEWCOMERS = 0.2  # with less weight than this, the members that suit are an odd remnant


@dataclass(frozen=True, eq=False)
class Choice:
    """The members of the ensemble, the heaviest first.

    Attributes
    ----------
    weights : array of shape (member, step, node, feature)
        For the nodes that were validated.
    common : array of shape (member, step)
        For any other node: their mean, by the votes of ``Errors``.
    rounded : boolean array of shape (node, feature)
        The validated series whose forecasts are rounded to whole numbers.
    forecasts : array of shape (origin, step, node, feature)
        The ensemble's, of the validation spans.
    best_naive : Candidate
    ratio : float
        The ensemble's validation error over that of the best naive forecast.
    beats_naive : bool
        Whether that is a real gain.
    """

    members: list[Candidate]
    weights: np.ndarray
    common: np.ndarray
    rounded: np.ndarray
    forecasts: np.ndarray
    best_naive: Candidate
    ratio: float
    beats_naive: bool

    @classmethod
    def among(cls, candidates: list[Candidate], validation: Validation) -> Self:
        candidates = [c for c in candidates if not c.is_trial]
        errors = validation.errors([c.forecasts for c in candidates])
        n_of_kind = Counter(c.kind for c in candidates)
        priors = np.array([_PRIORS[c.kind] / n_of_kind[c.kind] for c in candidates])
        alone = errors.pooled()
        naive = np.flatnonzero([c.kind is Kind.NAIVE for c in candidates])
        best_naive = naive[alone[naive].argmin()]

        weights = ensemble_weights(errors, priors, naive)
        common = weights @ errors.votes
        error = float(errors.pool(errors.of_ensemble(weights)))
        used = np.flatnonzero(weights.any((1, 2)))
        used = used[np.argsort(-weights[used].mean((1, 2)), kind="stable")]
        members = [candidates[place] for place in used]
        weights = weights[used].reshape(len(used), *validation.truth.shape[1:])
        forecasts = np.sum([w * c.forecasts for w, c in zip(weights, members, strict=True)], 0)
        rounded = _gains_from_rounding(forecasts, validation)
        return cls(
            members,
            weights,
            common[used],
            rounded,
            forecasts=np.where(rounded, np.rint(forecasts), forecasts),
            best_naive=candidates[best_naive],
            ratio=error / alone[best_naive] if alone[best_naive] > 0 else 1.0,
            beats_naive=not naive_is_unbeaten(error, alone[best_naive], errors.count),
        )

    def rounded_in(self, table: Table, places: np.ndarray) -> np.ndarray:
        """``rounded`` for all nodes of the table, of which those at these places were validated.

        If rounding has helped there, it is used for all other series of small whole numbers.
        """
        rounded = np.zeros(table.values.shape[1:], bool)
        if self.rounded.any() and len(places) < len(rounded):
            rows = table.values[-_LATEST_ROWS:]
            changes = mean(np.abs(np.diff(rows, axis=0)))
            rounded = _is_whole(rows) & (changes < _MOST_ROUNDED_ERROR)
        rounded[places] = self.rounded
        return rounded

    def newcomer_weights(self) -> np.ndarray | None:
        """``(member, step)`` for a node that comes after the fit, or ``None`` if no member suits.

        A neural network would scale such a node by its first few values for ever.
        """
        suits = np.array([member.kind is not Kind.NEURAL for member in self.members])
        shares = self.common * suits[:, None]
        return shares / shares.sum(0) if shares.sum(0).min() > _LEAST_FOR_NEWCOMERS else None

    def summary(self) -> str:
        """One line on what was chosen, and on how it compares with the best naive forecast."""
        shares: Counter[str] = Counter()
        for member, weights in zip(self.members, self.weights, strict=True):
            name = member.settings["model"]
            shares["SeasonalMedian" if member.kind is Kind.MEDIAN else name] += weights.mean()
        parts = [f"{name} {share:.0%}" for name, share in shares.most_common() if share >= 0.005]
        return (
            f"AutoForecaster chose {', '.join(parts)}. Its validation error is {self.ratio:.2f} "
            f"times that of the best naive forecast, {self.best_naive.settings['model']}."
        )

    def leaderboard(self, candidates: list[Candidate]) -> pd.DataFrame:
        """All that was tried, best first. The first candidate is the last value."""
        shares = dict(zip(map(id, self.members), self.weights.mean((1, 2, 3)), strict=True))
        columns = ["model", "normalizer", "window", "scaler", "lr", "n_cycles"]
        table = pd.DataFrame([c.settings for c in candidates], columns=columns)
        # Scores are shown in the data's units: that of the last value equals its error.
        last_value = candidates[0]
        unit = last_value.error / last_value.score if last_value.score > 0 else 1.0
        table = table.astype({"window": "Int64", "n_cycles": "Int64"}).assign(
            error=[c.error for c in candidates],
            score=[unit * c.score for c in candidates],
            fit_time=[c.fit_time for c in candidates],
            weight=[shares.get(id(c), 0.0) for c in candidates],
        )
        return table.sort_values("score", kind="stable", ignore_index=True)


def _gains_from_rounding(forecasts: np.ndarray, validation: Validation) -> np.ndarray:
    """``(node, feature)``: the series of small whole numbers that rounding does not make worse.

    The least absolute error is that of the median, and the median of whole numbers is one. A mean
    of forecasts is not: 0.3 for a count that is mostly 0 is always wrong.
    """
    if validation.power != 1:
        return np.zeros(forecasts.shape[2:], bool)
    is_whole = _is_whole(validation.table.values)
    errors = (np.abs(found - validation.truth) for found in (forecasts, np.rint(forecasts)))
    plain, rounded = (mean(each.reshape(-1, *is_whole.shape)) for each in errors)
    return is_whole & (plain < _MOST_ROUNDED_ERROR) & (rounded <= plain)


def _is_whole(values: np.ndarray) -> np.ndarray:
    """``(node, feature)``: whether a series moves between whole numbers. A constant may not."""
    return ~(values % 1 > 0).any(0) & (np.fmax.reduce(values) > np.fmin.reduce(values))
