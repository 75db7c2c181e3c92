"""Running tasks on the current Dask client, or on a local cluster that is started for one call."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask import delayed
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed, get_client
from distributed.scheduler import NoValidWorkerError, NoWorkerError

from stforecast.common import PathLike, free_memory, progress_bar
from stforecast.distributed._folders import Folder

_WORKER_BYTES = 2 * 10**9  # what a worker needs for its libraries and one shard
_LOCAL_SETTINGS = {
    # Some time after a worker has died, Dask gives it up for good if it is not running just then.
    # With the default of 15 s, that hits a worker which is being restarted a second time.
    "distributed.deploy.lost-worker-timeout": "365 days",
    # By default, tasks wait for a worker for ever. Here no new one comes, but for a restart.
    "distributed.scheduler.no-workers-timeout": "2 minutes",
}


@contextmanager
def local_cluster(n_workers: int | None = None, **options: Any) -> Iterator[LocalCluster]:
    """A cluster that listens only on this machine, and restarts each worker that dies.

    By default it has a process for each core, as far as the memory allows. ``options`` are further
    arguments of ``LocalCluster``.
    """
    if n_workers is None:
        n_workers = max(min(CPU_COUNT, free_memory() // _WORKER_BYTES), 1)
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard it takes a port, and would warn if the usual one is taken.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,  # Dask logs each shuffle as a warning
            **options,
        ) as cluster,
    ):
        yield cluster


class LostWorkersError(ChildProcessError):
    """The cluster could not do a task, whatever its input. It is an ``OSError``."""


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
        except KilledWorker as error:
            raise LostWorkersError(
                f"The same task has ended several workers, in the step '{title}'. They have "
                "probably run out of memory. Give them more, or use smaller files or more shards."
            ) from error
        except (NoWorkerError, NoValidWorkerError) as error:
            raise LostWorkersError(
                f"The cluster has no running worker for the step '{title}'. Its workers have "
                "ended, or are paused for lack of memory. Start them again, with enough memory."
            ) from error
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
