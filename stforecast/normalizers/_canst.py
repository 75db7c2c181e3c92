"""Clustering adaptive normalization for spatio-temporal data."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from stforecast._checks import check_choice, check_count, check_positive
from stforecast.nn import Spec, State
from stforecast.nn._layer import AffineLayer
from stforecast.nn._stats import masked_moments
from stforecast.normalizers._base import BaseNormalizer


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

    def forward(self, x: Tensor) -> Tensor:
        """``(feature, item, width)`` to ``(feature, item, 2)``."""
        matched = (x @ self.clusters).softmax(dim=-1) @ self.values
        if self.pooling is None:
            return matched
        return (matched.relu().unflatten(-1, (2, -1)) * self.pooling).sum(-1).relu()


class CANSTLayer(AffineLayer):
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
        check_choice("form", form, ("paper", "released"))
        check_count("n_clusters", n_clusters)
        check_count("register_size", register_size)
        check_positive("min_scale", min_scale)
        self.clustering, self.released = clustering, form == "released"
        self.denormalize, self.min_scale = denormalize, min_scale
        self.registers = nn.ModuleList(
            Register(spec.n_features, width, n_clusters, None if self.released else register_size)
            for width in (widths[clustering] if denormalize else [])
        )
        if clustering in ("joint", "parallel"):
            self.node_parameters = None

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        unit = self.unit.mean(0)
        center, scale = masked_moments(past, mask, (1, 2), self.min_scale * unit)
        z = (past - center) / scale
        if not self.denormalize:
            center, scale = torch.zeros_like(center), torch.ones_like(scale)
        elif self.clustering is not None:
            x = past if self.released else z
            for_center, for_scale = self._coefficients(x if mask is None else x * mask).unbind(-1)
            if self.released:
                center = center + torch.sigmoid(for_center * center)
                scale = scale + torch.sigmoid(for_scale * scale)
            else:
                center, scale = center * (1 + for_center), scale * (1 + for_scale)
        return z, {"center": center, "scale": scale}

    def _coefficients(self, x: Tensor) -> Tensor:
        """``(batch, 1, 1 or node, feature, 2)``."""
        x = x.permute(3, 0, 1, 2)  # (feature, batch, time, node)
        if self.clustering == "joint":
            found = self.registers[0](x.flatten(2))
        elif self.clustering == "parallel":
            found = (self.registers[0](x.mean(3)) + self.registers[1](x.mean(2))) / 2
        else:
            found = self.registers[0](x.transpose(2, 3).flatten(1, 2))
        return found.unflatten(1, (x.shape[1], 1, -1)).movedim(0, 3)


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
        The size of a cluster's entry in the registers.
    clustering : {"joint", "parallel", "sequential", None}
        Cluster the whole window; its mean over nodes and its mean over time side by side; each
        node's sequence; or nothing.
    form : {"paper", "released"}
        The paper's equations, or those of the authors' code.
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
    form: str = "paper"
    denormalize: bool = True
    min_scale: float = 1e-3

    _layer = CANSTLayer
