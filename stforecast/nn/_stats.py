"""Statistics over the observed values only."""

import torch
from torch import Tensor

from stforecast.nn._blocks import has_values

Dims = int | tuple[int, ...]


def as_bytes(mask: Tensor) -> Tensor:
    """A mask as numbers, without a copy unless it is being exported."""
    return mask.view(torch.uint8) if has_values(mask) else mask.int()


def observed(mask: Tensor, dim: Dims) -> Tensor:
    """The mask, but all true where nothing was observed: there the filled values must serve."""
    return mask | (as_bytes(mask).amax(dim, keepdim=True) == 0)  # any() is much slower


def _weights(mask: Tensor, dim: Dims, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """``observed`` as ones and zeros, and their sum. Floats sum much faster than booleans."""
    weights = as_bytes(mask).to(dtype)
    weights += weights.sum(dim, keepdim=True) == 0
    return weights, weights.sum(dim, keepdim=True)


def masked_mean(x: Tensor, mask: Tensor | None, dim: Dims) -> Tensor:
    if mask is None:
        return x.mean(dim, keepdim=True)
    weights, count = _weights(mask, dim, x.dtype)
    return (x * weights).sum(dim, keepdim=True) / count


def masked_level_and_spread(x: Tensor, mask: Tensor | None, dim: Dims) -> tuple[Tensor, Tensor]:
    """The mean and the mean absolute deviation, in few passes."""
    if mask is None:
        level = x.mean(dim, keepdim=True)
        return level, (x - level).abs_().mean(dim, keepdim=True)
    weights, count = _weights(mask, dim, x.dtype)
    level = (x * weights).sum(dim, keepdim=True) / count
    return level, ((x - level) * weights).abs_().sum(dim, keepdim=True) / count


def floored_root(variance: Tensor, floor: Tensor) -> Tensor:
    """The deviation, at least ``floor``. Flooring comes first, for the root is steep at zero."""
    return torch.maximum(variance, floor.square()).sqrt()


def masked_moments(
    x: Tensor, mask: Tensor | None, dim: Dims, floor: Tensor
) -> tuple[Tensor, Tensor]:
    """The mean and the floored population deviation."""
    mean = masked_mean(x, mask, dim)
    return mean, floored_root(masked_mean((x - mean).square(), mask, dim), floor)


def mean_filled(x: Tensor, mask: Tensor | None) -> Tensor:
    """With each gap at the mean over time, for what cannot take a mask."""
    return x if mask is None else x.where(observed(mask, 1), masked_mean(x, mask, 1))


def _sorted(x: Tensor, dim: int) -> Tensor:
    """A few long rows sort many times faster by swapping neighbours than by ``torch.sort``."""
    if x.shape[dim] > 8:
        return x.sort(dim).values
    rows = list(x.unbind(dim))
    for sweep in range(len(rows)):
        for i in range(sweep % 2, len(rows) - 1, 2):
            rows[i : i + 2] = rows[i].minimum(rows[i + 1]), rows[i].maximum(rows[i + 1])
    return torch.stack(rows, dim)


def masked_median(x: Tensor, mask: Tensor | None, dim: int) -> Tensor:
    """The mean of the two middle values where their number is even, as in NumPy."""
    if mask is None:
        ordered, count = _sorted(x, dim), x.shape[dim]
        return (ordered.narrow(dim, (count - 1) // 2, 1) + ordered.narrow(dim, count // 2, 1)) / 2
    seen = observed(mask, dim)
    ordered = _sorted(x.where(seen, torch.inf), dim)
    counts = as_bytes(seen).float().sum(dim, keepdim=True)
    low, high = (ordered.gather(dim, (place / 2).long()) for place in (counts - 1, counts))
    return (low + high) / 2


def masked_square_error(x: Tensor, target: Tensor, mask: Tensor | None) -> Tensor:
    errors = (x - target).square()
    return errors.mean() if mask is None else (errors * mask).sum() / mask.sum().clamp(min=1)


def first_steps(x: Tensor, count: int) -> Tensor:
    """``count`` steps of a tensor that has one for each horizon step; the last one repeats."""
    if count <= x.shape[1]:
        return x[:, :count]
    return torch.cat([x, x[:, -1:].expand(-1, count - x.shape[1], *x.shape[2:])], dim=1)
