"""Data-parallel training of one model, in processes that accelerate has launched."""

from typing import Any

import torch
from skorch.callbacks import Callback
from torch import Tensor

from stforecast.common import require


def launched_device(device: Any) -> str:
    """This process's own device."""
    return str(require("accelerate", "accelerate").PartialState(cpu=device == "cpu").device)


class DataParallel(Callback):
    """Every process takes a share of each batch, and all apply the mean gradient.

    Clocks differ, so the processes also agree on the schedule and on when to stop. Gradients are
    averaged directly: a wrapped module could not skip the weights that a stage leaves unused.
    """

    def on_train_begin(self, net: Any, **_: Any) -> None:
        state = require("accelerate", "accelerate").PartialState()
        net.shard = state.process_index, state.num_processes
        net.order_seed = int(_from_first(torch.tensor(net.order_seed, device=net.device)))
        self._copy_from_first(net)
        torch.manual_seed(net.order_seed + state.process_index)  # each its own dropout

    def on_grad_computed(self, net: Any, **_: Any) -> None:
        gradients = [p.grad for p in net.module_.parameters() if p.grad is not None]
        mean = _mean(torch.cat([gradient.ravel() for gradient in gradients]))
        for gradient, part in zip(
            gradients, mean.split([g.numel() for g in gradients]), strict=True
        ):
            gradient.copy_(part.view_as(gradient))

    def on_batch_end(self, net: Any, training: bool = True, **_: Any) -> None:
        if training:
            self._agree(net)

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        self._agree(net)

    def on_train_end(self, net: Any, **_: Any) -> None:
        if not net.interrupted:
            self._copy_from_first(net)

    def _agree(self, net: Any) -> None:
        own = torch.tensor([net.budget.progress_, float(net.should_stop)], device=net.device)
        net.budget.progress_, stop = _from_first(own).tolist()
        net.should_stop = bool(stop)

    def _copy_from_first(self, net: Any) -> None:
        for tensor in net.module_.state_dict().values():
            tensor.copy_(_from_first(tensor.contiguous()))


def _from_first(tensor: Tensor) -> Tensor:
    return require("accelerate.utils", "accelerate").broadcast(tensor)


def _mean(tensor: Tensor) -> Tensor:
    return require("accelerate.utils", "accelerate").reduce(tensor, "mean")
