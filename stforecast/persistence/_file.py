"""The container: a safetensors file with a JSON document among its tensors."""

import hashlib
import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

import stforecast
from stforecast._files import atomic_write
from stforecast.persistence._estimators import ModelReader, ModelWriter, is_ours

_FORMAT = 1


def save(model: Any, path: str | PathLike[str]) -> None:
    """Write an estimator, fitted or not, with all that forecasting and ``update`` need.

    The file is replaced atomically. It holds plain configuration and tensors. A component from
    elsewhere, such as your own module or a scikit-learn regressor, is pickled inside it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from stforecast import Naive
    >>> path = pathlib.Path(tempfile.mkdtemp(), "model.stf")
    >>> save(Naive().fit(np.array([1.0, 2.0]), fh=1), path)
    >>> load(path).predict().item()
    2.0
    """
    if not is_ours(model):
        raise TypeError(
            "save takes one of stforecast's estimators and then a path, not "
            f"{type(model).__name__}. For a subclass or a pipeline of another library, use pickle "
            "or joblib."
        )
    writer = ModelWriter()
    document = {"model": writer.write(model), "foreign": writer.foreign}
    arrays = writer.arrays | {"document": np.frombuffer(json.dumps(document).encode(), np.uint8)}
    metadata = {
        "stforecast_format": str(_FORMAT),
        "stforecast_version": stforecast.__version__,
        "sha256": _digest(arrays),
    }
    atomic_write(Path(path), safetensors.numpy.save(arrays, metadata))


def load(path: str | PathLike[str], device: Any = "auto", *, trust: bool = False) -> Any:
    """Read what ``save`` wrote. No code from the file runs, unless you trust it.

    Parameters
    ----------
    path : path
    device : str
        Where the model runs, wherever it was trained.
    trust : bool
        Unpickle components from other libraries. That can run any code.
    """
    file = Path(path).expanduser()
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
    document = json.loads(arrays["document"].tobytes())
    return ModelReader(arrays, document["foreign"], trust, device).read(document["model"])


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name} {arrays[name].dtype} {arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
