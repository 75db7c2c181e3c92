"""Attention between time steps, each the whole network's reading, as an invertible residual."""

import math

import torch
from torch import Tensor, nn

from stforecast.nn._invertible import Branch, ContractiveResidual, bounded
from stforecast.nn._stats import floored_root, masked_mean

_SHARPNESS = 4.0  # the largest score; more would leave the branch too little of its bound
_FREEDOM = 0.25  # how far the matrices of queries and keys may leave the identity
_RADIUS_SHARE = 0.5  # of the length of a typical step, so that most steps are near the sphere


class InvertibleAttention(ContractiveResidual):
    """Embedded Gaussian attention. A subclass bounds its queries, keys and values."""

    constant: float  # of Lipschitz, before the output's matrix

    def __init__(self, n_features: int, bound: float, max_iterations: int) -> None:
        super().__init__(max_iterations)
        self.limit = bound / self.constant
        self.weights = nn.Parameter(
            torch.randn(4, n_features, n_features) / (2 * n_features) ** 0.5
        )

    def condition(self, past: Tensor, mask: Tensor | None, unit: Tensor) -> tuple[Tensor, ...]:
        """What the map takes from the window. It is then fixed, for the window and its future."""
        return ()

    def attend(
        self, x: Tensor, mask: Tensor | None, matrices: list[Tensor], *given: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The weights ``(batch, time, time)``, and the values ``(batch, time, cell)``."""
        raise NotImplementedError

    def matrices(self) -> list[Tensor]:
        """Those of the queries, the keys, the values and the output."""
        return [bounded(weight, 1.0) for weight in self.weights]

    def branch(self, mask: Tensor | None, *given: Tensor) -> Branch:
        *embeddings, output = self.matrices()

        def g(x: Tensor) -> Tensor:
            weights, values = self.attend(x, mask, embeddings, *given)
            return (weights @ values).view(x.shape) @ (self.limit * output)

        return g


class CosineAttention(InvertibleAttention):
    """Steps are measured from the window's mean, and drawn into a ball by ``u / √(1 + |u|²)``.

    That map has the Lipschitz constant 1. If no step moves by more than ε, no score moves by more
    than 2τε, and a mean of values within the ball by no more than (1 + 2τ)ε.
    """

    constant = 1 + 2 * _SHARPNESS
    orders = math.inf, 1.0

    def __init__(self, n_features: int, bound: float, max_iterations: int) -> None:
        super().__init__(n_features, bound, max_iterations)
        with torch.no_grad():  # similar steps attend to each other at first
            self.weights.mul_(0.1).add_(torch.eye(n_features))

    def matrices(self) -> list[Tensor]:
        query, key, value, output = self.weights.tanh() / self._norms()
        # Left free, these two shrink in a long training until the weights are uniform.
        identity = torch.eye(len(query), dtype=query.dtype, device=query.device)
        return [identity.lerp(query, _FREEDOM), identity.lerp(key, _FREEDOM), value, output]

    def _norms(self) -> Tensor:
        """Upper bounds of the spectral norms, at least 1. A decomposition would wait for a GPU."""
        sizes = self.weights.tanh().abs()
        square = sizes.sum(1, keepdim=True).amax(2, keepdim=True)
        return (square * sizes.sum(2, keepdim=True).amax(1, keepdim=True)).clamp(min=1).sqrt()

    def condition(self, past: Tensor, mask: Tensor | None, unit: Tensor) -> tuple[Tensor, ...]:
        center = masked_mean(past, mask, 1)
        square = masked_mean((past - center).square(), mask, 1).sum((2, 3), keepdim=True)
        return center, _RADIUS_SHARE * floored_root(square, 0.01 * unit.norm())

    def attend(
        self, x: Tensor, mask: Tensor | None, matrices: list[Tensor], *given: Tensor
    ) -> tuple[Tensor, Tensor]:
        center, radius = given
        u = (x - center) / radius
        u = u if mask is None else u * mask
        query, key, value = (_into_ball((u @ matrix).flatten(2)) for matrix in matrices)
        return (_SHARPNESS * query @ key.mT).softmax(dim=-1), radius[..., 0] * value


def _into_ball(u: Tensor) -> Tensor:
    return u * (1 + u.square().sum(-1, keepdim=True)).rsqrt()


class TanhAttention(InvertibleAttention):
    """Each cell passes a ``tanh`` and scores are means over the cells, so weights are near uniform.

    With scores and values in [-1, 1] and weights of norm at most 1, a column of the attention map
    sums to at most e². So the values contribute e to the Lipschitz constant, the keys e and the
    queries 1, whatever the number of steps and nodes.
    """

    constant = 1 + 2 * math.e

    def attend(
        self, x: Tensor, mask: Tensor | None, matrices: list[Tensor], *given: Tensor
    ) -> tuple[Tensor, Tensor]:
        x = x if mask is None else x * mask
        query, key, value = ((x @ matrix).tanh().flatten(2) for matrix in matrices)
        return (query @ key.mT / query.shape[-1]).softmax(dim=-1), value
