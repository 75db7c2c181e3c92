"""Clustering adaptive normalization for spatio-temporal data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stforecast.common import check_choice, check_count, check_positive
from stforecast.nn import AffineLayer, RowNorm, Spec, State, masked_moments, observed
from stforecast.normalizers._base import BaseNormalizer

_FORMS = "balanced", "paper", "paper_raw", "released", "released_raw"
_SCORE_DEVIATION = 2.0  # at which a window's best cluster holds about half of its weight


class Register(nn.Module):
    """Soft clusters of each feature (eq. 6), and their coefficients for μ and σ (eq. 7 and 8)."""

    def __init__(self, n_features: int, width: int, n_clusters: int, size: int | None) -> None:
        super().__init__()
        self.clusters = nn.Parameter(torch.randn(n_features, width, n_clusters) / width**0.5)
        if size is None:
            self.values = nn.Parameter(0.1 * torch.randn(n_features, n_clusters, 2))
            self.pooling = None
        else:  # positive, or a ReLU could be dead from the first step
            self.values = nn.Parameter(
                torch.empty(n_features, n_clusters, 2 * size).uniform_(0.1, 1)
            )
            self.pooling = nn.Parameter(torch.empty(2, size).uniform_(0.1, 1) / size)

    def assign(self, x: Tensor) -> Tensor:
        """``(feature, item, width)`` to ``(feature, item, cluster)``."""
        return (x @ self.clusters).softmax(dim=-1)

    def forward(self, weights: Tensor) -> Tensor:
        """``(feature, item, cluster)`` to ``(feature, item, 2)``."""
        matched = weights @ self.values
        if self.pooling is None:
            return matched
        return (matched.relu().unflatten(-1, (2, -1)) * self.pooling).sum(-1).relu()


class BalancedRegister(Register):
    """Each cluster's score is standardized over the windows, so that none can take them all."""

    pooling: nn.Parameter

    def __init__(self, n_features: int, width: int, n_clusters: int, size: int) -> None:
        # A seed gives the same backbone and batches with clusters as without, to compare the two.
        with torch.random.fork_rng(devices=[]):
            super().__init__(n_features, width, n_clusters, size)
            nn.init.normal_(self.clusters)  # large beside a step of Adam, so clusters move slowly
        nn.init.zeros_(self.values)
        self.norm = RowNorm(n_features * n_clusters, affine=False)

    def assign(self, x: Tensor) -> Tensor:
        scores = (x @ self.clusters).transpose(0, 1) / x.shape[-1] ** 0.5
        standard = self.norm(scores.flatten(1)).view(scores.shape).transpose(0, 1)
        return (_SCORE_DEVIATION * standard).softmax(dim=-1)

    def forward(self, weights: Tensor) -> Tensor:
        """Without the ReLUs, so the coefficients have a sign and cannot die."""
        return ((weights @ self.values).unflatten(-1, (2, -1)) * self.pooling).sum(-1)


