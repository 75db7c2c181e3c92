"""Several files as one table: one for each station, or spans of the same table."""

import numpy as np
import pandas as pd

from stforecast.common import some
from stforecast.readers._files import File
from stforecast.readers._grid import on_grid, reduced, to_frame
from stforecast.readers._options import Options
from stforecast.readers._records import Records


def joined(parts: list[Records], files: list[File], options: Options) -> pd.DataFrame:
    """Files that repeat both columns and times are stations, named like their files."""
    layouts = {
        (
            p.numbers.columns.nlevels + ("node" in p.keys),
            p.times.dtype.kind,
            getattr(p.times, "tz", None) is None,
        )
        for p in parts
    }
    if len(layouts) > 1:
        raise ValueError(
            f"The files {some(f.name for f in files)} differ in layout. Read them apart, or "
            "choose among those of an archive with sheet."
        )
    if options.freq is not None and len({(*p.keys, *p.numbers) for p in parts}) == 1:
        return to_frame(_one_log(parts, files), options)
    frames = [to_frame(part, options) for part in parts]
    seen = pd.concat([frame.notna() for frame in frames]).eq(True)
    repeats = (seen.groupby(level=0).sum() > 1).any(axis=1).mean()
    if frames[0].columns.nlevels == 1 and repeats > 0.2:
        frames = [pd.concat({f.stem: x}, axis=1) for f, x in zip(files, frames, strict=True)]
    stacked = pd.concat(frames).groupby(level=0)
    if not options.duplicates and (clash := (stacked.max() > stacked.min()).any(axis=1)).any():
        raise ValueError(
            f"The files disagree about the time {clash.idxmax()}. To merge them, set duplicates."
        )
    return on_grid(reduced(stacked, options.duplicates or "first"), "the files together")


def _one_log(parts: list[Records], files: list[File]) -> Records:
    """A step may straddle two files, so their rows are gathered together."""
    first, *others = parts
    times = first.times.append([part.times for part in others])
    if not isinstance(times, pd.DatetimeIndex) and getattr(first.times, "tz", None):
        times = pd.to_datetime(times, utc=True)
    keys = {role: first.keys[role].append([p.keys[role] for p in others]) for role in first.keys}
    spans = [np.ptp(part.times) / np.ptp(times) for part in parts] if times.nunique() > 1 else []
    if "node" not in keys and first.numbers.columns.nlevels == 1 and sum(spans) > 1.2:
        stems = pd.Index([file.stem for file in files])
        keys = {"node": stems.repeat([len(part.times) for part in parts]), **keys}
    return Records("the files together", times, pd.concat([p.numbers for p in parts]), keys)
