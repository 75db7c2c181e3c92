"""The papers' experiments, each with the budget of the committed results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import stforecast as st
from examples.reproduce.tasks import Task


@dataclass
class Study:
    task: str
    models: list[str]
    normalizers: dict[str, Any]
    epochs: int
    seeds: int = 3
    window: int = 12
    metric: str = "mae"  # also the loss
    batch_size: int = 32
    step: int = 1  # between the origins that are scored
    smaller: dict[str, dict[str, Any]] = field(default_factory=dict)  # sizes that a CPU can train
    training: dict[str, Any] = field(default_factory=dict)  # further arguments of every model
    from_task: Callable[[Task], dict[str, Any]] | None = None  # normalizers that need its data


def with_points_of_interest(task: Task) -> dict[str, Any]:
    """Shuffled among the nodes, they show what SAUP gains from any numbers for each node."""
    shuffled = task.poi.sample(frac=1, random_state=0).set_axis(task.poi.index)
    return {"SAUP with POI": st.SAUP(poi=task.poi), "SAUP, POI shuffled": st.SAUP(poi=shuffled)}


PUBLISHED = {
    name: getattr(st, name)()
    for name in st.normalizers.__all__
    if name not in ("BaseNormalizer", "SeasonalAnchor")
}
STACKS = {name: PUBLISHED[name] for name in ("RevIN", "CANST", "RRN")} | {
    f"{name} + RRN": [PUBLISHED[name], st.RRN()] for name in ("RevIN", "CANST")
}
CLUSTERINGS = {
    f"CANST {kind or 'no clusters'}": st.CANST(clustering=kind)
    for kind in ("joint", "parallel", "sequential", None)
} | {f"CANST {form}": st.CANST(form=form) for form in ("paper_raw", "released_raw")}
RIVALS = {name: PUBLISHED[name] for name in ("RevIN", "SAN", "DishTS")}
NORIN = {
    "RevIN": st.RevIN(),
    "NoRIN": st.NoRIN(),
    "NoRIN searched": st.NoRIN(n_trials=12, verbose=False),
    "NoRIN by gradient": st.NoRIN(learn_shape=True),
}
RRN = RIVALS | {
    "RRN": st.RRN(),
    "RRN no own weight": st.RRN(self_weight=False),
    "RRN no centring": st.RRN(center=False),
    "RRN no graph": st.RRN(graph=False),
}
SAUP = {"SAUP": st.SAUP()} | {
    f"SAUP no {part}": st.SAUP(**{part: False}) for part in ("attention", "coupling", "graph")
}
_NORIN = RIVALS | NORIN | {"NoRIN, λ = MAD": st.NoRIN(form="mad")}
_NARROW = {"hidden_size": 32, "feedforward_size": 64, "n_heads": 4, "lr": 1e-3}
_SMALL = {"Informer": _NARROW, "FEDformer": _NARROW | {"n_modes": 32}, "TimesNet": {}}
_ITRANSFORMER = {"iTransformer": {"hidden_size": 128, "feedforward_size": 128}}

STUDIES = {
    "normalizers": Study(
        "taxi", ["STID"], PUBLISHED | {"SeasonalAnchor": st.SeasonalAnchor()}, epochs=15
    ),
    "stacks": Study("taxi", ["STID"], STACKS, epochs=5, seeds=1),
    "clustering": Study("taxi", ["STID"], CLUSTERINGS, epochs=15),
    "canst": Study(
        "taxi",
        ["STGCN", "GWNet", "AGCRN"],
        {"CANST": st.CANST()},
        epochs=30,
        seeds=1,
        batch_size=16,
        training={"mixed_precision": True},  # which halves the time on a CPU with bfloat16
    ),
    "staeformer": Study(
        "taxi",
        ["STAEformer"],
        {"CANST": st.CANST()},
        epochs=4,  # the two runs then take nearly two hours of one core
        seeds=1,
        batch_size=8,
    ),
    "norin_etth1": Study(
        "etth1", ["DLinear", "iTransformer"], _NORIN, 3, 3, 96, "mse", smaller=_ITRANSFORMER
    ),
    "norin_exchange": Study(
        "exchange", ["DLinear", "iTransformer"], _NORIN, 3, 1, 96, "mse", smaller=_ITRANSFORMER
    ),
    "norin_small": Study(
        "etth1",
        list(_SMALL),
        NORIN | {"NoRIN searched": st.NoRIN(n_trials=8, verbose=False)},
        epochs=2,
        seeds=1,
        window=96,
        metric="mse",
        smaller=_SMALL,
    ),
    "rrn": Study(
        "los_loop",
        ["GRUGCN", "DCRNN"],
        RRN,
        epochs=4,
        seeds=1,
        batch_size=8,
        smaller={"DCRNN": {"hidden_size": 32, "n_layers": 1}},
    ),
    "saup": Study(
        "beijing",
        ["DLinear", "NBEATS", "TGCN"],
        SAUP,
        epochs=2,
        seeds=1,
        batch_size=32,
        smaller={"NBEATS": {"n_blocks": 3, "hidden_size": 128}},
    ),
    "saup_poi": Study(
        "nyc_bike",
        ["DLinear", "NBEATS", "TGCN"],
        {"SAUP": st.SAUP()},
        epochs=10,
        seeds=1,
        batch_size=16,
        smaller={"NBEATS": {"n_blocks": 3, "hidden_size": 128}},
        from_task=with_points_of_interest,
    ),
}
