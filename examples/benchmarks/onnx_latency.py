"""One forecast in ONNX Runtime, beside torch's forward pass and the whole ``predict``.

python -m examples.benchmarks.onnx_latency
"""

import argparse
import statistics
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import onnxruntime
import torch

import stforecast as st
from stforecast.datasets import make_city
from stforecast.export._served import Served

PIPELINES = ["RevIN*DLinear", "SeasonalAnchor*STID", "CANST*GWNet", "RevIN*PatchTST", "RRN*GRUGCN"]


def milliseconds(call: Callable[[], Any], rounds: int) -> float:
    return 1e3 * statistics.median(timeit.repeat(call, number=1, repeat=rounds))


@torch.no_grad()
def measure(name: str, args: argparse.Namespace) -> None:
    city, (normalizer, kind) = make_city(args.nodes, 56), name.split("*")
    model = getattr(st, kind)(
        adjacency=city.adjacency, max_steps=3, validation_size=None, verbose=False
    )
    with torch.enable_grad():
        pipe = (getattr(st, normalizer)() * model).fit(city.y, fh=range(1, 13))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    with tempfile.TemporaryDirectory() as folder:
        st.export_onnx(pipe, path := Path(folder, "model.onnx"))
        session = onnxruntime.InferenceSession(path, options)
    served, history = Served(pipe._core), pipe._core.history
    inputs = served.inputs(history.table, history.now)
    batch, tensors = (
        {k: x[None] for k, x in inputs.items()},
        {k: torch.tensor(x) for k, x in inputs.items()},
    )
    calls = {
        "ONNX Runtime": lambda: session.run(None, batch),
        "torch": lambda: served(tensors),
        "predict": pipe.predict,
    }
    print(name, *(f"{k} {milliseconds(call, args.rounds):.2f} ms;" for k, call in calls.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipelines", nargs="*", default=PIPELINES)
    parser.add_argument("--nodes", type=int, default=77)
    parser.add_argument("--rounds", type=int, default=50)
    args = parser.parse_args()
    for name in args.pipelines:
        measure(name, args)


if __name__ == "__main__":
    main()