class CANSTLayer(AffineLayer):
    raw_center: Tensor
    raw_scale: Tensor

    def __init__(
        self,
        spec: Spec,
        n_clusters: int,
        register_size: int,
        clustering: str | None,
        form: str,
        denormalize: bool,
        min_scale: float,
    ) -> None:
        super().__init__(spec)
        widths: dict[str | None, list[int]] = {
            "joint": [spec.window * spec.n_nodes],
            "parallel": [spec.window, spec.n_nodes],
            "sequential": [spec.window],
            None: [],
        }
        check_choice("clustering", clustering, widths)
        check_choice("form", form, _FORMS)
        check_count("n_clusters", n_clusters)
        check_count("register_size", register_size)
        check_positive("min_scale", min_scale)
        self.clustering, self.form = clustering, form.removesuffix("_raw")
        self.denormalize, self.min_scale = denormalize, min_scale
        size = register_size if self.form == "paper" else None
        self.registers = nn.ModuleList(
            BalancedRegister(spec.n_features, width, n_clusters, register_size)
            if form == "balanced"
            else Register(spec.n_features, width, n_clusters, size)
            for width in (widths[clustering] if denormalize else [])
        )
        self.raw = form.endswith("_raw") and spec.scale is not None
        if self.raw:
            self.register_buffer("raw_center", self.unit.new_tensor(spec.center), persistent=False)
            self.register_buffer("raw_scale", self.unit.new_tensor(spec.scale), persistent=False)
        if clustering in ("joint", "parallel") or self.raw:
            self.node_parameters = None

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        unit = self.unit
        if self.raw:
            past, unit = torch.addcmul(self.raw_center, past, self.raw_scale), unit * self.raw_scale
        center, scale = masked_moments(past, mask, (1, 2), self.min_scale * unit.mean(0))
        z = (past - center) / scale
        if not self.denormalize:
            return z, {"center": torch.zeros_like(center), "scale": torch.ones_like(scale)}
        state = {}
        if self.clustering is not None:
            x = past if self.form == "released" else z
            state["clusters"], found = self._match(x if mask is None else x * mask)
            center, scale = self._corrected(past, mask, center, scale, *found.unbind(-1))
        if self.raw:
            center, scale = (center - self.raw_center) / self.raw_scale, scale / self.raw_scale
        return z, state | {"center": center, "scale": scale}

    def _match(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The weights ``(batch, item, feature, cluster)``, and their two coefficients."""
        x = x.permute(3, 0, 1, 2)  # (feature, batch, time, node)
        if self.clustering == "joint":
            views = [x.flatten(2)]
        elif self.clustering == "parallel":
            views = [x.mean(3), x.mean(2)]
        else:
            views = [x.transpose(2, 3).flatten(1, 2)]
        registers: Any = self.registers
        weights = [register.assign(view) for register, view in zip(registers, views, strict=True)]
        found = torch.stack([r(w) for r, w in zip(registers, weights, strict=True)]).mean(0)
        by_window = torch.cat([w.unflatten(1, (x.shape[1], -1)) for w in weights], dim=2)
        return by_window.movedim(0, 2), found.unflatten(1, (x.shape[1], 1, -1)).movedim(0, 3)

    def _corrected(
        self, past: Tensor, mask: Tensor | None, mu: Tensor, sigma: Tensor, a: Tensor, b: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The future's mean and deviation, from the window's and the coefficients for each."""
        if self.form == "released":
            return mu + torch.sigmoid(a * mu), sigma + torch.sigmoid(b * sigma)
        if self.form == "paper":
            return mu * (1 + a), sigma * (1 + b)
        # The height above the lowest value is the raw mean of counts, in any units and offset.
        seen = past if mask is None else past.where(observed(mask, (1, 2)), torch.inf)
        low = seen.amin((1, 2), keepdim=True)
        return low + (mu - low) * a.tanh().exp(), sigma * b.tanh().exp()


@dataclass(kw_only=True, eq=False, repr=False)
class CANST(BaseNormalizer):
    """Removes the mean and deviation of the whole network's window, and learns those of its future.

    Windows are softly clustered, and each cluster holds how the statistics tend to change. See
    ``BaseNormalizer`` for the shared parameters.

    Parameters
    ----------
    n_clusters : int
        The clusters of each feature.
    register_size : int
        The size of a cluster's entry in the registers. The released forms keep one number.
    clustering : {"joint", "parallel", "sequential", None}
        Cluster the whole window; its mean over nodes and its mean over time side by side; each
        node's sequence; or nothing.
    form : {"balanced", "paper", "paper_raw", "released", "released_raw"}
        The default keeps all clusters in use, and lets the statistics shrink as well as grow. The
        others are the paper's equations and those of the authors' code: on the z-scored data, or
        with ``_raw`` on the readings as they are, which is what the authors do.
    denormalize : bool
        With ``False`` forecasts are not taken back, which is plain layer normalization.
    min_scale : float
        The floor of a window's deviation, as a share of the nodes' mean deviation in training.

    References
    ----------
    Yang et al., "CAN-ST: Clustering Adaptive Normalization for Spatio-temporal OOD Learning",
    IJCAI 2025.

    Examples
    --------
    >>> from stforecast import CANST, STID
    >>> from stforecast.datasets import make_city
    >>> pipe = CANST() * STID(max_epochs=1, verbose=False)
    >>> pipe.fit(make_city(n_nodes=4, n_days=7).y, fh=[1, 2]).predict().shape
    (2, 4)
    """

    n_clusters: int = 16
    register_size: int = 16
    clustering: str | None = "joint"
    form: str = "balanced"
    denormalize: bool = True
    min_scale: float = 1e-3

    _layer = CANSTLayer

    def cluster_weights(self, X: Any) -> np.ndarray:
        """How much each window belongs to each cluster. The last axis sums to 1.

        Parameters
        ----------
        X : windows ``(n, time, node[, feature])``, or a series
            Of a series, every whole window is taken, in order.

        Returns
        -------
        array of shape (n[, item][, feature], cluster)
            The items are the two views of ``clustering="parallel"`` or the nodes of
            ``"sequential"``. The feature axis is there if there are several.
        """
        if self.clustering is None or not self.denormalize:
            raise ValueError("This CANST has no clusters. Set clustering and denormalize.")
        weights = self._inspect(X, lambda state: state["clusters"])
        weights = weights if weights.shape[2] > 1 else weights[:, :, 0]
        return weights[:, 0] if self.clustering == "joint" else weights
