"""The joint distribution of all values of one forecast: their marginals, and a copula."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import default_rng

from stforecast.intervals._copula import Copula
from stforecast.intervals._dependence import Dependence
from stforecast.intervals._marginals import Marginals

_BATCH_CELLS = 2**21  # values that are drawn at once, which bounds the memory


class NoPathsError(ValueError):
    """A model from a file of format 1 or 2 has intervals, but no sample paths."""


@dataclass(frozen=True, eq=False)
class JointForecast:
    """All that is predicted from one origin.

    Attributes
    ----------
    marginals : Marginals
        Of the shape ``(step, node, feature)``, for the steps from 1 on.
    sizes : array of shape (step, node, feature)
        The expected sizes of the errors.
    dependence : Dependence or None
        A model from an older file has none, and so has no paths.
    usual_size : array of shape (node, feature), or None
        The usual one of each series.
    """

    marginals: Marginals
    sizes: np.ndarray
    dependence: Dependence | None
    usual_size: np.ndarray | None

    def without_bias(self, means: np.ndarray) -> np.ndarray:
        """The marginals' means ``(step, node, feature)``, less their recent bias."""
        support = self.marginals.support
        if self.dependence is None or self.usual_size is None:
            return means
        corrected = means + self.dependence.bias(self.usual_size) * self.sizes
        return corrected.clip(support.low, support.high)

    def paths(self, count: int, seed: int, part: int = 0) -> Iterator[np.ndarray]:
        """So many random paths, in batches of the shape ``(path, step, node, feature)``.

        With one seed, and another ``part`` each, the paths of several models of a sensor network's
        parts fit together.
        """
        if self.dependence is None or self.usual_size is None:
            raise NoPathsError(
                "This model was saved by an earlier release, which did not keep how the errors of "
                "its nodes and steps go together. Fit it again to get sample paths and totals."
            )
        n_steps, horizon = self.marginals.shape[0], self.dependence.horizon
        within = Copula(self.dependence, self.usual_size, slice(n_steps))
        last = None
        if n_steps > horizon:
            last = Copula(self.dependence, self.usual_size, slice(horizon - 1, None))

        shared, later_shared = default_rng([seed, 0]), default_rng([seed, 1])
        own, later_own = default_rng([seed, 2, part]), default_rng([seed, 3, part])
        batch_size = max(_BATCH_CELLS // (n_steps * self.usual_size.size), 1)
        for first in range(0, count, batch_size):
            z = within.draw(min(batch_size, count - first), shared, own)
            if last is not None:
                changes = last.draw(len(z) * (n_steps - horizon), later_shared, later_own)
                z = _continued(z, changes.reshape(len(z), -1, *z.shape[2:]))
            paths = np.empty(z.shape)
            for batch in self.marginals.batches(len(z)):
                paths[batch] = self.marginals.at(z[batch])
            yield paths


def _continued(z: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Standard normal paths ``(path, step, node, feature)``, continued by such changes.

    Past the horizon, an error is taken to be a random walk, as it is for the intervals' width. Its
    changes go together over the nodes as the errors of the horizon's last step do.
    """
    horizon = z.shape[1]
    walks = horizon**0.5 * z[:, -1:] + changes.cumsum(axis=1)
    steps = horizon + 1 + np.arange(changes.shape[1])
    return np.concatenate([z, walks / np.sqrt(steps)[:, None, None]], axis=1)
