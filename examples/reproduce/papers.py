"""The papers' comparisons, on top of ``compare``. A run that is cut short resumes.

    python -m examples.reproduce.papers normalizers --epochs 4 --seeds 1
    python -m examples.reproduce.papers rrn --data metr-la.h5 --graph distances.csv --mask-zeros

With --data, a study runs on your own files: 70% to train, 10% to validate, 20% to test.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import stforecast as st
from examples.reproduce import tasks
from stforecast.data import read_series
from stforecast.evaluation import compare
from stforecast.graph import read_graph

RESULTS = Path(__file__).parent / "results"


class Study(NamedTuple):
    task: str
    models: list[str]
    normalizers: dict[str, Any]
    window: int = 12


PUBLISHED = {
    name: getattr(st, name)()
    for name in st.normalizers.__all__
    if name not in ("BaseNormalizer", "SeasonalAnchor")
}
NORIN = {name: PUBLISHED[name] for name in ("RevIN", "SAN", "DishTS", "NoRIN")} | {
    "NoRIN searched": st.NoRIN(n_trials=8),
    "NoRIN by gradient": st.NoRIN(learn_shape=True),
}
STUDIES = {
    "normalizers": Study(
        "taxi",
        ["STID"],
        PUBLISHED
        | {
            "CANST released": st.CANST(form="released"),
            "RevIN + RRN": [st.RevIN(), st.RRN()],
            "CANST + RRN": [st.CANST(), st.RRN()],
        },
    ),
    "canst": Study("taxi", ["GWNet", "STGCN", "AGCRN", "STAEformer"], {"CANST": st.CANST()}),
    "clustering": Study(
        "taxi",
        ["STID"],
        {f"CANST {c}": st.CANST(clustering=c) for c in ("joint", "parallel", "sequential", None)},
    ),
    "norin_etth1": Study("etth1", ["DLinear", "iTransformer"], NORIN, 96),
    "norin_exchange": Study("exchange", ["DLinear", "iTransformer"], NORIN, 96),
    "rrn": Study(
        "los_loop",
        ["GRUGCN", "DCRNN"],
        {
            "RRN": st.RRN(),
            "RRN no centring": st.RRN(center=False),
            "RRN no graph": st.RRN(graph=False),
        },
    ),
    "saup": Study(
        "beijing",
        ["DLinear", "NBEATS", "TGCN"],
        {"SAUP": st.SAUP()}
        | {
            f"SAUP no {part}": st.SAUP(**{part: False})
            for part in ("attention", "coupling", "graph")
        },
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--epochs", type=int, default=30)
    parser.add_argument("--max-time", type=float, help="seconds for each run")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", nargs="+")
    parser.add_argument("--value", help="the column or feature to read from --data")
    parser.add_argument("--graph")
    parser.add_argument("--mask-zeros", action="store_true")
    parser.add_argument("--runs", type=Path, default=Path("build/runs"))
    parser.add_argument("--output", type=Path, help="a folder")
    args = parser.parse_args()
    for name in args.studies:
        study = STUDIES[name]
        if args.data:
            y = read_series(args.data, value=args.value)
            graph = args.graph and read_graph(args.graph, y.columns.unique(0))
            task = tasks.last_fifth(y, adjacency=graph, mask_zeros=args.mask_zeros)
        else:
            task = getattr(tasks, study.task)()
        options = {
            "window_length": study.window,
            "adjacency": task.adjacency,
            "validation_size": task.validation_size,
            "loss": task.metric,
            "mask_zeros": args.mask_zeros,
            "max_epochs": args.epochs,
            "max_time": args.max_time,
        }
        table = compare(
            [getattr(st, model)(**options) for model in study.models],
            task.y,
            normalizers=study.normalizers,
            seeds=args.seeds,
            horizon=task.horizon,
            spans=task.spans,
            metric=task.metric,
            mask_zeros=task.mask_zeros,
            results=args.runs,
        )
        print(table.to_string())
        folder = args.output or (args.runs if args.data else RESULTS)
        table.drop(columns="fit_time").to_csv(
            folder / f"{name}.csv", index=False, float_format="%.5g"
        )


if __name__ == "__main__":
    main()
