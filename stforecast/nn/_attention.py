"""Attention, and the layers that transformers share. Tokens are ``(batch, token, channel)``."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from stforecast.nn._blocks import Dropout

Factors = tuple[Tensor, Tensor | None] | None  # τ (batch,) and Δ (batch, key)
_MOST_BATCH = 65_535  # a CUDA grid's side, which the fused kernels of some torch releases overrun


def dot_product_attention(
    q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None, rate: float = 0.0, causal: bool = False
) -> Tensor:
    """On ``(batch, head, token, channel)``, for a batch of any size."""
    size = max(_MOST_BATCH // q.shape[1], 1)
    if q.shape[0] <= size:
        return functional.scaled_dot_product_attention(q, k, v, bias, rate, causal)
    pieces = [x.split(size) for x in (q, k, v)]
    biases = [None] * len(pieces[0]) if bias is None else bias.expand(*q.shape[:3], -1).split(size)
    parts: Any = zip(*pieces, biases, strict=True)
    return torch.cat([dot_product_attention(a, b, c, d, rate, causal) for a, b, c, d in parts])


class Attention(nn.Module):
    """Multi-head attention. A subclass replaces ``attend``."""

    def __init__(self, size: int, n_heads: int, dropout: float = 0.0, causal: bool = False) -> None:
        super().__init__()
        if size % n_heads:
            raise ValueError(f"The width {size} must be a multiple of n_heads={n_heads}.")
        self.n_heads, self.causal = n_heads, causal
        self.query, self.key, self.value, self.output = (nn.Linear(size, size) for _ in range(4))
        self.dropout = Dropout(dropout)

    def forward(self, x: Tensor, memory: Tensor | None = None, factors: Factors = None) -> Tensor:
        memory = x if memory is None else memory
        q, k, v = (
            linear(source).unflatten(-1, (self.n_heads, -1)).transpose(1, 2)
            for linear, source in ((self.query, x), (self.key, memory), (self.value, memory))
        )
        bias = None
        if factors is not None:  # de-stationary attention: (τ·QKᵀ + Δ) / √d
            tau, delta = factors
            q = q * tau[:, None, None, None].to(q.dtype)
            if delta is not None and delta.shape[1] == k.shape[2] and not self.causal:
                bias = delta[:, None, None].to(q.dtype) / q.shape[-1] ** 0.5
        return self.output(self.attend(q, k, v, bias).transpose(1, 2).flatten(2))

    def attend(self, q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
        """On ``(batch, head, token, channel)``."""
        rate = self.dropout.p * self.training
        if not rate or q.device.type != "cpu":
            return dot_product_attention(q, k, v, bias, rate, self.causal)
        scores = (q / q.shape[-1] ** 0.5) @ k.mT  # the CPU has no fused kernel with dropout
        if self.causal:
            bias = scores.new_full(scores.shape[-2:], -torch.inf).triu(1)
        return self.dropout((scores if bias is None else scores + bias).softmax(-1)) @ v


class FeedForward(nn.Module):
    def __init__(self, size: int, hidden_size: int, dropout: float, activation: nn.Module) -> None:
        super().__init__()
        self.hidden, self.output = nn.Linear(size, hidden_size), nn.Linear(hidden_size, size)
        self.activation, self.dropout = activation, Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        hidden = self.dropout(self.activation(self.hidden(x.flatten(0, 1))))
        return self.output(hidden).view(x.shape)


class TransformerLayer(nn.Module):
    """Self-attention, any attention to a memory, and an MLP; each is added, then normed."""

    def __init__(
        self,
        size: int,
        attention: nn.Module,
        feed_forward: nn.Module,
        dropout: float,
        cross: nn.Module | None = None,
        norm: Callable[[int], nn.Module] = nn.LayerNorm,
    ) -> None:
        super().__init__()
        self.attention, self.cross, self.feed_forward = attention, cross, feed_forward
        self.norms = nn.ModuleList(norm(size) for _ in range(2 if cross is None else 3))
        self.dropout = Dropout(dropout)

    def forward(self, x: Tensor, memory: Tensor | None = None, factors: Factors = None) -> Tensor:
        x = self.norms[0](self.dropout.added(x, self.attention(x, None, factors)))
        if self.cross is not None:
            x = self.norms[1](self.dropout.added(x, self.cross(x, memory, factors)))
        return self.norms[-1](self.dropout.added(x, self.feed_forward(x)))
