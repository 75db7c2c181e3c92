"""Local times in their zone, over clock changes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stforecast.readers._records import Records


def in_zone(records: Records, tz: str | None) -> Records:
    """Stamps may mark the start of a step or its end: the clock changes show which."""
    times = records.times
    if tz is None or not isinstance(times, pd.DatetimeIndex):
        return records
    try:
        pd.Timestamp(0, tz=tz)
    except (KeyError, ValueError, OSError) as error:
        raise ValueError(f"tz={tz!r} is not known. Use one such as 'Europe/Berlin'.") from error
    if times.tz is not None:
        return replace(records, times=times.tz_convert(tz))
    filled = records.numbers.notna().any(axis=1).to_numpy()
    # Of a time that a node has twice, the earlier in the file's direction is summer time.
    backwards = np.sign(np.diff(times.asi8)).sum() < 0
    summer = ~records.index.duplicated("last" if backwards else "first")
    gaps = times.unique().sort_values().diff().dropna()
    step = min(gaps.value_counts().idxmax(), pd.Timedelta(hours=1)) if len(gaps) else None

    def placed(back: pd.Timedelta) -> Records:
        zoned = (times - back).tz_localize(tz, ambiguous=summer, nonexistent="NaT") + back
        return replace(records, times=zoned.as_unit(times.unit)).rows(zoned.notna() | filled)

    def misfits(candidate: Records) -> tuple[int, int]:
        return candidate.times.isna().sum(), candidate.index.duplicated().sum()

    found = placed(pd.Timedelta(0))
    if step is not None and any(misfits(found)):
        found = min(found, placed(step), key=misfits)
    if found.times.hasnans:
        row = found.times.isna().argmax()
        raise ValueError(
            f"{records.name}, line {found.numbers.index[row]}: the times do not fit tz={tz!r}, "
            "where the clock skipped this one. If the file keeps standard time all year, leave "
            "out tz, or give a fixed one such as tz='-05:00'."
        )
    return found
