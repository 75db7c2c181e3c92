"""Fitting the common quantiles to each series.

One series has too few errors for quantiles of its own, yet the common ones do not suit every
series. So they are multiplied by two factors:

- The *level factor* is fixed in calibration, for each quantile level. It is the series' own
  quantile over the common one, shrunk towards 1 as far as the series has few errors in that tail.
- The *widening* follows the series' *error ratio*: an exponential moving average of its absolute
  scores over their usual size, which is 1 while nothing has changed. After a break at one series,
  its interval widens and the others' do not. A rise that most series share is left to the common
  quantiles, so that it is not answered twice. While a series' errors are smaller than usual, the
  widening is below 1, and narrows its interval by up to 30%.

``NodeCalibration`` also keeps what the other modules need to know of each series in training.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table
from stforecast.engines import first_known, mean, median
from stforecast.intervals._arrays import divide_or_nan, node_padding, weighted_quantiles
from stforecast.intervals._growth import growth_by_step
from stforecast.intervals._levels import LEVELS, TAIL_SHARES
from stforecast.intervals._sample_size import sample_size_by_series

# No expected size is under this share of the series' mean absolute error. At a series that is
# mostly constant the size would be next to zero, and each event a huge multiple of it.
_MIN_SIZE_SHARE = 0.03
# A time is quiet if its expected size is under this share of the usual one. With more, too many
# scores would count less than in full, and the coverage would be off.
_QUIET_SIZE = 0.5

# A series' own quantile gets half of the weight with this many independent errors beyond it.
_PRIOR_TAIL_ERRORS = 20.0
# The limits on a series' quantile over the common one. No interval may collapse, while the far
# tail of a sparse series can be very much longer than the common one.
_MIN_LEVEL_FACTOR = 0.25
_MAX_LEVEL_FACTOR = 100.0
_MIN_COMMON_QUANTILE = 0.02  # near the median, the common quantile is too small to divide by

# The usual score is at least this share of the median series'. Otherwise any error would look like
# a break at a series that was forecast exactly in calibration.
_MIN_USUAL_SCORE_SHARE = 0.25
# The errors of origins within one horizon are much alike, so the moving average spans several
# horizons. A shorter half-life would follow a break sooner, and noise more.
_HALF_LIFE_IN_HORIZONS = 2
_MIN_HALF_LIFE = 48
_SIZE_RATE = 0.25  # the usual size moves more slowly, so that it does not follow day and night
_MAX_SINGLE_RATIO = 30.0  # of one error, so that an outlier is forgotten within a few half-lives
# A series whose error ratio is no higher has all but stopped erring, as a dead sensor does. It has
# no say in what most series share.
_DORMANT_RATIO = 0.25
# Large errors come in runs, but a run soon ends, so the width follows only a part of a small rise.
# Errors of twice the usual size are taken for a break, and followed in full.
_SMALL_RATIO = 1.5
_SMALL_RATIO_RESPONSE = 0.3
_BREAK_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class NodeCalibration:
    """What is known of each series. Arrays are ``(node, feature)`` unless they say otherwise.

    Attributes
    ----------
    min_size : array
        The least expected size of an error.
    level_factors : array of shape (node, feature, level)
        For each level, by what the series' quantile differs from the common one.
    score_growth : array of shape (horizon,)
        The relative size of the scores at each step.
    usual_score : array
        Times ``score_growth``, it is the mean absolute score in calibration.
    error_ratio : array
        The moving average of the absolute scores over that mean.
    rate : float
        The weight of each new origin in that moving average.
    training_range : array
        The highest minus the lowest reading in training. A series that had none gets the median.
    observed_share : array
        The share of the steps that had a reading, from the series' first reading to its last.
    usual_size : array or None
        A moving average of the expected sizes, or 0 while it is not known. With None, all scores
        count alike.
    """

    min_size: np.ndarray
    level_factors: np.ndarray
    score_growth: np.ndarray
    usual_score: np.ndarray
    error_ratio: np.ndarray
    rate: float
    training_range: np.ndarray
    observed_share: np.ndarray
    usual_size: np.ndarray | None = None

    saved = (
        Field("least_size", shape=("node", "feature"), attribute="min_size"),
        Field("usual_score", shape=("node", "feature")),
        Field("surprise", shape=("node", "feature"), attribute="error_ratio"),
        Field("range", shape=("node", "feature"), attribute="training_range"),
        Field("seen", shape=("node", "feature"), attribute="observed_share"),
        Field("shape", shape=("node", "feature", len(LEVELS)), attribute="level_factors"),
        Field("score_by_step", shape=("horizon",), attribute="score_growth"),
        Field("rate", float),
        Field("usual_size", shape=("node", "feature"), added=True),
    )

    def check(self) -> None:
        for divisor in self.usual_score, self.score_growth, self.observed_share:
            ensure((divisor > 0).all(), "a divisor in the nodes' intervals is not above zero")
        ensure(0 <= self.rate <= 1, "the rate of the nodes' intervals is not between 0 and 1")

    @classmethod
    def fit(
        cls,
        table: Table,
        origins: np.ndarray,
        scores: np.ndarray,
        common_quantiles: np.ndarray,
        *,
        weights: np.ndarray,
        usual_size: np.ndarray,
        min_size: np.ndarray,
        speed: float,
    ) -> Self:
        """From the scores of the calibration.

        Parameters
        ----------
        table : Table
            The readings in training.
        origins : array of shape (origin,)
        scores : array of shape (origin, step, node, feature)
        common_quantiles : array of shape (step, level)
        weights : array shaped like the scores
        usual_size, min_size : arrays of shape (node, feature)
        speed : float
            Multiplies the rate at which the error ratio follows new errors. With 0 it stays at 1.
        """
        horizon = scores.shape[1]
        # Without their growth, the scores of all steps are one sample.
        growth = growth_by_step(scores)
        pooled_scores = (scores / growth[:, None, None]).reshape(-1, *scores.shape[2:])
        pooled_quantiles = (common_quantiles / growth[:, None]).mean(axis=0)
        sample_sizes = sample_size_by_series(~np.isnan(scores), origins)
        usual_score = _usual_score(pooled_scores)

        half_life = max(_HALF_LIFE_IN_HORIZONS * horizon, _MIN_HALF_LIFE)
        default_rate = 1 - 0.5 ** (1 / half_life)
        return cls(
            min_size=min_size,
            level_factors=_level_factors(
                pooled_scores, weights.reshape(pooled_scores.shape), sample_sizes, pooled_quantiles
            ),
            score_growth=growth,
            usual_score=usual_score,
            error_ratio=np.ones_like(usual_score),
            rate=min(speed * default_rate, 1.0),
            training_range=_training_range(table),
            observed_share=_observed_share(table),
            usual_size=usual_size,
        )

    def factors(self) -> np.ndarray:
        """``(node, feature, level)``: the level factors times the present widening."""
        ratio = self.own_error_ratio()
        response = np.interp(ratio, (_SMALL_RATIO, _BREAK_RATIO), (_SMALL_RATIO_RESPONSE, 1.0))
        widening = 1 + response * (ratio - 1)
        return self.level_factors * widening[..., None]

    def own_error_ratio(self) -> np.ndarray:
        """``(node, feature)``: the error ratio, without a rise that most series share."""
        active = np.sort(self.error_ratio[self.error_ratio > _DORMANT_RATIO])
        # The lower median, so that a break at one of two series is still that series' own.
        shared = active[(len(active) - 1) // 2] if len(active) else 1.0
        return self.error_ratio / max(shared, 1.0)

    def updated(self, scores: np.ndarray, sizes: np.ndarray) -> Self:
        """After one more origin.

        ``scores`` and ``sizes`` are ``(step, node, feature)``. The expected sizes are without their
        growth with the step.
        """
        usual = self.score_growth[:, None, None] * self.usual_score
        ratios = np.minimum(np.abs(scores) / usual, _MAX_SINGLE_RATIO)
        change = np.nan_to_num(mean(ratios) - self.error_ratio)  # none without any score

        usual_size = self.usual_size
        if usual_size is not None:
            rate = np.where(usual_size > 0, _SIZE_RATE * self.rate, 1.0)
            usual_size = usual_size + rate * (sizes.mean(axis=0) - usual_size)
        error_ratio = self.error_ratio + self.rate * change
        return replace(self, error_ratio=error_ratio, usual_size=usual_size)

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, which start with the common quantiles."""
        padding = node_padding(count)
        return replace(
            self,
            min_size=np.pad(self.min_size, padding, constant_values=0),
            level_factors=np.pad(self.level_factors, (*padding, (0, 0)), constant_values=1),
            usual_score=np.pad(self.usual_score, padding, mode="median"),
            error_ratio=np.pad(self.error_ratio, padding, constant_values=1),
            training_range=np.pad(self.training_range, padding, mode="median"),
            observed_share=np.pad(self.observed_share, padding, mode="median"),
            usual_size=None if self.usual_size is None else np.pad(self.usual_size, padding),
        )

    def moved(self, table: Table, places: np.ndarray, usual_errors: np.ndarray) -> Self:
        """For the nodes of the table, with the arguments of ``Tracker.moved``."""
        padded = self.with_nodes(1)  # the place -1 is now that of a new node
        return replace(
            self,
            min_size=min_size_of(usual_errors),
            level_factors=padded.level_factors[places],
            usual_score=padded.usual_score[places],
            error_ratio=padded.error_ratio[places],
            usual_size=None if padded.usual_size is None else padded.usual_size[places],
            training_range=_training_range(table),
            observed_share=_observed_share(table),
        )

    @property
    def mean_errors(self) -> np.ndarray:
        """``(node, feature)``: the mean absolute errors that ``min_size`` was made from."""
        return self.min_size / _MIN_SIZE_SHARE


