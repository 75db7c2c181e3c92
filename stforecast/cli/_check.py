"""The command ``check``."""

from typing import Any

import numpy as np
import pandas as pd
import typer

from stforecast.cli import _check_report, _output
from stforecast.cli._drift import Drift
from stforecast.cli._network import by_feature, name_of, series_of, without_faults
from stforecast.common import some
from stforecast.faults import Scan

_SHOWN = 10


def run(y: pd.DataFrame, args: Any) -> None:
    y = y.mask(y == 0) if args.mask_zeros else y
    scan = Scan.of(y, args.bounds, args.periods, args.adjacency)
    schema = scan.table.schema
    grid, layout = schema.grid, schema.layout
    faults = scan.faults.to_frame(schema)
    cycles = scan.faults.emptied(scan.table).cycles()
    nodes = _by_series(y, faults)
    silent = len(y) - 1 - y.index.get_indexer(nodes["last"].dropna())
    ended = nodes["last"].dropna()[silent > max(min(grid.day_length, 96), 7)]
    kinds = ", ".join(f"{kind}: {n:,}" for kind, n in faults.kind.value_counts().items() if n)

    facts = {f"{role} from": some(names) for role, names in args.roles.items() if names}
    facts |= {
        "rows": f"{len(y):,}, from {y.index[0]} to {y.index[-1]}",
        "step": str(getattr(grid.step, "freqstr", grid.step)),
        "cycles": f"{some(cycles)} steps" if cycles else "none found",
        "nodes": f"{len(layout.nodes):,}: {some(layout.nodes)}",
    }
    if layout.has_feature_axis:
        facts["features"] = some(layout.features)
    missing, longest = y.isna().to_numpy(), nodes["longest gap"].max()
    facts["gaps"] = "none"
    if missing.any():
        facts["gaps"] = (
            f"{missing.mean():.1%} of the readings"
            + f", with {missing.all(1).sum():,} whole rows" * bool(missing.all(1).any())
            + f"; at most {longest:,} in a row" * bool(longest)
        )
    facts["faults"] = kinds or "none found"
    named = "; ".join(f"{name_of(n)!r} at {time}" for n, time in ended[:_SHOWN].items())
    more = f" and {len(ended) - _SHOWN:,} more" * (len(ended) > _SHOWN)
    facts["ended"] = named + more or "none"
    if (empty := nodes["last"].isna()).any():
        facts["empty"] = some(map(name_of, nodes.index[empty]))
    sound = without_faults(y, faults)
    drifts = {
        feature: Drift.of(sound.iloc[:, places], grid, cycles)
        for feature, places in by_feature(y.columns).items()
    }
    facts["drift"] = _check_report.drift_in_words(drifts)

    table = nodes.reset_index()
    worst = table.sort_values(["faults", "missing"], ascending=False, kind="stable")[:_SHOWN]
    title = f"The {_SHOWN} series with most faults and gaps:\n" * (len(table) > _SHOWN)
    typer.echo(f"{_output.as_facts(facts)}\n\n{title}{_output.as_text(worst)}")
    if args.output:
        _output.write_table(table, args.output)
    if args.report:
        _check_report.write(sound, facts, nodes, faults, drifts, args)


def _by_series(y: pd.DataFrame, faults: pd.DataFrame) -> pd.DataFrame:
    seen = [np.flatnonzero(column) for column in y.notna().to_numpy().T]
    times = {
        name: [y.index[rows[end]] if len(rows) else None for rows in seen]
        for name, end in (("first", 0), ("last", -1))
    }
    table = pd.DataFrame(times, y.columns)
    table = table.assign(min=y.min(), median=y.median(), max=y.max(), missing=y.isna().mean())
    table["longest gap"] = [np.diff(rows).max(initial=1) - 1 for rows in seen]
    table["faults"] = np.bincount(series_of(faults, y.columns), minlength=y.shape[1])
    return table
