"""A gated recurrent unit whose linear maps are any that a model brings."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class GatedMaps(NamedTuple):
    """The maps of one cell, made once for all steps."""

    input: Callable[[Tensor], Tensor]  # to the reset gate, update gate and candidate, with biases
    gates: Callable[[Tensor, Tensor], Tensor]  # adds the state's part to the gates
    candidate: Callable[[Tensor, Tensor], Tensor]  # and likewise to the candidate


def gated_step(x: Tensor, state: Tensor | None, maps: GatedMaps) -> Tensor:
    """The next state. The first one is None, which is zero and costs nothing."""
    projected = maps.input(x)
    size = projected.shape[-1] // 3
    gates, candidate = projected.split([2 * size, size], dim=-1)
    if state is None:
        return (-gates[..., size:]).sigmoid() * candidate.tanh()
    reset, update = maps.gates(state, gates).sigmoid().chunk(2, dim=-1)
    return torch.lerp(maps.candidate(reset * state, candidate).tanh(), state, update)


def stacked_step(x: Tensor, states: list[Tensor | None], cells: list[GatedMaps]) -> Tensor:
    """One step through all layers. It replaces the states, and returns the top one."""
    for layer, maps in enumerate(cells):
        x = states[layer] = gated_step(x, states[layer], maps)
    return x
