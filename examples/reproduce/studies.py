"""The papers' experiments, each with the budget of the committed results."""

from dataclasses import dataclass, field
from typing import Any

import stforecast as st
from examples.reproduce import probes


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


PUBLISHED = {
    name: getattr(st, name)()
    for name in st.normalizers.__all__
    if name not in ("BaseNormalizer", "SeasonalAnchor")
}
VARIANTS = {"CANST released": st.CANST(form="released"), "SeasonalAnchor": st.SeasonalAnchor()}
STACKS = {name: PUBLISHED[name] for name in ("RevIN", "CANST", "RRN")} | {
    f"{name} + RRN": [PUBLISHED[name], st.RRN()] for name in ("RevIN", "CANST")
}
CLUSTERINGS = {
    f"CANST {kind or 'no clusters'}": st.CANST(clustering=kind)
    for kind in ("joint", "parallel", "sequential", None)
}
NORIN = {name: PUBLISHED[name] for name in ("RevIN", "SAN", "DishTS", "NoRIN")} | {
    "NoRIN searched": st.NoRIN(n_trials=8),
    "NoRIN by gradient": st.NoRIN(learn_shape=True),
    "probe: no asinh": probes.NoRINWithoutAsinh(),
    "probe: linear limit by gradient": probes.NoRINWithLinearLimit(learn_shape=True),
}
RRN = {
    "RRN": st.RRN(),
    "RRN no centring": st.RRN(center=False),
    "RRN no graph": st.RRN(graph=False),
}
SAUP = {"SAUP": st.SAUP()} | {
    f"SAUP no {part}": st.SAUP(**{part: False}) for part in ("attention", "coupling", "graph")
}
LOOSE = {"probe: loose attention": probes.SAUPWithLooseAttention()}
_ITRANSFORMER = {"iTransformer": {"hidden_size": 128, "feedforward_size": 128}}

STUDIES = {
    "normalizers": Study("taxi", ["STID"], PUBLISHED | VARIANTS, epochs=15),
    "stacks": Study("taxi", ["STID"], STACKS, epochs=5),
    "clustering": Study("taxi", ["STID"], CLUSTERINGS, epochs=15),
    "canst": Study(
        "taxi", ["GWNet", "STGCN", "AGCRN"], {"CANST": st.CANST()}, 10, seeds=1, batch_size=16
    ),
    "staeformer": Study("taxi", ["STAEformer"], {"CANST": st.CANST()}, 1, seeds=1, batch_size=8),
    "norin_etth1": Study(
        "etth1", ["DLinear", "iTransformer"], NORIN, 3, 3, 96, "mse", smaller=_ITRANSFORMER
    ),
    "norin_exchange": Study(
        "exchange", ["DLinear", "iTransformer"], NORIN, 3, 3, 96, "mse", smaller=_ITRANSFORMER
    ),
    "rrn": Study(
        "los_loop",
        ["GRUGCN", "DCRNN"],
        RRN,
        epochs=8,
        seeds=1,
        batch_size=8,
        smaller={"DCRNN": {"hidden_size": 32, "n_layers": 1, "sampling_decay": 30}},
    ),
    "saup": Study(
        "beijing",
        ["DLinear", "NBEATS", "TGCN"],
        SAUP,
        epochs=2,
        seeds=1,
        smaller={"NBEATS": {"n_blocks": 3, "hidden_size": 128}},
    ),
    "saup_longer": Study("beijing", ["DLinear"], SAUP | LOOSE, epochs=8, seeds=1, batch_size=64),
}
