"""Keeping parallel fits from oversubscribing the cores."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch


def _worker_threads() -> int | None:
    """How many threads torch should have, if this is a worker whose pool has not said so."""
    if dask := sys.modules.get("distributed"):
        try:
            dask.get_worker()
        except ValueError:
            pass
        else:
            return 1  # Dask already runs a task on every core
    if multiprocessing.parent_process() is not None and "OMP_NUM_THREADS" not in os.environ:
        return 1  # joblib's own pools set that variable to the worker's share
    return None


def thread_count() -> int:
    """The threads that a fit may use. Torch's setting stands for all."""
    return min(torch.get_num_threads(), _worker_threads() or torch.get_num_threads())


@contextmanager
def fair_share_of_cores() -> Iterator[None]:
    before, share = torch.get_num_threads(), _worker_threads()
    if share is None or share >= before:
        yield
        return
    torch.set_num_threads(share)
    try:
        yield
    finally:
        torch.set_num_threads(before)
