"""Running tasks on the current Dask client, or on a local cluster that is started for one call."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask import delayed
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, as_completed, get_client

from stforecast.common import PathLike, free_memory, progress_bar
from stforecast.distributed._folders import Folder

_WORKER_BYTES = 2 * 10**9  # what a worker needs for its libraries and one shard


def local_cluster() -> LocalCluster:
    """A process for each core, as far as the memory allows. It listens only on this machine."""
    n_workers = max(min(CPU_COUNT, free_memory() // _WORKER_BYTES), 1)
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,  # Dask logs each shuffle as a warning
    )


@dataclass(frozen=True)
class Cluster:
    """A client, and a folder for what its tasks hand to each other during one call."""

    client: Client
    scratch: Folder
    verbose: bool

    def each(self, tasks: Sequence[Delayed], title: str) -> Iterator[tuple[int, Any]]:
        """The place and the result of each task, as they finish. An error ends all of them."""
        futures = self.client.compute(list(tasks))
        places = {future.key: place for place, future in enumerate(futures)}
        try:
            with progress_bar(title, disable=not self.verbose) as bar:
                for n_done, future in enumerate(as_completed(futures), start=1):
                    yield places[future.key], future.result()
                    future.release()
                    bar.update(n_done / len(places) - bar.n)
        finally:
            self.client.cancel(futures)

    def all(self, tasks: Sequence[Delayed], title: str) -> list[Any]:
        """The results in the order of the tasks."""
        results = dict(self.each(tasks, title))
        return [results[place] for place in range(len(tasks))]

    def new_folder(self) -> Folder:
        """For results that outlast the call. It lies beside ``scratch``."""
        return Folder(self.scratch.path.parent)

    def check_shared(self, folder: Path, remedy: str) -> None:
        unable = [name for name, sees in self.client.run(os.path.isdir, folder).items() if not sees]
        if unable:
            raise OSError(f"The worker {unable[0]} cannot reach the folder {folder}. {remedy}")


def whole(value: object) -> Delayed:
    """An argument that Dask is to pass as it is. It would take a dataclass or a dict apart."""
    return delayed(value, traverse=False)


@contextmanager
def on_cluster(directory: PathLike | None, verbose: bool) -> Iterator[Cluster]:
    scratch = Folder(directory)
    with ExitStack() as started:
        try:
            client = get_client()
        except ValueError:  # there is none
            client = started.enter_context(Client(started.enter_context(local_cluster())))
        cluster = Cluster(client, scratch, verbose)
        cluster.check_shared(scratch.path, "Set directory to one that all machines share.")
        yield cluster
