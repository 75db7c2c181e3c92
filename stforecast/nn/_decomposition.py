"""The moving average that splits a window into trend and remainder."""

import numpy as np
import torch
from torch import Tensor


def moving_average(length: int, kernel_size: int) -> Tensor:
    """The matrix ``M`` for which ``M @ x`` is a centred average, with the ends repeated."""
    rows = np.arange(length)[:, None]
    columns = (rows + np.arange(kernel_size) - (kernel_size - 1) // 2).clip(0, length - 1)
    matrix = np.zeros((length, length))
    np.add.at(matrix, (rows, columns), 1 / kernel_size)
    return torch.tensor(matrix, dtype=torch.get_default_dtype())