def score_weights(sizes: np.ndarray, usual_size: np.ndarray) -> np.ndarray:
    """How much each score counts in the quantiles, from expected sizes ``(..., node, feature)``.

    The scores of quiet times say little of the others: at night, a solar panel always reads just
    under its forecast. They matter little too, so they count in proportion to their size.
    """
    shares = divide_or_nan(sizes, _QUIET_SIZE * usual_size)
    return np.nan_to_num(shares, nan=1.0).clip(max=1)


def min_size_of(mean_errors: np.ndarray) -> np.ndarray:
    """The least expected size, from mean absolute errors ``(node, feature)`` that may be NaN."""
    return _MIN_SIZE_SHARE * np.nan_to_num(mean_errors).astype(float)


def _level_factors(
    scores: np.ndarray, weights: np.ndarray, sample_sizes: np.ndarray, common: np.ndarray
) -> np.ndarray:
    """Each series' quantiles over the common ones, shrunk towards 1.

    Parameters
    ----------
    scores, weights : arrays of shape (score, node, feature)
    sample_sizes : array of shape (node, feature)
        The effective number of each series' scores.
    common : array of shape (level,)

    Returns
    -------
    array of shape (node, feature, level)
    """
    own = np.empty((*sample_sizes.shape, len(LEVELS)))  # NaN for a series without scores
    for node, feature in np.ndindex(sample_sizes.shape):
        series = slice(None), node, feature
        own[node, feature] = weighted_quantiles(scores[series], weights[series], LEVELS)
    ratios = own / np.where(np.abs(common) > _MIN_COMMON_QUANTILE, common, np.nan)
    ratios = np.nan_to_num(ratios, nan=1.0).clip(_MIN_LEVEL_FACTOR, _MAX_LEVEL_FACTOR)

    # A series with many more errors beyond a quantile than intended has that much more evidence.
    tail_shares = np.maximum(TAIL_SHARES, _share_beyond(scores, common))
    n_in_tail = sample_sizes[..., None] * tail_shares
    weight = n_in_tail / (n_in_tail + _PRIOR_TAIL_ERRORS)
    return 1 + weight * (ratios - 1)


