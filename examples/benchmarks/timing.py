"""Timing training steps side by side."""

import statistics
import time
from collections.abc import Callable

import numpy as np
import torch
from scipy import sparse

from stforecast.datasets import make_city
from stforecast.nn import Spec


def make_task(n_nodes: int, directed: bool = True) -> Spec:
    """Twelve hourly steps to the next twelve, on a generated road graph."""
    graph = make_city(n_nodes, 1).adjacency.to_numpy()
    if directed:
        graph = graph * np.random.default_rng(0).uniform(0.5, 1, graph.shape)
    sizes = {"window": 12, "horizon": 12, "n_nodes": n_nodes, "periods": (24, 168)}
    return Spec(**sizes, steps_per_day=24, has_weekdays=True, adjacency=sparse.csr_array(graph))


def training_step(module: torch.nn.Module, loss: Callable[[], torch.Tensor]) -> Callable[[], None]:
    optimizer = torch.optim.Adam([*module.train().parameters(), torch.zeros(1)], 1e-4, fused=True)

    def step() -> None:
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()

    return step


def side_by_side(steps: dict[str, Callable[[], None]], rounds: int) -> dict[str, float]:
    """The median seconds of each. They take turns, so that a slow moment falls on all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(1 + rounds):
        for name, step in steps.items():
            started = time.perf_counter()
            step()
            seconds[name].append(time.perf_counter() - started)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}
