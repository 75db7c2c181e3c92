"""Windows per second in ``fit``, against neuralforecast at equal architecture, batch and threads.

    python -m examples.benchmarks.peer PYTHON

PYTHON is the interpreter of an environment that has neuralforecast, which is no dependency. Each
library runs in a process of its own, and they take turns. The time is that of a whole ``fit`` less
that of a fit of two steps, so that start-up counts for neither.
"""

import argparse
import logging
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

WINDOW = HORIZON = 96
BATCH = 32
# The steps to time, our arguments, and theirs. The sizes are neuralforecast's defaults, or near.
MODELS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "DLinear": (300, {}, {}),
    "NBEATS": (
        80,
        {"n_blocks": 3, "n_layers": 4},
        {"stack_types": ["identity"] * 3, "mlp_units": [[512, 512]] * 3},
    ),
    "PatchTST": (40, {}, {"revin": False}),
    "iTransformer": (20, {"feedforward_size": 2048}, {"use_norm": False, "n_series": 7}),
    "Informer": (12, {"hidden_size": 128, "n_heads": 4, "feedforward_size": 32, "factor": 3}, {}),
    "TimesNet": (3, {"hidden_size": 64}, {}),
}


def data(name: str) -> pd.DataFrame:
    """Seven series for the one model that is multivariate in neuralforecast, else one."""
    noise = np.random.default_rng(0).normal(size=(8640, 7 if name == "iTransformer" else 1))
    return pd.DataFrame(noise + np.sin(np.arange(8640) * np.pi / 12)[:, None])


def fit_ours(name: str, steps: int) -> Any:
    import stforecast

    shared = {
        "window_length": WINDOW,
        "horizon": HORIZON,
        "batch_size": BATCH,
        "gradient_clip": None,
    }
    model = getattr(stforecast, name)(
        **shared, **MODELS[name][1], max_steps=steps, validation_size=None, verbose=False
    )
    return model.fit(data(name)).net_.module_


def fit_theirs(name: str, steps: int) -> Any:
    from neuralforecast import NeuralForecast, models

    options = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    options |= {"windows_batch_size": BATCH, "max_steps": steps, "val_check_steps": 10**6}
    model = getattr(models, name)(HORIZON, WINDOW, **MODELS[name][2], **options)
    long = data(name).rename_axis(index="ds", columns="unique_id").stack().rename("y").reset_index()
    NeuralForecast([model], freq=1).fit(long)
    return model


def serve(library: str) -> None:
    """Answer each model's name on standard input with its windows per second and its weights."""
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    fit = fit_ours if library == "ours" else fit_theirs
    for line in sys.stdin:
        name, seconds = line.strip(), []
        for steps in 1, 2, 2 + MODELS[name][0]:
            started = time.perf_counter()
            module = fit(name, steps)
            seconds.append(time.perf_counter() - started)
        size = sum(p.numel() for p in module.parameters() if p.requires_grad)
        print(BATCH * MODELS[name][0] / (seconds[2] - seconds[1]), size, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?")
    parser.add_argument("--models", nargs="+", default=list(MODELS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        return serve(args.serve)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, __file__, "--serve=ours"], **pipes) as ours,
        subprocess.Popen([args.python, __file__, "--serve=theirs"], **pipes) as theirs,
    ):
        for name in args.models:
            answers = []
            for process in [ours, theirs] * args.rounds:
                print(name, file=process.stdin, flush=True)
                answers.append([float(word) for word in process.stdout.readline().split()])
            (a, our_size), (b, their_size) = np.median(np.reshape(answers, (-1, 2, 2)), axis=0)
            print(
                f"{name}: {a:.0f} against {b:.0f} windows a second, {a / b:.2f} times as many; "
                f"{our_size:.0f} against {their_size:.0f} weights",
                flush=True,
            )


if __name__ == "__main__":
    main()
