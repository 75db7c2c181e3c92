"""Each window's z-score."""

from dataclasses import dataclass

from stforecast.normalizers._base import BaseNormalizer
from stforecast.normalizers._revin import RevINLayer


@dataclass(kw_only=True, eq=False, repr=False)
class ZScore(BaseNormalizer):
    """Removes each window's mean and deviation, for each node and feature. It has no weights.

    A z-score over the whole training span is a forecaster's ``scaler``. See ``BaseNormalizer`` for
    the shared parameters.

    Parameters
    ----------
    min_scale : float
        The floor of a window's deviation, as a share of the node's deviation in the training data.

    Examples
    --------
    >>> import numpy as np
    >>> from stforecast import ZScore
    >>> ZScore().fit_transform(np.array([[[1.0], [5.0]]])).ravel()
    array([-1.,  1.])
    """

    min_scale: float = 1e-3

    _layer = RevINLayer
