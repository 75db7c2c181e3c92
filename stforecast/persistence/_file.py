"""The container: a safetensors file with a JSON document among its tensors."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypeVar, overload
from zoneinfo import ZoneInfoNotFoundError

import numpy as np
import safetensors
import safetensors.numpy
import torch
from sklearn.base import BaseEstimator

import stforecast
from stforecast.common import DamagedError, PathLike, atomic_write, ensure
from stforecast.persistence._estimators import Stored, build, is_saveable
from stforecast.persistence._format1 import Format1Reader
from stforecast.persistence._format2 import Format2Reader
from stforecast.persistence._pickles import FileReader, FileWriter
from stforecast.persistence._values import RefusedError
from stforecast.shell import BaseEngineForecaster, lock_of
from stforecast.training import resolve_device

_FORMAT = 3
PARTITIONED_INDEX = "partitioned.json"  # the file that makes a folder a partitioned model
_EARLIER_READERS: dict[int, type[FileReader]] = {1: Format1Reader, 2: Format2Reader}
_Estimator = TypeVar("_Estimator")


def save(model: BaseEngineForecaster | BaseEstimator, path: PathLike) -> None:
    """Write an estimator, fitted or not, with all that forecasting and ``update`` need.

    The file is replaced atomically. It holds plain configuration and tensors. A component from
    elsewhere, such as your own module or a scikit-learn regressor, is pickled inside it. A
    ``PartitionedForecaster`` is written as a folder.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from stforecast import Naive
    >>> path = pathlib.Path(tempfile.mkdtemp(), "model.stf")
    >>> save(Naive().fit(np.array([1.0, 2.0]), fh=1), path)
    >>> load(path).predict().item()
    2.0
    """
    if type(model).__module__.startswith("stforecast.distributed."):
        return model.save(path)
    if not is_saveable(model):
        raise TypeError(
            "save takes one of stforecast's estimators and then a path, not "
            f"{type(model).__name__}. For a pipeline of another library, use pickle "
            "or joblib."
        )
    writer = FileWriter()
    with lock_of(model):
        document = {"model": writer.write(model), "foreign": writer.foreign}
    arrays = writer.arrays | {
        "document": np.frombuffer(json.dumps(document, separators=(",", ":")).encode(), np.uint8)
    }
    metadata = {
        "stforecast_format": str(_FORMAT),
        "stforecast_version": stforecast.__version__,
        "sha256": _digest(arrays),
    }
    atomic_write(Path(path), safetensors.numpy.save(arrays, metadata))


@overload
def load(
    path: PathLike, device: str | torch.device = "auto", *, trust: bool = False, kind: None = None
) -> BaseEngineForecaster: ...


@overload
def load(
    path: PathLike,
    device: str | torch.device = "auto",
    *,
    trust: bool = False,
    kind: type[_Estimator],
) -> _Estimator: ...


def load(
    path: PathLike,
    device: str | torch.device = "auto",
    *,
    trust: bool = False,
    kind: type | None = None,
) -> object:
    """Read what ``save`` wrote. No code from the file runs, unless you trust it.

    Every size is checked before it is used. ``checkpoint`` and ``storage`` are cleared, since they
    name places that a later fit would open.

    Parameters
    ----------
    path : path
    device : str
        Where the model runs, wherever it was trained.
    trust : bool
        Unpickle components from other libraries. That can run any code.
    kind : class, optional
        The class that you expect, such as ``AutoForecaster`` or ``RevIN``. A file that holds
        another is refused. It also tells an editor the type, which is otherwise taken to be a
        forecaster.

    Returns
    -------
    estimator
        As it was saved.
    """
    model = _load(path, device, trust)
    if kind is not None and not isinstance(model, kind):
        raise TypeError(
            f"{path} holds a model of the class {type(model).__name__}, not {kind.__name__}. Check "
            "the path, or leave kind out."
        )
    return model


def _load(path: PathLike, device: str | torch.device, trust: bool) -> object:
    file = Path(path).expanduser()
    if (file / PARTITIONED_INDEX).is_file():
        from stforecast.distributed import PartitionedForecaster

        return PartitionedForecaster.load(file, trust=trust)
    if not file.is_file():
        raise FileNotFoundError(f"There is no model file at {file}.")
    damaged = f"{file} is truncated, damaged or no stforecast model. Copy or save it again."
    try:
        with safetensors.safe_open(file, "numpy") as opened:
            metadata = opened.metadata() or {}
            arrays = {name: opened.get_tensor(name) for name in opened.keys()}  # noqa: SIM118
        version = int(metadata["stforecast_format"])
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise ValueError(damaged) from error
    if version > _FORMAT:
        raise ValueError(
            f"{file} has the newer format {version}, from stforecast "
            f"{metadata.get('stforecast_version')}. This release reads up to {_FORMAT}: upgrade it."
        )
    if metadata.get("sha256") != _digest(arrays):
        raise ValueError(damaged)
    resolve_device(device)
    try:
        return _model(arrays, version, trust, device)
    except (RefusedError, ImportError, MemoryError, Warning):  # these say nothing of the file
        raise
    except ZoneInfoNotFoundError as error:
        raise ValueError(
            f"{file} has a time zone that this machine lacks ({error.args[0]}). Install or upgrade "
            "the package tzdata."
        ) from error
    except Exception as error:  # whatever a value of the wrong kind leads to
        problem = error if isinstance(error, DamagedError) else f"{type(error).__name__}: {error}"
        raise ValueError(
            f"{file} is damaged ({str(problem)[:300]}). Copy or save it again."
        ) from error


def _model(arrays: dict[str, np.ndarray], version: int, trust: bool, device: Any) -> Any:
    document = json.loads(arrays["document"].tobytes())
    reader = _EARLIER_READERS.get(version, FileReader)(arrays, document["foreign"], trust, device)
    stored = reader.read(document["model"])
    ensure(version >= 1 and isinstance(stored, Stored), "it holds no estimator")
    return build(reader.up_to_date(stored), device)


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name} {arrays[name].dtype} {arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
