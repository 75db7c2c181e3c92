"""The binary formats of the traffic benchmarks."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from stforecast.common import require, some

_PEMS_FEATURES = ["flow", "occupancy", "speed"]


def read_hdf5(path: Path, key: str | None) -> pd.DataFrame:
    """A frame in pandas' fixed format, as METR-LA, PEMS-BAY and LargeST are published.

    ``pandas.read_hdf`` would unpickle the file's attributes, and fails on those of old files.
    """
    with require("h5py", "hdf5").File(path, "r") as file:
        frames = [
            name for name, group in file.items() if hasattr(group, "keys") and "axis1" in group
        ]
        if key not in frames and (key is not None or len(frames) != 1):
            raise ValueError(
                f"{path.name} holds these frames: {some(frames) or 'none'}. Choose one with sheet, "
                "or save the frame with to_hdf(..., format='fixed')."
            )
        group = file[key or frames[0]]
        index = pd.Index(group["axis1"][:])
        if (kind := _text(group["axis1"].attrs.get("kind", ""))).startswith("datetime64"):
            index = pd.DatetimeIndex(index.to_numpy().view(kind if "[" in kind else "M8[ns]"))
            if zone := _text(group["axis1"].attrs.get("tz", "")):
                index = index.tz_localize("UTC").tz_convert("UTC" if "\n" in zone else zone)
        blocks = [
            pd.DataFrame(
                group[f"block{n}_values"][:],
                index,
                map(_text, group[f"block{n}_items"][:]),
                copy=False,
            )
            for n in range(sum(name.endswith("_values") for name in group))
        ]
        return pd.concat(blocks, axis=1)[[_text(name) for name in group["axis0"][:]]]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an ``.npz`` file, or that of an ``.npy`` file under the name ``data``."""
    try:
        loaded = np.load(path, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"data": loaded}
        with loaded:
            return dict(loaded)
    except (ValueError, EOFError, BadZipFile) as error:
        raise ValueError(f"{path.name} is damaged, or holds objects and not numbers.") from error


def read_npz(path: Path) -> pd.DataFrame:
    """PEMS03 to PEMS08: ``data`` is ``(time, node, feature)``, with no times or names."""
    arrays = load_arrays(path)
    data = arrays.get("data")
    if data is None or data.ndim not in (2, 3):
        raise ValueError(
            f"{path.name} holds {some(arrays)}, but needs an array 'data' of the shape "
            "(time, node) or (time, node, feature)."
        )
    columns = pd.Index(map(str, range(data.shape[1])))
    if data.ndim == 3 and data.shape[2] > 1:
        is_pems = data.shape[2] == 3 and len(arrays) == 1
        features = _PEMS_FEATURES if is_pems else map(str, range(data.shape[2]))
        columns = pd.MultiIndex.from_product([columns, list(features)])
    return pd.DataFrame(data.reshape(len(data), -1), columns=columns)
