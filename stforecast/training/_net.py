"""The skorch net that trains a ``ForecastModule``."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from skorch import NeuralNet
from skorch.callbacks import EpochTimer, PassthroughScoring
from torch import Tensor

from stforecast.nn import Batch, State
from stforecast.training._callbacks import Budget
from stforecast.training._user_callbacks import as_seen_by
from stforecast.training._windows import Batches, Windows


def resolve_device(device: Any) -> str:
    """``"auto"`` is CUDA, then MPS, then the CPU."""
    available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if device == "auto":
        return next((name for name, there in available.items() if there), "cpu")
    try:
        named = torch.device(device)
        usable = available.get(named.type, True)
        usable = usable and (named.type != "cuda" or (named.index or 0) < torch.cuda.device_count())
    except (RuntimeError, TypeError):
        usable = False
    if not usable:
        raise ValueError(f"device={device!r} is not available here. Use 'auto' or 'cpu'.")
    return str(device)


def accelerated(backbone: Any, compiled: bool, mixed_precision: bool) -> Callable[..., Tensor]:
    """The backbone's forward pass for training. The module itself stays plain, and so portable."""
    forward = torch.compile(backbone.forward) if compiled else backbone

    def run(x: Tensor, context: Any) -> Tensor:
        with torch.autocast(x.device.type, torch.bfloat16, enabled=mixed_precision):
            return forward(x, context).to(x.dtype)

    return run


class ForecastNet(NeuralNet):
    """Fits on a pair of ``Windows``, for training and validation.

    Callbacks end a fit by setting ``should_stop``, after which the epoch is still validated, and
    shorten validation by setting ``validation_batches``. ``interrupted`` tells of a Ctrl-C.
    """

    device: str
    should_stop = False
    interrupted = False
    validation_batches: int | None = None
    order_seed = 0
    shard = 0, 1  # this process, of how many
    run_backbone: Callable[..., Tensor] | None = None  # in training steps

    @property
    def budget(self) -> Budget:
        return next(callback for name, callback in self.callbacks_ if name == "budget")

    @property
    def progress(self) -> float:
        """The share of the model's training that is done."""
        return self.budget.progress_

    def get_default_callbacks(self) -> list[tuple[str, Any]]:
        return [
            ("epoch_timer", EpochTimer()),
            ("train_loss", PassthroughScoring(name="train_loss", on_train=True)),
            ("valid_loss", PassthroughScoring(name="valid_loss")),
        ]

    def notify(self, method_name: str, **arguments: Any) -> None:
        getattr(self, method_name)(self, **arguments)
        for _, callback in self.callbacks_:
            getattr(callback, method_name)(self, **as_seen_by(callback, arguments))

    def get_iterator(self, dataset: Windows, training: bool = False) -> Batches:
        layer = self.module_.normalizer
        if not training:
            return Batches(dataset, self.batch_size, layer)
        order = np.random.default_rng([self.order_seed, len(self.history)])
        return Batches(
            dataset.select(order.permutation(dataset.items)), self.batch_size, layer, self.shard
        )

    def fit_loop(self, X: tuple[Windows, Windows | None], y: None = None, **_: Any) -> Any:
        train, valid = X
        datasets = {"dataset_train": train, "dataset_valid": valid}
        try:
            while len(self.history) < self.max_epochs and not self.should_stop:
                self.notify("on_epoch_begin", **datasets)
                self._run_epoch(train, training=True)
                if valid is not None:
                    self._run_epoch(valid, training=False)
                self.notify("on_epoch_end", **datasets)
        except KeyboardInterrupt as stop:
            # skorch's own callbacks end a fit by raising this, so only a bare one is the user's.
            self.interrupted = not _raised_by_skorch_callback(stop)
        return self

    def _run_epoch(self, windows: Windows, training: bool) -> None:
        prefix, count = "train" if training else "valid", 0
        step_function = self.train_step if training else self.validation_step
        self.module_.train(training)
        for batch in self.get_iterator(windows, training):
            self.notify("on_batch_begin", batch=batch, training=training)
            step = step_function(batch)
            self.history.record_batch(f"{prefix}_loss", step["loss"].item())
            self.history.record_batch(f"{prefix}_batch_size", len(batch[0].past))
            self.notify("on_batch_end", batch=batch, training=training, **step)
            count += 1
            if self.should_stop if training else count == self.validation_batches:
                break
        self.history.record(f"{prefix}_batch_count", count)

    def _set_training(self, training: bool = True) -> None:
        if self.module_.training != training:  # skorch would walk the whole module at every step
            super()._set_training(training)

    def infer(self, x: Batch, **_: Any) -> tuple[Tensor, State]:
        if not self.module_.training:
            return self.module_(x)
        return self.module_(x, self.run_backbone, self.progress)

    def get_loss(
        self, y_pred: tuple[Tensor, State], y_true: Tensor, X: Any = None, training: bool = False
    ) -> Tensor:
        forecast, state = y_pred
        loss = self.criterion_(forecast, y_true, X.target_mask)
        extra = self.module_.normalizer.loss(state, y_true, X.target_mask) if training else None
        return loss if extra is None else loss + extra

    def __getstate__(self) -> dict[str, Any]:
        """Weights are pickled from the CPU, and without the optimizer, so they load anywhere."""
        state = {key: value for key, value in vars(self).items() if key != "optimizer_"}
        if self.device != "cpu" and self.initialized_:
            state["module"] = state["module_"] = deepcopy(self.module_).cpu()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        try:
            self.device = resolve_device(self.device)
        except ValueError:  # another machine's: the first GPU of its kind will do, or the CPU
            is_cuda = str(self.device).startswith("cuda") and torch.cuda.is_available()
            self.device = "cuda" if is_cuda else "cpu"
        if self.initialized_:
            self.module_.to(self.device)


def _raised_by_skorch_callback(stop: BaseException) -> bool:
    frame = stop.__traceback__
    while frame is not None and frame.tb_next is not None:
        frame = frame.tb_next
    return frame is not None and frame.tb_frame.f_globals["__name__"] == "skorch.callbacks.training"


class LoadedNet(ForecastNet):
    """Makes its optimizer only if that is asked for. A process's first takes over a second."""

    prefixes_ = [*NeuralNet.prefixes_, "optimizer"]  # so that it takes the optimizer's arguments
    _needs_optimizer = False

    def initialize_optimizer(self, *args: Any) -> Any:
        return super().initialize_optimizer(*args) if self._needs_optimizer else self

    def __getattr__(self, name: str) -> Any:
        if name != "optimizer_":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self._needs_optimizer = True
        return vars(self.initialize_optimizer())[name]


class FineTuningNet(ForecastNet):
    """Goes on with a model whose training is over."""

    progress = 1.0


class PretrainingNet(ForecastNet):
    """Trains on the normalizer's auxiliary loss alone."""

    def infer(self, x: Batch, **_: Any) -> tuple[Tensor, State]:
        return self.module_.normalizer.encode(x.past, x.mask)

    def get_loss(
        self, y_pred: tuple[Tensor, State], y_true: Tensor, X: Any = None, training: bool = False
    ) -> Tensor:
        return self.module_.normalizer.loss(y_pred[1], y_true, X.target_mask)
