"""Fourier transforms as products with real matrices.

Apple's GPUs and ONNX have few operations on complex numbers, or none.
"""

import math

import torch
from torch import Tensor

from stforecast.nn._blocks import has_values


def takes_complex(x: Tensor) -> bool:
    return has_values(x) and x.device.type != "mps"


def _waves(length: int, modes: Tensor | None, like: Tensor) -> tuple[Tensor, Tensor]:
    """The cosines and the negative sines, ``(time, mode)``. By default of all modes."""
    modes = torch.arange(length // 2 + 1, device=like.device) if modes is None else modes
    turns = torch.arange(length, device=like.device)[:, None] * modes % length
    angles = turns.to(like.dtype) * (2 * math.pi / length)
    return angles.cos(), -angles.sin() * (2 * turns % length != 0)


def fourier(x: Tensor, dim: int, modes: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The real and the imaginary part of ``torch.fft.rfft``."""
    real, imaginary = (
        (x.movedim(dim, -1) @ waves).movedim(-1, dim) for waves in _waves(x.shape[dim], modes, x)
    )
    return real, imaginary


def inverse_fourier(
    real: Tensor, imaginary: Tensor, length: int, dim: int, modes: Tensor | None = None
) -> Tensor:
    """``torch.fft.irfft`` of a spectrum that is zero outside these modes."""
    modes = torch.arange(length // 2 + 1, device=real.device) if modes is None else modes
    share = (1 + (2 * modes % length != 0).to(real.dtype)) / length  # most stand for two
    cosines, sines = (waves * share for waves in _waves(length, modes, real))
    return (real.movedim(dim, -1) @ cosines.T + imaginary.movedim(dim, -1) @ sines.T).movedim(
        -1, dim
    )


def amplitudes(x: Tensor, dim: int) -> Tensor:
    if takes_complex(x):
        return torch.fft.rfft(x, dim=dim).abs()
    real, imaginary = fourier(x, dim)
    return (real.square() + imaginary.square()).clamp(min=1e-30).sqrt()
