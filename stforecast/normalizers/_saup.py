"""Shift-aware urban prediction: attention flows, and a module for correlations."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional

from stforecast.common import check_choice, check_count, check_share, some
from stforecast.data import match_labels
from stforecast.nn import (
    CosineAttention,
    GraphProduct,
    NormalizerLayer,
    Spec,
    State,
    TanhAttention,
    around_gaps,
    bounded,
    symmetric_norm,
)
from stforecast.normalizers._graphs import GraphNormalizer

_FORMS = {"cosine": CosineAttention, "tanh": TanhAttention}
_COUPLING_NORM = 3.0  # larger weights would magnify the rounding error of one inverse in the next


class Coupling(nn.Module):
    """An affine coupling along the last axis: its first entries scale and shift the others."""

    def __init__(self, n_kept: int, n_changed: int, hidden_size: int) -> None:
        super().__init__()
        self.n_kept = n_kept
        self.hidden, self.output = (
            nn.Linear(n_kept, hidden_size),
            nn.Linear(hidden_size, 2 * n_changed),
        )
        nn.init.normal_(self.output.weight, std=1e-3)  # close to the identity at first
        nn.init.zeros_(self.output.bias)

    def forward(self, x: Tensor, mask: Tensor | None, inverse: bool) -> Tensor:
        kept, changed = x[..., : self.n_kept], x[..., self.n_kept :]
        h = kept if mask is None else kept * mask[..., : self.n_kept]
        h = self._bounded(self.output, self._bounded(self.hidden, h).tanh())
        log_scale, shift = h.chunk(2, dim=-1)
        scale = log_scale.tanh().exp()
        return torch.cat(
            [kept, (changed - shift) / scale if inverse else changed * scale + shift], -1
        )

    @staticmethod
    def _bounded(layer: nn.Linear, x: Tensor) -> Tensor:
        return functional.linear(x, bounded(layer.weight, _COUPLING_NORM, "frobenius"), layer.bias)


class Correlation(nn.Module):
    """A Chebyshev graph convolution and an embedding of the POI, fused by learned weights."""

    poi: Tensor

    def __init__(self, spec: Spec, order: int, size: int, poi: np.ndarray | None) -> None:
        super().__init__()
        size, self.order = max(size, spec.n_features), order
        self.laplacian = GraphProduct(-symmetric_norm(spec.graph)) if order else None  # L - I
        self.output = nn.Linear(size, spec.n_features)
        basis = nn.init.orthogonal_(self.output.weight).detach()
        nn.init.zeros_(self.output.bias)
        # The window passes unchanged at first, and its neighbours join as they prove useful.
        hops = 0.01 * torch.randn(order * spec.n_features, size)
        self.theta = nn.Parameter(torch.cat([basis, hops]))
        self.graph_weight = nn.Parameter(torch.ones(spec.n_nodes, size))
        self.convolution = None
        if poi is not None:  # a kernel as large as a node's neighbourhood
            self.register_buffer("poi", torch.tensor(poi, dtype=basis.dtype), persistent=False)
            self.convolution = nn.Linear(poi.shape[1], size)
            self.poi_weight = nn.Parameter(torch.full((spec.n_nodes, size), 0.1))

    def forward(self, z: Tensor) -> Tensor:
        terms = [z.movedim(2, 0)]
        if self.laplacian is not None:
            terms.append(self.laplacian(terms[0]))
            while len(terms) <= self.order:
                terms.append(2 * self.laplacian(terms[-1]) - terms[-2])
        fused = self.graph_weight * (torch.cat(terms, dim=-1).movedim(0, 2) @ self.theta)
        if self.convolution is not None:
            fused = fused + self.poi_weight * self.convolution(self.poi)
        return self.output(fused)


class SAUPLayer(NormalizerLayer):
    keeps_units = True
    node_parameters = None

    def __init__(
        self,
        spec: Spec,
        hidden_size: int,
        embedding_size: int,
        order: int,
        bound: float,
        form: str,
        attention: bool,
        coupling: bool,
        graph: bool,
        poi: Any,
        max_iterations: int,
    ) -> None:
        super().__init__(spec)
        check_count("order", order)
        check_count("max_iterations", max_iterations)
        check_share("bound", bound)
        check_choice("form", form, _FORMS)
        self.window, features = spec.window, spec.n_features

        def halves(count: int) -> Coupling | None:
            kept = math.ceil(count / 2)
            if not coupling or count == 1:
                return None
            return Coupling(kept * features, (count - kept) * features, hidden_size)

        self.attention = _FORMS[form](features, bound, max_iterations) if attention else None
        self.spatial, self.temporal = halves(spec.n_nodes), halves(spec.window)
        self.correlation = None
        if graph or poi is not None or form != "tanh":
            self.correlation = Correlation(spec, order * graph, embedding_size, _poi(poi, spec))

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        given = () if self.attention is None else self.attention.condition(past, mask, self.unit)
        return self._forward(past, mask, given), {"given": given, "window": (past, mask)}

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        return around_gaps(partial(self._forward, given=state.get("given", ())), y)

    def decode(self, z: Tensor, state: State) -> Tensor:
        return around_gaps(partial(self._inverse, given=state.get("given", ())), z)

    def inputs(self, z: Tensor, state: State) -> Tensor:
        return z if self.correlation is None else self.correlation(z)

    @torch.no_grad()
    def attention_weights(self, state: State) -> Tensor:
        assert self.attention is not None
        past, mask = state["window"]
        return self.attention.attend(past, mask, self.attention.matrices()[:3], *state["given"])[0]

    def _forward(self, x: Tensor, mask: Tensor | None, given: tuple[Tensor, ...]) -> Tensor:
        x = x if self.attention is None else self.attention(x, mask, *given)
        return self._over_time(self._over_nodes(x, mask, False), mask, False)

    def _inverse(self, z: Tensor, mask: Tensor, given: tuple[Tensor, ...]) -> Tensor:
        z = self._over_nodes(self._over_time(z, mask, True), mask, True)
        return z if self.attention is None else self.attention.inverse(z, mask, *given)

    def _over_nodes(self, x: Tensor, mask: Tensor | None, inverse: bool) -> Tensor:
        if self.spatial is None:
            return x
        return self.spatial(x.flatten(2), None if mask is None else mask.flatten(2), inverse).view(
            x.shape
        )

    def _over_time(self, x: Tensor, mask: Tensor | None, inverse: bool) -> Tensor:
        """Any length is cut into windows. Early steps never read later ones, so padding is safe."""
        if self.temporal is None:
            return x
        batch, steps, nodes, features = x.shape

        def rows(v: Tensor) -> Tensor:  # (batch, node, piece, window * feature)
            v = functional.pad(v.transpose(1, 2), (0, 0, 0, -steps % self.window))
            return v.reshape(batch, nodes, -1, self.window * features)

        out = self.temporal(rows(x), None if mask is None else rows(mask), inverse)
        return out.view(batch, nodes, -1, features)[:, :, :steps].transpose(1, 2)


def _poi(poi: Any, spec: Spec) -> np.ndarray | None:
    """``(node, entry)``: the logarithm of the counts, at most 1."""
    if poi is None:
        return None
    if isinstance(poi, pd.DataFrame) and spec.nodes is not None:
        if ((places := match_labels(spec.nodes, poi.index)) < 0).any():
            raise ValueError(f"poi has no row for the nodes {some(spec.nodes[places < 0])}.")
        poi = poi.iloc[places]
    counts = np.asarray(poi, dtype=float)
    if counts.shape[:1] != (spec.n_nodes,) or not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError(
            f"poi must hold counts of at least 0 with a row for each of the {spec.n_nodes} nodes, "
            f"but has the shape {counts.shape} and the smallest value {counts.min()}."
        )
    logs = np.log1p(counts.reshape(spec.n_nodes, -1))
    return logs / (logs.max() or 1)


@dataclass(kw_only=True, eq=False, repr=False)
class SAUP(GraphNormalizer):
    """A flow of invertible attention and spatial and temporal couplings, then a graph convolution.

    The last part feeds the backbone and is not inverted, so in a stack SAUP comes last. See
    ``BaseNormalizer`` for the shared parameters.

    Parameters
    ----------
    hidden_size : int
        The width of the couplings' networks.
    embedding_size, order : int
        The width and the reach of the graph convolution. The paper's has two terms: the node and
        its neighbours.
    bound : float
        The most that the attention branch's Lipschitz constant can be, under 1.
    form : {"cosine", "tanh"}
        How the attention is bounded. With ``"tanh"`` it stays near uniform, and ``graph=False``
        without ``poi`` drops the learned fusion too.
    attention, coupling, graph : bool
        The ablations: ``False`` leaves that part out.
    poi : DataFrame or array, optional
        Counts of points of interest: ``(node, category)``, or ``(node, category, ...)`` for the
        grid cells around each node. A DataFrame is aligned by label.
    adjacency : DataFrame, array or sparse matrix, optional
        By default the forecaster's graph, or one built from the data.
    max_iterations : int
        The most iterations of the attention's inverse.

    Examples
    --------
    >>> from stforecast import SAUP, DLinear
    >>> from stforecast.datasets import make_city
    >>> city = make_city(n_nodes=4, n_days=7)
    >>> pipe = SAUP() * DLinear(adjacency=city.adjacency, max_epochs=1, verbose=False)
    >>> pipe.fit(city.y, fh=[1, 2]).predict().shape
    (2, 4)
    """

    hidden_size: int = 50
    embedding_size: int = 16
    order: int = 1
    bound: float = 0.9
    form: str = "cosine"
    attention: bool = True
    coupling: bool = True
    poi: Any = None
    max_iterations: int = 500

    _layer = SAUPLayer

    def attention_weights(self, X: Any) -> np.ndarray:
        """``(n, time, time)``: how much each step of a window reads each. Rows sum to 1.

        ``X`` is windows ``(n, time, node[, feature])``, or a series whose whole windows are taken.
        """
        if not self.attention:
            raise ValueError("This SAUP has no attention. Fit it with attention=True.")
        return self._inspect(X, lambda state: self.layer_.attention_weights(state))  # type: ignore[operator]
