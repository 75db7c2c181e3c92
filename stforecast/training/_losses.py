"""Losses over the observed targets."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from stforecast.common import check_choice

_NAMED: dict[str, Callable[..., Tensor]] = {
    "mae": functional.l1_loss,
    "mse": functional.mse_loss,
    "huber": functional.huber_loss,
}


class MaskedLoss(nn.Module):
    """A named loss, or a callable ``loss(forecast, target)`` that sees observed cells only."""

    def __init__(self, loss: str | Callable[..., Tensor]) -> None:
        super().__init__()
        if not callable(loss):
            check_choice("loss", loss, _NAMED)
        self.loss = loss() if isinstance(loss, type) else loss

    def forward(self, forecast: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        function = _NAMED[self.loss] if isinstance(self.loss, str) else self.loss
        if mask is None:
            return function(forecast, target).mean()
        if isinstance(self.loss, str):
            errors = function(forecast, target, reduction="none")
            return torch.where(mask, errors, 0).sum() / mask.sum().clamp(min=1)
        if not mask.any():
            return forecast.sum() * 0
        return function(forecast[mask], target[mask]).mean()
