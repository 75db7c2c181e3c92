"""Reversible instance normalization."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from stforecast.common import check_positive
from stforecast.nn import AffineLayer, Spec, State, masked_moments
from stforecast.normalizers._base import BaseNormalizer

_LEAST_GAMMA = 1e-2  # decoding divides by it


class RevINLayer(AffineLayer):
    def __init__(
        self, spec: Spec, min_scale: float, affine: bool = False, denormalize: bool = True
    ) -> None:
        super().__init__(spec)
        check_positive("min_scale", min_scale)
        self.min_scale, self.affine, self.denormalize = min_scale, affine, denormalize
        if affine:
            self.gamma = nn.Parameter(torch.ones(spec.n_nodes, spec.n_features))
            self.beta = nn.Parameter(torch.zeros(spec.n_nodes, spec.n_features))
            self.node_parameters = ("gamma", "beta")

    def statistics(self, past: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor]:
        return masked_moments(past, mask, 1, self.min_scale * self.unit)

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        center, scale = self.statistics(past, mask)
        z = (past - center) / scale
        if self.affine:
            gamma = self.gamma.abs().clamp(min=_LEAST_GAMMA)
            gamma = gamma.where(self.gamma >= 0, -gamma)
            z, scale = torch.addcmul(self.beta, z, gamma), scale / gamma
            center = center - self.beta * scale
        if not self.denormalize:
            center, scale = torch.zeros_like(center), torch.ones_like(scale)
        return z, {"center": center, "scale": scale}


@dataclass(kw_only=True, eq=False, repr=False)
class RevIN(BaseNormalizer):
    """Removes each window's mean and deviation, for each node and feature, and puts them back.

    See ``BaseNormalizer`` for the shared parameters.

    Parameters
    ----------
    affine : bool
        Learn a factor and an offset for each node and feature.
    denormalize : bool
        With ``False`` forecasts are not taken back, which is plain instance normalization.
    min_scale : float
        The floor of a window's deviation, as a share of the node's deviation in the training data.

    References
    ----------
    Kim et al., "Reversible Instance Normalization for Accurate Time-Series Forecasting against
    Distribution Shift", ICLR 2022.

    Examples
    --------
    >>> import numpy as np
    >>> from stforecast import RevIN
    >>> X = np.array([[[1.0], [3.0]], [[10.0], [30.0]]])  # two windows of two steps and one node
    >>> revin = RevIN(affine=False).fit(X)
    >>> revin.transform(X)[..., 0].round(6)
    array([[-1.,  1.],
           [-1.,  1.]])
    >>> revin.inverse_transform(np.full((2, 1, 1), 3.0), context=X).ravel().round(6)
    array([ 5., 50.])
    """

    affine: bool = True
    denormalize: bool = True
    min_scale: float = 1e-3

    _layer = RevINLayer
