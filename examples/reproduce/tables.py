"""Write the tables of docs/results.md, ablation.md and papers.md from the committed results.

python -m examples.reproduce.tables
"""

import re
from pathlib import Path

import pandas as pd

from examples.leaderboard import run
from examples.networks import ablation
from examples.networks import run as networks

RESULTS = Path(__file__).parent / "results"
DOCS = Path(__file__).parents[2] / "docs"
PAGES = [DOCS / f"{name}.md" for name in ("results", "ablation", "papers")]


def auto(measures: list[str]) -> pd.DataFrame:
    rows = pd.read_csv(RESULTS / "auto.csv", dtype={"span": str})
    wide = rows.pivot_table("value", ["data", "span", "metric"], "measure", sort=False)
    return wide.reindex(columns=measures).reset_index()


def study(name: str) -> str:
    """A column for each span, with the paper's figure if there is one; the last span is ranked."""
    keys = ["forecaster", "normalizer"]
    published = pd.read_csv(RESULTS / "published.csv").query("study == @name")
    rows = pd.read_csv(RESULTS / f"{name}.csv").merge(published, how="left", on=[*keys, "span"])
    columns = {}
    for span, part in rows.set_index(keys).groupby("span", sort=False):
        spread = part["std"].map(lambda std: "" if pd.isna(std) else f" ± {std:.2g}")
        label = f"{span} {part.metric.iloc[0].upper()}".removeprefix("test ")
        columns[label] = part["mean"].map(number) + spread
        if part.paper.notna().any():
            columns[f"paper, {span}".removesuffix(", test")] = part.paper
    plain = part["mean"].xs("none", level="normalizer").reindex(part.index, level="forecaster")
    normalized = part.index.get_level_values("normalizer") != "none"
    columns["against none"] = (part["mean"] / plain - 1)[normalized].map("{:+.1%}".format)
    columns["p"] = part.p_value[normalized].map("{:.1g}".format)
    order = part.sort_values(["forecaster", "mean"]).index
    epochs = str(rows.epochs[0])
    for model, count in (
        rows[rows.epochs != rows.epochs[0]].groupby("forecaster").epochs.first().items()
    ):
        epochs += f" ({count} for {model})"
    budget = (
        f"Seeds: {rows.n_seeds.max()}. Epochs: {epochs}, in batches of "
        f"{rows.batch_size[0]}. Distance between origins: {rows.step[0]}."
    )
    return f"{markdown(pd.DataFrame(columns).loc[order].reset_index())}\n{budget}\n"


def leaderboard(name: str) -> pd.DataFrame:
    rows = pd.read_csv(run.HERE / "results/auto.csv", keep_default_na=False).query("holidays == ''")
    if name == "leaderboard":
        ratios = run.against_the_boards(rows.query("faults == ''"))
        return ratios.map("{:.3f}".format).rename_axis("task").reset_index()
    wide = rows.pivot(index="task", columns="faults", values="MASE").dropna()
    wide = wide.set_axis(["MASE masked", "MASE unmasked"], axis=1)
    return wide.assign(
        cost=(wide.iloc[:, 0] / wide.iloc[:, 1] - 1).map("{:+.1%}".format)
    ).reset_index()


def faults(name: str) -> pd.DataFrame:
    rows = pd.read_csv(RESULTS / "faults.csv")
    wide = rows.pivot(index=["data", "faults"], columns="measure", values="value")
    if name == "filling":
        columns = [f"MAE {way}" for way in ("impute", "linear", "naive 24", "naive 168")]
        return wide[columns].dropna().rename_axis(["data", "gap"]).reset_index()
    if name == "detection":
        found = wide[["recall", "precision"]].dropna().map("{:.2f}".format)
        return (found.recall + " / " + found.precision).unstack("data").reset_index()
    cost = wide["MAE masked"] / wide["MAE empty"].fillna(wide["MAE unmasked"]) - 1
    table = cost.dropna().map("{:+.1%}".format).unstack("data")
    for way in "masked", "empty":
        table.loc[f"all: coverage {way}"] = (
            wide[f"coverage {way}"].xs("all", level=1).map("{:.1%}".format)
        )
    return table.sort_index().reset_index()


def sensor_networks(name: str) -> str:
    rows = pd.read_csv(networks.RESULTS / f"{name}.csv")
    shown = rows[["network", "best rule"]].copy()
    for column in "MAE", "worst tenth's MAE", "worst node's MAE", "interval score":
        shown[column] = rows[column].map("{:.2f}".format)
    for column in "coverage", "lowest node's coverage":
        shown[column] = rows[column].map("{:.0%}".format)
    shown["safety net"] = (rows["safety net"] - 1).map("{:+.1%}".format)
    return f"{markdown(shown)}\n{networks.summary(rows)}\n"


def totals() -> pd.DataFrame:
    rows = pd.read_csv(networks.RESULTS / "totals.csv", index_col="network")
    shown = rows[["days tested"]].copy()
    for kind in "all nodes", "a node's day":
        joint, apart = (
            rows[column].map("{:.0%}".format) for column in (kind, f"{kind}, independent")
        )
        shown[kind] = joint + " (" + apart + ")"
    for column in "sum of means", "sum of medians", "cost":
        shown[column] = rows[column].map("{:.2f}".format)
    return shown.reset_index()


def table(name: str) -> str:
    if name == "totals":
        return markdown(totals())
    if name in ("real", "generated"):
        return sensor_networks(name)
    if name.startswith("ablation"):
        return markdown(ablation.summary(pd.read_csv(networks.RESULTS / f"{name}.csv")))
    if name == "holidays":
        rows = pd.read_csv(networks.RESULTS / "holidays.csv", index_col=[0, 1], dtype={1: str})
        return markdown((rows - 1).map("{:+.1%}".format).reset_index())
    if name == "water":
        return markdown(pd.read_csv(networks.RESULTS / "water.csv", dtype=str))
    if name == "auto":
        names = ["AutoForecaster", "last value", "seasonal naive"]
        return markdown(auto(names))
    if name == "intervals":
        parts = "coverage", "worst month", "interval score"
        columns = [f"{kind} {part}" for kind in ("adaptive", "fixed") for part in parts]
        return markdown(auto(columns).drop(columns="metric"))
    if name in ("leaderboard", "masking"):
        return markdown(leaderboard(name))
    if name in ("detection", "injected", "filling"):
        return markdown(faults(name))
    rows = pd.read_csv(RESULTS / f"{name}.csv")
    return study(name) if "n_seeds" in rows else markdown(rows)


def number(value: object) -> str:
    return f"{value:#.4g}".rstrip(".") if isinstance(value, float) else str(value)


def markdown(frame: pd.DataFrame) -> str:
    cells = frame.map(number).where(frame.notna(), "")
    rows = [list(frame.columns), ["---"] * frame.shape[1], *cells.to_numpy().tolist()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def current(page: Path) -> str:
    return re.sub(
        r"(<!-- table (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{table(found[2])}\n{found[3]}",
        page.read_text("utf-8"),
        flags=re.S,
    )


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(current(page), "utf-8")
