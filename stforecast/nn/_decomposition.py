"""The moving average that splits a window into trend and remainder."""

import torch
from torch import Tensor


def moving_average(length: int, kernel_size: int) -> Tensor:
    """The matrix ``M`` for which ``M @ x`` is a centred average, with the ends repeated."""
    before = (kernel_size - 1) // 2
    rows, columns = torch.arange(length)[:, None], torch.arange(length)
    # The taps that fall on a column: one inside the window, and at either end all that lie beyond.
    first = (rows - before).maximum(columns.where(columns > 0, -kernel_size))
    last = (rows - before + kernel_size - 1).minimum(
        columns.where(columns < length - 1, length + kernel_size)
    )
    return (last - first + 1).clamp(min=0) / kernel_size
