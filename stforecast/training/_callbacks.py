"""The callbacks that every fit has."""

import math
import time
from typing import Any

import torch
from skorch.callbacks import Callback

from stforecast.common import progress_bar

_WARM_UP = 0.1  # the share of the budget over which the learning rate rises
_VALIDATION_SHARE = 0.1  # of max_time, at most, for one pass over the validation windows


def one_cycle(progress: float) -> float:
    """The learning rate's share of its peak: a linear rise, then half a cosine."""
    if progress < _WARM_UP:
        return 0.1 + 0.9 * progress / _WARM_UP
    return 0.005 + 0.995 * math.cos(math.pi / 2 * (progress - _WARM_UP) / (1 - _WARM_UP)) ** 2


class Budget(Callback):
    """Ends training when the steps or the seconds are spent, and fits the schedule to both."""

    schedules = True  # unless the user's own scheduler does

    def __init__(self, steps: int, seconds: float | None, started: float) -> None:
        self.steps, self.seconds, self.started = steps, seconds, started

    def initialize(self) -> "Budget":
        self.step_, self.progress_, self.validation_time_ = 0, 0.0, 0.0
        return self

    def on_train_begin(self, net: Any, **_: Any) -> None:
        self.peaks_ = [group["lr"] for group in net.optimizer_.param_groups]
        self.began_ = self.last_step_ = time.monotonic()

    def resume(self, step: int, progress: float, seconds: float) -> None:
        self.step_, self.progress_ = step, progress
        self.started, self.began_ = self.started - seconds, self.began_ - seconds

    def on_batch_begin(self, net: Any, training: bool = True, **_: Any) -> None:
        if training and self.schedules:
            for group, peak in zip(net.optimizer_.param_groups, self.peaks_, strict=True):
                group["lr"] = peak * one_cycle(self.progress_)

    def on_batch_end(self, net: Any, training: bool = True, **_: Any) -> None:
        now = time.monotonic()
        if not training:
            self.validation_time_ = now - self.last_step_
            too_slow = self.seconds and self.validation_time_ > _VALIDATION_SHARE * self.seconds
            if too_slow and len(net.history) == 1:  # later passes must cover the same windows
                net.validation_batches = sum("valid_loss" in b for b in net.history[-1]["batches"])
            return
        self.step_, self.last_step_ = self.step_ + 1, now
        self.progress_ = self.step_ / self.steps
        if self.seconds is not None:
            available = self.started + self.seconds - self.validation_time_ - self.began_
            spent = (now - self.began_) / max(available, 1e-9)
            if spent > _WARM_UP / 2:  # a limit that is far off leaves a seeded fit reproducible
                self.progress_ = min(max(self.progress_, spent), 1.0)
        if self.progress_ >= 1:
            net.should_stop = True


class KeepBest(Callback):
    """Early stopping that restores the best weights, after Ctrl-C too."""

    def __init__(self, patience: int | None) -> None:
        self.patience = patience

    def initialize(self) -> "KeepBest":
        self.best_loss_, self.misses_ = math.inf, 0
        self.weights_: dict[str, torch.Tensor] | None = None
        return self

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        loss = net.history[-1].get("valid_loss")
        if loss is None:
            return
        self.misses_ += 1
        if loss < self.best_loss_:
            self.best_loss_, self.misses_ = float(loss), 0
            self.weights_ = {k: v.detach().clone() for k, v in net.module_.state_dict().items()}
        if self.patience is not None and self.misses_ >= self.patience:
            net.should_stop = True

    def on_train_end(self, net: Any, **_: Any) -> None:
        if self.weights_ is not None:
            net.module_.load_state_dict(self.weights_)
        self.weights_ = None


class StopOnDivergence(Callback):
    """A loss that is not finite ends the fit with an error, not with NaN forecasts."""

    def on_batch_end(self, net: Any, training: bool = True, **_: Any) -> None:
        batches = net.history[-1]["batches"]
        loss = batches[-1]["train_loss" if training else "valid_loss"]
        if not math.isfinite(loss):
            raise FloatingPointError(
                f"Training diverged: the {'training' if training else 'validation'} loss is {loss} "
                f"in epoch {len(net.history)}, batch {len(batches)}. Lower lr (now {net.lr:g}), "
                "use a scaler, or look for extreme values in the data."
            )


class ProgressBar(Callback):
    """One bar for the whole budget, on standard error."""

    def __init__(self, name: str) -> None:
        self.name = name

    def on_train_begin(self, net: Any, **_: Any) -> None:
        self.bar_ = progress_bar(self.name)

    def on_batch_end(self, net: Any, **_: Any) -> None:
        self.bar_.update(net.budget.progress_ - self.bar_.n)

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        row = net.history[-1]
        losses = [f"{k} {row[k + '_loss']:.4g}" for k in ("train", "valid") if k + "_loss" in row]
        self.bar_.set_postfix_str(", ".join([f"epoch {row['epoch']}", *losses]), refresh=False)

    def on_train_end(self, net: Any, **_: Any) -> None:
        self.bar_.close()
        del self.bar_
