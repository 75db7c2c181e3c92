"""The weights of a blend: common to all, and by step and by series as far as the errors bear it."""

import numpy as np

from stforecast.engines import mean, step_groups, worth_of

# How firmly each level is held to the one above: the inverse variance of a weight about that.
_COMMON, _BY_STEP, _BY_SERIES = 100.0, 150.0, 50.0
# A member's prior falls by this power of its error over the best, past what chance could explain.
_SHARPNESS, _DOUBT, _SERIES_DOUBT = 4.0, 0.5, 0.5
_LEAST_WEIGHT = 0.03


class Errors:
    """The members' errors ``(member, origin, step, series)``, each series in units of its own.

    They are NaN where there is no target.
    """

    def __init__(self, errors: np.ndarray, origins: np.ndarray, power: int) -> None:
        self.seen = ~np.isnan(errors).any(0)
        sizes = np.stack([mean(np.abs(x).reshape(-1, x.shape[-1])) for x in errors])
        unit = np.nan_to_num(np.sqrt(sizes.min(0) * np.sort(sizes, axis=0)[len(sizes) // 2]))
        unit = np.maximum(unit, 0.01 * np.nan_to_num(sizes.max(0)))
        self.values = np.nan_to_num(errors / np.where(unit > 0, unit, np.inf)).astype(np.float32)
        self.values *= self.seen
        self.origins, self.power = origins, power

    def loss(self, weights: np.ndarray) -> np.ndarray:
        """``(origin, step, series)``, of weights ``(member, step or 1, series or 1)``."""
        return np.abs((self.values * weights[:, None].astype(np.float32)).sum(0)) ** self.power

    def alone(self) -> np.ndarray:
        """Each member's mean loss."""
        return (np.abs(self.values) ** self.power).sum((1, 2, 3), float) / max(self.seen.sum(), 1)

    def worth(self, steps: np.ndarray) -> float:
        return worth_of(self.seen[:, steps - 1], self.origins, steps)


def blend_weights(errors: Errors, priors: np.ndarray) -> np.ndarray:
    """``(member, step, series)``. ``priors`` says how much each kind of member is trusted."""
    n_members, _, horizon, n_series = errors.values.shape
    alone, steps = errors.alone() ** (1 / errors.power), np.arange(1, horizon + 1)
    excess = np.log((alone + 1e-12) / (alone.min() + 1e-12)) - _DOUBT / errors.worth(steps) ** 0.5
    common = priors * np.exp(-_SHARPNESS * excess.clip(0))
    prior = common = common / common.sum()
    for _ in range(3):
        grams = _grams(errors, common)
        common = _closest(grams.sum((0, 1)), prior, _COMMON / errors.worth(steps))
    groups = step_groups(horizon)
    by_step = np.stack(
        [
            _closest(
                grams[groups == g].sum((0, 1)),
                common,
                _BY_STEP / errors.worth(steps[groups == g]),
            )
            for g in range(groups[-1] + 1)
        ]
    )[groups]
    weights = by_step[:, None]
    if n_series > 1:
        worth = errors.worth(steps) / n_series**0.5
        sizes = (np.abs(errors.values) ** errors.power).sum((1, 2), float).T ** (1 / errors.power)
        relative = np.log(sizes + 1e-12) - np.log(alone + 1e-12)
        relative -= (relative @ common)[:, None] + _SERIES_DOUBT / worth**0.5
        prior = common * np.exp(-_SHARPNESS * relative.clip(0))
        own = _closest(grams.sum(0), prior / prior.sum(1, keepdims=True), _BY_SERIES / worth)
        weights = (weights + own - common).clip(0)
    weights = np.broadcast_to(weights, (horizon, n_series, n_members)).transpose(2, 0, 1)
    # A member that counts nowhere is not worth its time at every forecast.
    kept = (weights.mean((1, 2)) >= _LEAST_WEIGHT) | (weights.mean(1).max(1) >= 0.4)
    weights = weights * kept[:, None, None] + 1e-9 * (common == common.max())[:, None, None]
    return weights / weights.sum(0)


def _grams(errors: Errors, weights: np.ndarray) -> np.ndarray:
    """``(step, series, member, member)``: a quadratic loss that touches the true one here."""
    values = errors.values
    if errors.power == 1:
        sizes = errors.loss(weights[:, None, None])
        values = values / np.sqrt(sizes + 0.3 * sizes.mean() + 1e-9)
    values = values.transpose(2, 3, 0, 1)
    return (values @ values.swapaxes(-1, -2)).astype(float)


def _closest(gram: np.ndarray, prior: np.ndarray, firmness: float) -> np.ndarray:
    """The weights, at least 0 and summing to 1, with the least relative loss plus a penalty."""
    size = np.einsum("...m,...mn,...n->...", prior, gram, prior)[..., None, None]
    quadratic = gram / np.maximum(size, 1e-30) + firmness * np.eye(count := prior.shape[-1])
    sides = np.stack([firmness * prior, np.ones_like(prior)], axis=-1)
    free = np.ones(gram.shape[:-1], bool)
    for _ in range(count):
        matrix = np.where(free[..., None] & free[..., None, :], quadratic, np.eye(count))
        pull, spread = np.moveaxis(np.linalg.solve(matrix, sides * free[..., None]), -1, 0)
        weights = pull + spread * (1 - pull.sum(-1, keepdims=True)) / spread.sum(-1, keepdims=True)
        if not (worst := (weights < -1e-12) & (weights == weights.min(-1, keepdims=True))).any():
            break
        free &= ~worst
    return weights.clip(0)
