"""Write the tables of docs/results.md from the committed results.

python -m examples.reproduce.tables
"""

import re
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parent / "results"
PAGE = Path(__file__).parents[2] / "docs/results.md"


def _auto(measures: list[str]) -> pd.DataFrame:
    rows = pd.read_csv(RESULTS / "auto.csv", dtype={"span": str})
    wide = rows.pivot_table("value", ["data", "span", "metric"], "measure", sort=False)
    return wide.reindex(columns=measures).reset_index()


def table(name: str) -> pd.DataFrame:
    if name == "auto":
        return _auto(["AutoForecaster", "with update_every", "last value", "seasonal naive"])
    if name == "intervals":
        parts = "coverage", "worst month", "interval score"
        columns = [f"{kind} {part}" for kind in ("adaptive", "fixed") for part in parts]
        return _auto(columns).drop(columns="metric")
    rows = pd.read_csv(RESULTS / f"{name}.csv")
    if name == "short_runs":
        return rows
    wide = rows.pivot_table("mean", ["forecaster", "normalizer"], "span", sort=False)
    return wide.sort_values(wide.columns[-1]).reset_index()


def markdown(frame: pd.DataFrame) -> str:
    cells = frame.map(lambda x: f"{x:.4g}" if isinstance(x, float) else str(x)).where(
        frame.notna(), ""
    )
    rows = [list(frame.columns), ["---"] * frame.shape[1], *cells.to_numpy().tolist()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def current_page() -> str:
    return re.sub(
        r"(<!-- table (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{markdown(table(found[2]))}\n{found[3]}",
        PAGE.read_text("utf-8"),
        flags=re.S,
    )


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
