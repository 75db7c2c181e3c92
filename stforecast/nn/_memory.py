"""Refusing a model that cannot fit in memory, before it is built."""

import torch

from stforecast.common import free_memory
from stforecast.nn._spec import Spec


def free_bytes(device: str) -> int:
    if torch.device(device).type == "cuda":  # the driver counts torch's cache as used
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return free_memory()


def check_quadratic(name: str, spec: Spec, n_floats: float, alternative: str) -> None:
    """``n_floats`` estimates what a training step holds for all pairs of nodes."""
    if spec.device_bytes is not None and 4 * n_floats > 0.8 * spec.device_bytes:
        raise MemoryError(
            f"{name} works on all pairs of nodes. For {spec.n_nodes:,} nodes it needs about "
            f"{4e-9 * n_floats:,.1f} GB, and {spec.device_bytes / 1e9:,.1f} GB are free. Use "
            f"{alternative}, whose cost is linear in the nodes."
        )
