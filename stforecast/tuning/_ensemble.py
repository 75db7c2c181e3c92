"""Choosing the ensemble among the candidates, and telling the user about it.

``_weights`` has the method. This file gives it the priors, and decides what the weights do not:
which forecasts are rounded or set to zero, and who forecasts a node that was not validated or that
comes later.
"""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
import pandas as pd

from stforecast.engines import (
    MOST_ROUNDED_ERROR,
    has_rare_counts,
    is_whole,
    mean,
    sampled_rows,
    zero_if_below,
    zero_thresholds,
)
from stforecast.forecasters import SeasonalMedian
from stforecast.tuning._candidates import Candidate, Kind
from stforecast.tuning._errors import Errors
from stforecast.tuning._validation import Validation
from stforecast.tuning._weights import NO_DEFAULT, ensemble_weights, naive_is_unbeaten

# The weight of each kind before any error is seen, which its candidates share. Trees and neural
# networks get the most for two reasons: they are usually the best, and validation understates
# them, since they learn the held-out fifth of the rows only afterwards.
_PRIORS = {
    Kind.NAIVE: 0.3,
    Kind.MEDIAN: 0.6,
    Kind.SMOOTHER: 0.8,
    Kind.AUTOREGRESSION: 1.0,
    Kind.TREES: 3.0,
    Kind.NEURAL: 2.5,
    Kind.INCLUDED: 2.5,  # trusted like our own neural networks
}
_LEAST_FOR_NEW_NODES = 0.2  # with less weight than this, the members that suit are an odd remnant
_LEAST_SHOWN_SHARE = 0.005  # a smaller one would be printed as 0%


