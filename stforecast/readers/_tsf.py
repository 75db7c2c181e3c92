"""The text format of the Monash forecasting archive: attributes, then a line for each series."""

import re

import numpy as np
import pandas as pd

from stforecast.readers._numbers import without_codes
from stforecast.readers._options import Options
from stforecast.readers._records import Records

_MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
_STEPS = {"weekly": "7D", "daily": "D", "hourly": "h", "half_hourly": "30min", "minutely": "min"}


def read_tsf(text: str, name: str, options: Options) -> Records:
    attributes, step, series = [], "", []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line.startswith("@"):
            word, *rest = line.split()
            attributes += [rest[-1]] if word == "@attribute" and rest else []
            step = rest[0] if word == "@frequency" and rest else step
        elif line and not line.startswith("#"):
            try:
                series.append((number, *_series(line, attributes, step)))
            except ValueError as error:
                raise ValueError(
                    f"{name}, line {number}: not a series of the .tsf format, which has "
                    f"{len(attributes)} attributes here and then numbers ({error})."
                ) from error
    if not series:
        raise ValueError(f"{name} has no series.")
    lines, nodes, times, values = zip(*series, strict=True)
    counts = [len(part) for part in values]
    numbers = pd.DataFrame({"value": np.concatenate(values)}, np.repeat(lines, counts))
    names = pd.Index([node or str(place) for place, node in enumerate(nodes)]).repeat(counts)
    numbers = without_codes(numbers, options.missing[0], name)
    return Records(name, times[0].append(list(times[1:])), numbers, {"node": names})


def _series(line: str, attributes: list[str], step: str) -> tuple[str, pd.Index, np.ndarray]:
    *fields, written = line.split(":")
    given = dict(reversed(list(zip(attributes, fields, strict=True))))  # the first of each type
    values = np.array(written.replace("?", "nan").split(","), float)
    times: pd.Index = pd.RangeIndex(len(values))
    if "date" in given and step:
        start = pd.Timestamp(re.sub(r" (\d\d)-(\d\d)-(\d\d)$", r" \1:\2:\3", given["date"]))
        if step in _MONTHS:
            freq = pd.DateOffset(months=_MONTHS[step])
        else:
            freq = _STEPS.get(step) or pd.Timedelta(re.sub(r"^(?=\D)", "1", step.replace("_", "")))
        times = pd.date_range(start, periods=len(values), freq=freq, unit="us")
    return given.get("string", ""), times, values
