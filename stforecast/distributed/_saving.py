"""The folder that a partitioned model is saved in::

    partitioned.json       the parameters, and the name of the folder below
    models-1a2b3c4d/
        forecaster.stf     the forecaster before its fit
        00000.stf, ...     the fitted model of each shard

A save fills a new folder of models, and then replaces ``partitioned.json`` in one step. Until then,
that file names the earlier folder, which is deleted only afterwards.
"""

import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from dask import delayed

import stforecast
from stforecast.common import atomic_write
from stforecast.distributed import _tasks
from stforecast.distributed._cluster import Cluster
from stforecast.distributed._columns import Columns
from stforecast.distributed._fitted import Fitted
from stforecast.distributed._folders import model_name
from stforecast.distributed._shards import Shards
from stforecast.persistence import PARTITIONED_INDEX, save
from stforecast.shell import BaseEngineForecaster

FORECASTER = "forecaster.stf"
_FORMAT = 1
_MODELS = re.compile(r"models-[0-9a-f]{8}")
_MOST_SHARDS = 10**6  # so that a damaged file cannot ask for endless work


def save_shards(fitted: Fitted, n_shards: int | None, folder: Path, cluster: Cluster) -> None:
    """``n_shards`` is the user's parameter."""
    parameters = asdict(fitted.columns) | {"n_shards": None if n_shards is None else int(n_shards)}
    with _saving(folder, parameters, len(fitted.shards)) as models:
        cluster.check_shared(models, "Save to one that all machines share.")
        save(fitted.forecaster, models / FORECASTER)
        tasks = [
            delayed(_tasks.copy_out)(fitted.models, shard, models / model_name(shard))
            for shard in range(len(fitted.shards))
        ]
        cluster.all(tasks, "saving")


def load_shards(
    saved: Path,
    n_files: int,
    forecaster: BaseEngineForecaster,
    columns: Columns,
    trust: bool,
    cluster: Cluster,
) -> Fitted:
    """Copy the models from the folder that ``read_index`` has named, and check that they agree."""
    cluster.check_shared(saved, "Copy the model to one that all machines share.")
    models = cluster.new_folder()
    tasks = [
        delayed(_tasks.copy_in)(saved / model_name(shard), trust, columns, models, shard)
        for shard in range(n_files)
    ]
    states = cluster.all(tasks, "loading")
    nodes = states[0].nodes.append([state.nodes for state in states[1:]])
    if not nodes.is_unique or len({(state.grid, state.now) for state in states}) > 1:
        raise ValueError(f"The files in {saved} are not of one model. Copy or save it again.")
    numbers = np.repeat(np.arange(n_files, dtype=np.int32), [len(state.nodes) for state in states])
    return Fitted(forecaster, columns, Shards(nodes, numbers), models, states[0])


@contextmanager
def _saving(folder: Path, parameters: dict[str, Any], n_files: int) -> Iterator[Path]:
    """Yields a new folder for the models. They count as saved only if the block succeeds."""
    if not folder.parent.is_dir():
        raise FileNotFoundError(f"The folder {folder.parent} does not exist. Make it first.")
    if folder.exists() and not folder.is_dir():
        raise OSError(f"{folder} is a file, but a partitioned model is a folder. Name another.")
    models = folder / f"models-{uuid.uuid4().hex[:8]}"
    index = {
        "format": _FORMAT,
        "stforecast_version": stforecast.__version__,
        "models": models.name,
        "n_files": n_files,
        "parameters": parameters,
    }
    models.mkdir(parents=True)
    try:
        yield models
    except BaseException:
        shutil.rmtree(models, ignore_errors=True)
        raise
    atomic_write(folder / PARTITIONED_INDEX, json.dumps(index, indent=2).encode())
    for other in folder.iterdir():
        if other != models and _MODELS.fullmatch(other.name):
            shutil.rmtree(other, ignore_errors=True)


def read_index(folder: Path) -> tuple[Path, dict[str, Any], int]:
    """The folder of the models, the parameters, and the number of shards."""
    file = folder / PARTITIONED_INDEX
    if not file.is_file():
        raise FileNotFoundError(f"There is no partitioned model at {folder}.")
    try:
        index = json.loads(file.read_bytes())
        is_newer = index["format"] > _FORMAT
        if not is_newer:
            found = folder / index["models"], index["parameters"], index["n_files"]
            if _MODELS.fullmatch(index["models"]) and _is_valid(*found[1:]):
                return found
    except (ValueError, KeyError, TypeError):
        is_newer = False
    if is_newer:
        raise ValueError(f"{file} has a newer format than this release reads. Upgrade stforecast.")
    raise ValueError(f"{file} is damaged. Copy or save the model again.")


def _is_valid(parameters: dict[str, Any], n_files: object) -> bool:
    names = [parameters["node"], parameters["time"], parameters["value"], *parameters["covariates"]]
    is_counted = isinstance(n_files, int) and 0 < n_files <= _MOST_SHARDS
    has_no_others = set(parameters) == {"node", "time", "value", "covariates", "n_shards"}
    return is_counted and has_no_others and all(isinstance(name, str) for name in names)