@dataclass(frozen=True, eq=False)
class Choice:
    """The members of the ensemble, the heaviest first, and their weights.

    Attributes
    ----------
    members : list of Candidate
    weights : array of shape (member, step, node, feature)
        For the nodes that were validated.
    common_weights : array of shape (member, step)
        For any other node: their mean, in which each series counts as in the pooled error.
    rounded : boolean array of shape (node, feature)
        The validated series whose forecasts are rounded to whole numbers.
    zero_threshold : array of shape (node, feature)
        For the validated series, the value under which a positive forecast is set to zero.
    forecasts : array of shape (origin, step, node, feature)
        The ensemble's, of the held-out spans.
    best_naive : Candidate
    ratio : float
        The ensemble's validation error over that of the best naive forecast.
    beats_naive : bool
        Whether that is a real gain.
    """

    members: list[Candidate]
    weights: np.ndarray
    common_weights: np.ndarray
    rounded: np.ndarray
    zero_threshold: np.ndarray
    forecasts: np.ndarray
    best_naive: Candidate
    ratio: float
    beats_naive: bool

    @classmethod
    def among(cls, candidates: list[Candidate], validation: Validation) -> Self:
        candidates = [c for c in candidates if not c.is_trial]
        candidates.sort(key=lambda c: not c.has_origin.all())  # as _weigh needs them
        weights, forecasts = _weigh(candidates, validation)

        errors = validation.errors(forecasts)
        error = float(errors.pool(errors.of_ensemble(weights)))
        naive = _places_of_naive(candidates)
        best_naive = naive[errors.pooled()[naive].argmin()]
        naive_error = errors.pooled()[best_naive]

        used = np.flatnonzero(weights.any(axis=(1, 2)))
        used = used[np.argsort(-weights[used].mean(axis=(1, 2)), kind="stable")]
        blended = _blend(weights[used], [forecasts[place] for place in used])
        zero_threshold = _zero_threshold(blended, validation)
        blended = zero_if_below(blended, zero_threshold)
        rounded = _gains_from_rounding(blended, validation)
        return cls(
            members=[candidates[place] for place in used],
            weights=weights[used].reshape(len(used), *validation.truth.shape[1:]),
            common_weights=(weights @ errors.series_shares)[used],
            rounded=rounded,
            zero_threshold=zero_threshold,
            forecasts=np.where(rounded, np.rint(blended), blended),
            best_naive=candidates[best_naive],
            ratio=error / naive_error if naive_error > 0 else 1.0,
            beats_naive=not naive_is_unbeaten(error, naive_error, errors.n_independent),
        )

    @property
    def shares(self) -> np.ndarray:
        """``(member,)``: each one's mean weight."""
        return self.weights.mean(axis=(1, 2, 3))

    def new_node_weights(self) -> np.ndarray | None:
        """``(member, step)`` for a node that comes after the fit; ``None`` if no member suits."""
        suits = np.array([_suits_new_nodes(member) for member in self.members])
        weights = np.where(suits[:, None], self.common_weights, 0.0)
        total = weights.sum(axis=0)
        return weights / total if total.min() > _LEAST_FOR_NEW_NODES else None

    def summary(self) -> str:
        """One line on what was chosen, and on how it compares with the best naive forecast."""
        shares: Counter[str] = Counter()
        for member, share in zip(self.members, self.shares, strict=True):
            name = "SeasonalMedian" if member.kind is Kind.MEDIAN else member.settings.model
            shares[name] += share
        shown = [
            f"{n} {share:.0%}" for n, share in shares.most_common() if share >= _LEAST_SHOWN_SHARE
        ]
        return (
            f"AutoForecaster chose {', '.join(shown)}. Its validation error is {self.ratio:.2f} "
            f"times that of the best naive forecast, {self.best_naive.settings.model}."
        )

    def leaderboard(self, candidates: list[Candidate], power: int) -> pd.DataFrame:
        """All that was tried, best first. The first candidate is the last value.

        ``power`` is 1 for the absolute error, and 2 for the squared one.
        """
        shares = dict(zip(self.members, self.shares, strict=True))
        # Scores are shown in the units of the error: that of the last value equals its error.
        last_value = candidates[0]
        unit = last_value.error / last_value.score**power if last_value.score > 0 else 1.0
        rows = [
            {name: value for name, value in asdict(c.settings).items() if value is not None}
            for c in candidates
        ]
        table = pd.DataFrame(rows, columns=list(asdict(last_value.settings)))
        table = table.astype({"window": "Int64", "n_cycles": "Int64"}).assign(
            error=[c.error for c in candidates],
            score=[unit * c.score**power for c in candidates],
            fit_time=[c.fit_time for c in candidates],
            weight=[shares.get(c, 0.0) for c in candidates],
        )
        return table.sort_values("score", kind="stable", ignore_index=True)


