"""From the candidates' errors to the weights of the blend, with the naive forecasts as a floor."""

import numpy as np

from stforecast.tuning._validation import Candidate, Validation
from stforecast.tuning._weights import Errors, blend_weights

# How much each kind is trusted before its errors are seen. Those of a kind share it.
_PRIORS = {"Naive": 0.5, "Smoother": 1.0, "BoostedTrees": 3.0, "network": 2.0}
_BLOCKS, _LEAST_GAIN, _CLEAR_LOSS = 8, 0.01, 0.05


def combine(candidates: list[Candidate], validation: Validation) -> np.ndarray:
    """``(candidate, step, node, feature)``. The first candidate is the last value."""
    truth = validation.truth
    errors = np.stack([(c.forecasts - truth).reshape(*truth.shape[:2], -1) for c in candidates])
    kinds = ["network" if c.is_network else c.settings["model"].split("(")[0] for c in candidates]
    priors = np.array([_PRIORS[kind] / kinds.count(kind) for kind in kinds])
    naive = np.flatnonzero([kind == "Naive" for kind in kinds])
    weights = guarded(Errors(errors, validation.origins, validation.power), priors, naive)
    return weights.reshape(len(candidates), *truth.shape[1:])


def guarded(errors: Errors, priors: np.ndarray, naive: np.ndarray) -> np.ndarray:
    """A series goes to a naive forecast that clearly beats the blend there.

    And all go to the last value unless the blend beats that clearly: on a random walk any gain is
    an accident of the spans.
    """
    weights, alone = blend_weights(errors, priors), np.eye(len(priors))[..., None, None]
    common = errors.loss(weights.mean(2, keepdims=True))
    gain, noise = _gain(errors.loss(alone[0]).sum(2), common.sum(2))
    worth = errors.worth(np.arange(1, weights.shape[1] + 1))  # with little, nothing is clear
    if gain < _LEAST_GAIN + noise and worth > 30:
        return np.broadcast_to(alone[0], weights.shape)
    for member in naive[: len(naive) * (worth > 10 * weights.shape[2] ** 0.5)]:
        gain, noise = _gain(errors.loss(weights), errors.loss(alone[member]))
        weights = np.where(gain > np.maximum(2 * noise, _CLEAR_LOSS), alone[member], weights)
    return weights


def _gain(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of a loss ``(origin, step, ...)`` that is gained, and its standard error."""
    blocks = np.stack(
        [part.sum((0, 1)) for part in np.array_split(before - after, min(_BLOCKS, len(after)))]
    )
    total = np.maximum(before.sum((0, 1)), 1e-12)
    noise = blocks.std(0) * len(blocks) / max(len(blocks) - 1, 1e-9) ** 0.5
    return blocks.sum(0) / total, np.where(len(blocks) > 1, noise / total, np.inf)