def _share_beyond(scores: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """``(node, feature, level)``: the share of the scores past each quantile, away from zero.

    ``scores`` is ``(score, node, feature)``, and ``quantiles`` is ``(level,)``.
    """
    n_beyond = [(np.sign(quantile) * scores > abs(quantile)).sum(axis=0) for quantile in quantiles]
    n_scores = (~np.isnan(scores)).sum(axis=0).clip(min=1)
    return np.stack(n_beyond, axis=-1) / n_scores[..., None]


def _usual_score(scores: np.ndarray) -> np.ndarray:
    """``(node, feature)``: the mean absolute value of scores ``(score, node, feature)``."""
    usual = mean(np.abs(scores))
    above_zero = usual[usual > 0]
    typical = np.median(above_zero) if len(above_zero) else 1.0
    return np.fmax(usual, typical * _MIN_USUAL_SCORE_SHARE)


def _training_range(table: Table) -> np.ndarray:
    highest = np.fmax.reduce(table.values).astype(float)
    lowest = np.fmin.reduce(table.values)
    ranges = highest - lowest
    # Features have different units, so a series without readings goes by its own feature if it can.
    return first_known(ranges, median(ranges), median(ranges.ravel()), 0.0)


def _observed_share(table: Table) -> np.ndarray:
    is_observed = ~np.isnan(table.values)
    n_before_first = is_observed.argmax(axis=0)
    n_after_last = is_observed[::-1].argmax(axis=0)
    n_steps = len(is_observed) - n_before_first - n_after_last
    return np.where(is_observed.any(axis=0), is_observed.sum(axis=0) / n_steps, 1.0)
