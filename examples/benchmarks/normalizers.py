"""What each normalizer adds to a training step, as a share of a GWNet step.

    python -m examples.benchmarks.normalizers

A difference of two whole steps would drown in their noise. So the normalizer is timed alone, with
all that it adds: encoding, its inputs, decoding, its loss, their gradients and its optimizer step.
It is first trained on a generated city, because an iterative inverse slows as its weights grow.
"""

import argparse
from collections.abc import Callable

import torch

import stforecast
from examples.benchmarks.timing import make_task, side_by_side, training_step
from stforecast.datasets import make_city
from stforecast.nn import Context


def normalizer_step(name: str, n_nodes: int, n_steps: int) -> Callable[[], None]:
    city = make_city(n_nodes, 42)
    model = stforecast.DLinear(
        adjacency=city.adjacency, max_steps=n_steps, validation_size=None, verbose=False
    )
    pipe = (getattr(stforecast, name)() * model.set_params(random_state=0)).fit(city.y)
    layer = pipe.net_.module_.normalizer
    values = torch.tensor(
        ((city.y - city.y.mean(axis=None)) / city.y.stack().std()).to_numpy()
    ).float()
    origins = torch.arange(700, 988, 9)[:, None]
    past, target = (
        values[origins + rows, :, None]
        for rows in (torch.tensor(layer.offsets), torch.arange(1, 13))
    )
    forecast = layer.encode_future(target, layer.encode(past)[1]).detach().requires_grad_()

    def loss() -> torch.Tensor:
        z, state = layer.encode(past)
        extra = layer.loss(state, target, None)
        total = (
            layer.inputs(z, state).mean()
            + (layer.decode(forecast, state) - 0.9 * target).abs().mean()
        )
        return total if extra is None else total + extra

    return training_step(layer, loss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=77)
    parser.add_argument("--steps", type=int, default=100, help="of training before the timing")
    parser.add_argument("--rounds", type=int, default=15)
    args = parser.parse_args()
    gwnet = stforecast.GWNet()._make_backbone(make_task(args.nodes))
    x = torch.randn(32, 12, args.nodes, 1)
    steps = {"GWNet": training_step(gwnet, lambda: (gwnet(x, Context()) - x).abs().mean())}
    for name in stforecast.normalizers.__all__:
        if name != "BaseNormalizer":
            steps[name] = normalizer_step(name, args.nodes, args.steps)
    seconds = side_by_side(steps, args.rounds)
    for name, taken in seconds.items():
        print(f"{name}: {1000 * taken:.1f} ms, {taken / seconds['GWNet']:.1%}")


if __name__ == "__main__":
    main()
