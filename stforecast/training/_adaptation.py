"""Fine-tuning on new data."""

from copy import deepcopy

import numpy as np

from stforecast.nn import Spec
from stforecast.training._net import FineTuningNet, ForecastNet
from stforecast.training._trainer import Trainer, seeded
from stforecast.training._windows import Windows

_REPLAY_STEPS, _REPLAY_CELLS = 4096, 2**22  # the most that a forecaster remembers for replay
_LR_SHARE = 0.1
_PASSES, _LEAST_STEPS, _MOST_STEPS = 2, 4, 256


def replay_length(spec: Spec) -> int:
    return min(_REPLAY_STEPS, max(_REPLAY_CELLS // (spec.n_nodes * spec.n_features), 64))


def fine_tune(
    trainer: Trainer, net: ForecastNet, windows: Windows, new: np.ndarray, seed: int
) -> None:
    """A short run at a low rate. Half of the windows are new; older ones prevent forgetting."""
    if len(new) == 0:
        return
    n_steps = -(-2 * _PASSES * len(new) // trainer.batch_size)
    count = int(np.clip(n_steps, _LEAST_STEPS, _MOST_STEPS)) * trainer.batch_size
    rng = np.random.default_rng(seed % 2**32)
    items = np.append(
        np.resize(rng.permutation(new), count // 2), rng.choice(windows.items, count - count // 2)
    )
    short = Trainer.of(
        trainer,
        lr=trainer.lr * _LR_SHARE,
        max_epochs=1,
        callbacks=None,
        checkpoint=None,
        compile=False,
        distributed=False,
        verbose=False,
        device=net.device,
    )
    before = deepcopy(net.module_.state_dict())
    try:
        with seeded(seed % 2**32, net.device):
            if short.run_stage(
                net.module_, windows.select(items), None, "", FineTuningNet
            ).interrupted:
                raise KeyboardInterrupt
    except BaseException:
        net.module_.eval().load_state_dict(before)
        raise
