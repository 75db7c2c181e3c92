"""Refusing a table that would not fit in memory, before it is built."""

from pathlib import Path

import psutil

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
_ALWAYS_FITS = 2**26  # bytes, for which it is not worth asking the system


def free_memory() -> int:
    """The bytes that this process may still take, within the limit of any container."""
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


def check_memory(work: str, n_bytes: float) -> None:
    """``work`` says what needs at least so many bytes, such as ``"Reading data.csv"``."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := free_memory()):
        raise MemoryError(
            f"{work} needs at least {n_bytes / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. "
            "Use fewer rows or nodes, or stforecast.distributed.PartitionedForecaster, which takes "
            "a long table in Parquet files one part at a time."
        )
