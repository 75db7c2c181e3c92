"""Refusing a model that cannot fit in memory, before it is built."""

from pathlib import Path

import psutil
import torch

from stforecast.nn._spec import Spec

_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = (  # of versions 2 and 1: the limit, what is used, and the cache within that
    ("memory.max", "memory.current", "memory.stat", "inactive_file"),
    (
        "memory/memory.limit_in_bytes",
        "memory/memory.usage_in_bytes",
        "memory/memory.stat",
        "total_inactive_file",
    ),
)


def free_bytes(device: str) -> int:
    if torch.device(device).type == "cuda":  # the driver counts torch's cache as used
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return min([int(psutil.virtual_memory().available), *_left_in_container()])


def _left_in_container() -> list[int]:
    found = []
    for *names, cache in _CGROUP_FILES:
        try:
            limit, used, statistics = ((_CGROUP / name).read_text() for name in names)
            cached = dict(line.split() for line in statistics.splitlines()).get(cache, 0)
            found.append(max(int(limit) - int(used) + int(cached), 0))
        except (OSError, ValueError):  # no such file, or the limit is "max"
            continue
    return found


def check_quadratic(name: str, spec: Spec, n_floats: float, alternative: str) -> None:
    """``n_floats`` estimates what a training step holds for all pairs of nodes."""
    if spec.device_bytes is not None and 4 * n_floats > 0.8 * spec.device_bytes:
        raise MemoryError(
            f"{name} works on all pairs of nodes. For {spec.n_nodes:,} nodes it needs about "
            f"{4e-9 * n_floats:,.1f} GB, and {spec.device_bytes / 1e9:,.1f} GB are free. Use "
            f"{alternative}, whose cost is linear in the nodes."
        )