def _weigh(
    candidates: list[Candidate], validation: Validation
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The weights ``(candidate, step, series)``, and each candidate's forecasts without gaps.

    Candidates that lack some origins come last. The others are weighed first, on all origins. Their
    blend is then weighed against the slow ones on the origins that all have, and stands in for
    those elsewhere. So one slow candidate does not thin out the evidence on the rest.
    """
    n_of_kind = Counter(c.kind for c in candidates)
    priors = np.array([_PRIORS[c.kind] / n_of_kind[c.kind] for c in candidates])
    slow = [c for c in candidates if not c.has_origin.all()]
    n_complete = len(candidates) - len(slow)
    forecasts = [c.forecasts for c in candidates[:n_complete]]
    naive = _places_of_naive(candidates)
    errors = validation.errors(forecasts)
    defaults = _defaults(candidates[:n_complete], errors, validation)
    weights = ensemble_weights(errors, priors[:n_complete], naive, defaults)
    if not slow:
        return weights, forecasts

    blended = _blend(weights, forecasts)
    shared = np.logical_and.reduce([c.has_origin for c in slow])
    rivals = [blended[shared], *(c.forecasts[shared] for c in slow)]
    rivals_priors = np.append(priors[:n_complete].sum(), priors[n_complete:])
    # The blend takes the role of the naive forecast: it is kept alone unless it is really beaten.
    errors = validation.of_origins(shared).errors(rivals)
    blend_is_default = np.where(defaults == NO_DEFAULT, NO_DEFAULT, 0)
    shares = ensemble_weights(errors, rivals_priors, np.array([0]), blend_is_default)
    forecasts += [np.where(np.isnan(c.forecasts), blended, c.forecasts) for c in slow]
    return np.concatenate([shares[0] * weights, shares[1:]]), forecasts


def _defaults(candidates: list[Candidate], errors: Errors, validation: Validation) -> np.ndarray:
    """``(series,)``: the last value for a random walk, and a median for a series with bursts."""
    last_value = _places_of_naive(candidates)[0]
    kinds = [validation.is_walk, validation.has_bursts]
    return np.select(kinds, [last_value, _steadiest_medians(candidates, errors)], NO_DEFAULT)


def _steadiest_medians(candidates: list[Candidate], errors: Errors) -> np.ndarray | int:
    """``(series,)``: the median of the most readings, unless another is clearly better there.

    That is so where the bursts keep a schedule, as those of a valve do.
    """
    n_readings = {
        place: c.forecaster.n_cycles
        for place, c in enumerate(candidates)
        if isinstance(c.forecaster, SeasonalMedian) and not c.forecaster.from_last
    }
    if not n_readings:
        return NO_DEFAULT
    places = np.array(sorted(n_readings, key=lambda place: -n_readings[place]))
    by_series = errors.by_series()[places]
    by_series[1:] *= 1 + 1 / np.sqrt(errors.n_independent_by_series)  # one standard error
    return places[by_series.argmin(0)]


def _suits_new_nodes(member: Candidate) -> bool:
    """A neural network would scale such a node by its first reading for ever.

    An included model may hold one, so it is not given new nodes either.
    """
    may_be_neural = member.kind in (Kind.NEURAL, Kind.INCLUDED)
    return member.forecaster.engine_.takes_new_nodes and not may_be_neural


def _places_of_naive(candidates: list[Candidate]) -> np.ndarray:
    return np.flatnonzero([c.kind is Kind.NAIVE for c in candidates])


def _blend(weights: np.ndarray, forecasts: list[np.ndarray]) -> np.ndarray:
    """The mean of forecasts ``(origin, step, node, feature)``, by ``(member, step, series)``."""
    pairs = zip(weights, forecasts, strict=True)
    return np.sum([weight.reshape(f.shape[1:]) * f for weight, f in pairs], axis=0)


def _gains_from_rounding(forecasts: np.ndarray, validation: Validation) -> np.ndarray:
    """``(node, feature)``: the series of small whole numbers that rounding does not make worse.

    The least absolute error is that of the median, and the median of whole numbers is one. A mean
    of forecasts is not: 0.3 for a count that is mostly 0 is always wrong. Rare counts
    are rounded in any case, since validation holds too few of their events to tell.
    """
    if validation.power != 1:
        return np.zeros(forecasts.shape[2:], bool)
    plain, rounded = (_mean_error(each, validation) for each in (forecasts, np.rint(forecasts)))
    values = validation.table.values
    gains = is_whole(values) & (plain < MOST_ROUNDED_ERROR) & (rounded <= plain)
    return gains | has_rare_counts(values)


def _zero_threshold(forecasts: np.ndarray, validation: Validation) -> np.ndarray:
    """``(node, feature)``: that of ``engines._zeros``, where it does not make a series worse."""
    if validation.power != 1:
        return np.zeros(forecasts.shape[2:])
    thresholds = zero_thresholds(sampled_rows(validation.table))
    with_zeros = zero_if_below(forecasts, thresholds)
    is_worse = _mean_error(with_zeros, validation) > _mean_error(forecasts, validation)
    return np.where(is_worse, 0.0, thresholds)


def _mean_error(forecasts: np.ndarray, validation: Validation) -> np.ndarray:
    """``(node, feature)``: the absolute one, of forecasts ``(origin, step, node, feature)``."""
    return mean(np.abs(forecasts - validation.truth).reshape(-1, *forecasts.shape[2:]))
