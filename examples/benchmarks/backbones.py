"""A training step of each graph model, against its plain transcription with the same weights.

python -m examples.benchmarks.backbones
"""

import argparse

import torch

import stforecast
from examples.benchmarks import plain_graph_models, plain_gwnet
from examples.benchmarks.timing import make_task, side_by_side, training_step
from stforecast.nn import Context

PLAIN = {
    "GWNet": plain_gwnet.PlainGWNet,
    "DCRNN": plain_graph_models.PlainDCRNN,
    "AGCRN": plain_graph_models.PlainAGCRN,
    "STGCN": plain_graph_models.PlainSTGCN,
    "STAEformer": plain_graph_models.PlainSTAEformer,
}


def measure(
    name: str, n_nodes: int, directed: bool, batch_size: int, rounds: int
) -> dict[str, float]:
    spec = make_task(n_nodes, directed)
    fast = getattr(stforecast, name)()._make_backbone(spec)
    plain = PLAIN[name](fast, torch.tensor(spec.graph.toarray(), dtype=torch.float32))
    x, target = torch.randn(2, batch_size, 12, n_nodes, 1)
    context = Context(torch.randint(7, (batch_size, 24, 2)))
    steps = {
        label: training_step(module, lambda m=module: (m(x, context) - target).abs().mean())
        for label, module in (("plain", plain), ("ours", fast))
    }
    return side_by_side(steps, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(PLAIN))
    parser.add_argument("--nodes", nargs="+", type=int, default=[77])
    parser.add_argument("--undirected", action="store_true")
    parser.add_argument("--batch-size", type=int, default=32)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    for name in args.models:
        for n_nodes in args.nodes:
            plain, ours = measure(
                name, n_nodes, not args.undirected, args.batch_size, args.rounds
            ).values()
            print(
                f"{name}, {n_nodes} nodes: plain {plain:.3f} s, ours {ours:.3f} s, "
                f"{plain / ours:.2f} times as fast",
                flush=True,
            )


if __name__ == "__main__":
    main()
