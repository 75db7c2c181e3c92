"""Reversible residual normalization."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from stforecast.common import check_choice, check_count, check_positive, check_share
from stforecast.nn import (
    Branch,
    ContractiveResidual,
    GraphProduct,
    NormalizerLayer,
    Spec,
    State,
    around_gaps,
    bounded,
    with_self_loops,
)
from stforecast.normalizers._graphs import GraphNormalizer


class RRNBlock(ContractiveResidual):
    """``x + tanh(Â·CN(x)·W₁)·W₂``."""

    def __init__(
        self,
        spec: Spec,
        graph: GraphProduct | None,
        hidden_size: int,
        alpha: float | None,
        bound: float,
        norm: str,
        gamma_bound: str,
        self_weight: bool,
        max_iterations: int,
    ) -> None:
        super().__init__(max_iterations)
        self.graph, self.alpha, self.norm, self.gamma_bound = graph, alpha, norm, gamma_bound
        self.own = nn.Parameter(torch.ones(())) if self_weight and graph is not None else None
        # The limit of each matrix. |γ| and ‖Â‖ are at most 1.
        self.limit = (bound / max(alpha or 1, 1)) ** 0.5
        if alpha is not None:
            start = 1.5 if gamma_bound == "each" else 1.0  # tanh is near 1, and still has a slope
            self.gamma = nn.Parameter(torch.full((spec.n_nodes, spec.n_features), start))
            self.beta = nn.Parameter(torch.zeros(spec.n_nodes, spec.n_features))
        size = 0.5 / (hidden_size * spec.n_features) ** 0.5
        self.first = nn.Parameter(size * torch.randn(spec.n_features, hidden_size))
        self.second = nn.Parameter(size * torch.randn(hidden_size, spec.n_features))

    def branch(self, mask: Tensor | None, *given: Tensor) -> Branch:
        mixed, (first, second) = self._mixing(mask), self._matrices()
        if not self.training:
            return lambda x: ((mixed(x) @ first).tanh_() @ second).view(x.shape)
        # tanh(u) is 2·sigmoid(2u) - 1, at a third of the cost but with fewer digits near zero.
        offset, first, second = -second.sum(0), 2 * first, 2 * second
        return lambda x: offset.addmm((mixed(x) @ first).sigmoid_(), second).view(x.shape)

    def linearized(self, mask: Tensor | None, x: Tensor, *given: Tensor) -> Branch:
        """The hidden layer becomes one small matrix for each cell."""
        mixed = self._mixing(mask)
        with torch.no_grad():
            first, second = self._matrices()
            hidden = (mixed(x) @ (2 * first)).sigmoid_()
            pairs = 4 * first.T[:, :, None] * second[:, None]
            slopes = hidden.addcmul_(hidden, hidden, value=-1) @ pairs.flatten(1)
        slopes = slopes.unflatten(1, pairs.shape[1:])
        return lambda v: (mixed(v)[..., None] * slopes).sum(1).view(v.shape)

    def _matrices(self) -> list[Tensor]:
        return [bounded(weight, self.limit, self.norm) for weight in (self.first, self.second)]

    def _gamma(self) -> Tensor:
        if self.gamma_bound == "each":
            return self.gamma.tanh()
        return self.gamma / self.gamma.abs().max().clamp(min=1)

    def _mixing(self, mask: Tensor | None) -> Branch:
        """``Â·CN(x)``, as rows of features."""
        seen = None if mask is None else mask.to(self.first.dtype)
        count = None if seen is None else seen.sum(1, keepdim=True).clamp(min=1)
        if self.alpha is not None:
            gain = self.alpha * self._gamma()
            gain = gain if seen is None else gain * seen
        own = None if self.own is None else self.own.sigmoid()  # a mean of Â and I has norm 1 too

        def mixed(x: Tensor) -> Tensor:
            x = x if seen is None else x * seen
            if self.alpha is not None:
                mean = x.sum(1, keepdim=True) / (x.shape[1] if count is None else count)
                x = torch.addcmul(self.beta, x - mean, gain)
            if self.graph is not None:
                spread = self.graph(x.movedim(2, 0)).movedim(0, 2)
                x = spread if own is None else spread.lerp(x, own)
            return x.reshape(-1, x.shape[-1])

        return mixed


class RRNLayer(NormalizerLayer):
    keeps_units = True
    node_parameters = None

    def __init__(
        self,
        spec: Spec,
        n_blocks: int,
        hidden_size: int,
        alpha: float,
        bound: float,
        norm: str,
        center: bool,
        graph: bool,
        gamma_bound: str,
        self_weight: bool,
        max_iterations: int,
    ) -> None:
        super().__init__(spec)
        check_count("n_blocks", n_blocks)
        check_count("max_iterations", max_iterations)
        check_positive("alpha", alpha)
        check_share("bound", bound)
        check_choice("norm", norm, ("frobenius", "spectral"))
        check_choice("gamma_bound", gamma_bound, ("each", "largest"))
        options = bound, norm, gamma_bound, self_weight, max_iterations
        product = GraphProduct(with_self_loops(spec.graph)) if graph else None
        self.blocks = nn.ModuleList(
            RRNBlock(spec, product, hidden_size, alpha if center else None, *options)
            for _ in range(n_blocks)
        )

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        return self._forward(past, mask), {}

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        return around_gaps(self._forward, y)

    def decode(self, z: Tensor, state: State) -> Tensor:
        return around_gaps(self._inverse, z)

    def _forward(self, x: Tensor, mask: Tensor | None) -> Tensor:
        for block in self.blocks:
            x = block(x, mask)
        return x

    def _inverse(self, z: Tensor, mask: Tensor) -> Tensor:
        for block in reversed(self.blocks):
            assert isinstance(block, RRNBlock)
            z = block.inverse(z, mask)
        return z


@dataclass(kw_only=True, eq=False, repr=False)
class RRN(GraphNormalizer):
    """Invertible residual blocks of centre normalization and graph convolution.

    It reshapes a window but lets a level shift through, so stack it: ``[RevIN(), RRN()]``. See
    ``BaseNormalizer`` for the shared parameters.

    Parameters
    ----------
    n_blocks, hidden_size : int
        The blocks, and the width between each one's two weight matrices.
    alpha : float
        The factor of the centre normalization.
    bound : float
        The most that a branch's Lipschitz constant can be, under 1.
    norm : {"frobenius", "spectral"}
        The norm that bounds the weights. The first is the paper's, the second is tighter.
    gamma_bound : {"each", "largest"}
        How γ is kept within ±1: each element by a ``tanh``, or all divided by the largest.
    self_weight : bool
        Learn how much of a node's own value stands beside the graph's mean. The paper has none.
    center, graph : bool
        The ablations: ``False`` leaves out the centre normalization or the graph.
    adjacency : DataFrame, array or sparse matrix, optional
        By default the forecaster's graph, or one built from the data.
    max_iterations : int
        The most iterations of the inverse. It stops on a tolerance, and warns if it cannot.

    Examples
    --------
    >>> import numpy as np
    >>> from stforecast import RRN
    >>> from stforecast.data import make_windows
    >>> from stforecast.datasets import make_city
    >>> X, Y = make_windows(make_city(n_nodes=3, n_days=4).y)
    >>> rrn = RRN().fit(X, Y)
    >>> np.allclose(rrn.inverse_transform(rrn.transform(Y, context=X), context=X), Y)
    True
    """

    n_blocks: int = 2
    hidden_size: int = 32
    alpha: float = 0.9
    bound: float = 0.9
    norm: str = "frobenius"
    gamma_bound: str = "each"
    self_weight: bool = True
    center: bool = True
    max_iterations: int = 500

    _layer = RRNLayer
