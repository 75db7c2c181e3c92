"""Graph convolutions as sums over hops."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import eigsh
from torch import Tensor, nn

from stforecast.nn._graph import GraphProduct, each_window, random_walk, symmetric_norm


class TwoWayWalk(nn.Module):
    """``x``, then ``order`` steps of the random walk along the edges, then as many against them.

    ``x`` is ``(batch, node, ...)``. On an undirected graph the two walks are one. It is then taken
    once, and ``fold`` adds up the weights of both, which gives the same result.
    """

    def __init__(self, adjacency: sparse.sparray, order: int) -> None:
        super().__init__()
        self.order, self.is_undirected = order, (adjacency != adjacency.T).nnz == 0
        graphs = [adjacency] if self.is_undirected else [adjacency, adjacency.T]
        self.walks = nn.ModuleList(GraphProduct(random_walk(graph)) for graph in graphs)

    def forward(self, x: Tensor) -> list[Tensor]:
        hops = [x]
        for walk in self.walks:
            assert isinstance(walk, GraphProduct)
            for step in range(self.order):
                hops.append(walk.batched(hops[-1] if step else x))
        return hops

    def fold(self, weights: Tensor) -> Tensor:
        """From ``(1 + 2 * order + others, ...)`` to one entry for each hop, then the others."""
        if not self.is_undirected:
            return weights
        own, along, against, others = weights.tensor_split([1, 1 + self.order, 1 + 2 * self.order])
        return torch.cat([own, along + against, others])


class JoinedWalk(TwoWayWalk):
    """The same hops of ``(batch, node, channel)``, side by side on the last axis.

    On a dense graph one product gives them all, already in that order. The linear map that follows
    is then one large product too, where a recurrent step's five small ones run at half the speed.
    """

    powers: Tensor | None  # (node * hop, node)

    def __init__(self, adjacency: sparse.sparray, order: int) -> None:
        super().__init__(adjacency, order)
        powers = None
        if not self.walks[0].is_sparse:
            powers = torch.stack(self(torch.eye(adjacency.shape[0])[None]), dim=2).flatten(0, 2)
        self.register_buffer("powers", powers, persistent=False)

    def joined(self, x: Tensor) -> Tensor:
        if self.powers is None:
            return torch.cat(self(x), dim=-1)
        return each_window(self.powers, x).view(*x.shape[:2], -1)


def mix(hops: Sequence[Tensor], weights: Sequence[Tensor], start: Tensor) -> Tensor:
    """``start + Σ hop @ weight``, summed as they come and never concatenated."""
    rows = [hop.flatten(0, -2) for hop in hops]
    start = start if start.ndim == 1 else start.flatten(0, -2)
    out = torch.addmm(start, rows[0], weights[0])
    for hop, weight in zip(rows[1:], weights[1:], strict=True):
        out.addmm_(hop.to(out.dtype), weight.to(out.dtype))
    return out.view(*hops[0].shape[:-1], -1)


def scaled_laplacian(adjacency: sparse.sparray) -> sparse.csr_array:
    """``2L / λmax - I`` of the graph made undirected, as Chebyshev polynomials need it."""
    identity = sparse.eye_array(adjacency.shape[0])
    laplacian = identity - symmetric_norm(adjacency + adjacency.T)
    if laplacian.shape[0] < 500:
        largest = np.linalg.eigvalsh(laplacian.toarray())[-1]
    else:
        start = np.random.default_rng(0).standard_normal(laplacian.shape[0])
        largest = eigsh(laplacian + identity, 1, v0=start, tol=1e-4)[0][0] - 1
    return sparse.csr_array(2 / (largest if largest > 1e-6 else 2) * laplacian - identity)
