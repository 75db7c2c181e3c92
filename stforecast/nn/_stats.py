"""Statistics over the observed values only."""

import torch
from torch import Tensor

Dims = int | tuple[int, ...]


def observed(mask: Tensor, dim: Dims) -> Tensor:
    """The mask, but all true where nothing was observed: there the filled values must serve."""
    return mask | ~mask.any(dim, keepdim=True)


def masked_mean(x: Tensor, mask: Tensor | None, dim: Dims) -> Tensor:
    if mask is None:
        return x.mean(dim, keepdim=True)
    weights = observed(mask, dim).to(x.dtype)
    return (x * weights).sum(dim, keepdim=True) / weights.sum(dim, keepdim=True)


def floored_root(variance: Tensor, floor: Tensor) -> Tensor:
    """The deviation, at least ``floor``. Flooring comes first, for the root is steep at zero."""
    return torch.maximum(variance, floor.square()).sqrt()


def masked_moments(
    x: Tensor, mask: Tensor | None, dim: Dims, floor: Tensor
) -> tuple[Tensor, Tensor]:
    """The mean and the floored population deviation."""
    mean = masked_mean(x, mask, dim)
    return mean, floored_root(masked_mean((x - mean).square(), mask, dim), floor)


def first_steps(x: Tensor, count: int) -> Tensor:
    """``count`` steps of a tensor that has one for each horizon step; the last one repeats."""
    if count <= x.shape[1]:
        return x[:, :count]
    return torch.cat([x, x[:, -1:].expand(-1, count - x.shape[1], *x.shape[2:])], dim=1)
