"""Four graph models written straight from their equations, with the batch as first axis.

Each copies the weights of ``fast``, the library's module. The tests check that both give the same,
and the benchmark times both.
"""

from copy import deepcopy

import torch
from torch import Tensor, nn
from torch.nn import functional

from stforecast.nn import Context


def parameter(tensor: Tensor) -> nn.Parameter:
    return nn.Parameter(tensor.detach().clone())


def linear(weight: Tensor, bias: Tensor) -> nn.Linear:
    layer = nn.Linear(*weight.T.shape)
    layer.weight, layer.bias = parameter(weight.contiguous()), parameter(bias)
    return layer


class PlainDiffusionCell(nn.Module):
    def __init__(self, fast: nn.Module, walks: list[Tensor]) -> None:
        super().__init__()
        self.walks, self.size = walks, fast.candidate.shape[-1]
        inputs, biases = fast.input.split(2 * self.size, -1), fast.bias.split(2 * self.size)
        self.gates, self.candidate = (
            linear(torch.cat([own, state], dim=1).flatten(0, 1).T, bias)
            for own, state, bias in zip(inputs, (fast.gates, fast.candidate), biases, strict=True)
        )

    def diffuse(self, x: Tensor, state: Tensor) -> Tensor:
        hops = [torch.cat([x, state], dim=-1)]
        for walk in self.walks:
            hops.append(torch.einsum("nm,bmc->bnc", walk, hops[0]))
            hops.append(torch.einsum("nm,bmc->bnc", walk, hops[-1]))
        return torch.cat(hops, dim=-1)

    def forward(self, x: Tensor, state: Tensor) -> Tensor:
        reset, update = self.gates(self.diffuse(x, state)).sigmoid().chunk(2, dim=-1)
        return update * state + (1 - update) * self.candidate(self.diffuse(x, reset * state)).tanh()


class PlainDCRNN(nn.Module):
    def __init__(self, fast: nn.Module, adjacency: Tensor) -> None:
        super().__init__()
        walks = [(a / a.sum(1, keepdim=True)).nan_to_num() for a in (adjacency, adjacency.T)]
        self.encoder = nn.ModuleList(PlainDiffusionCell(cell, walks) for cell in fast.encoder)
        self.decoder = nn.ModuleList(PlainDiffusionCell(cell, walks) for cell in fast.decoder)
        self.output, self.horizon = deepcopy(fast.output), fast.horizon

    def forward(self, x: Tensor, context: Context) -> Tensor:
        states = [x.new_zeros(len(x), x.shape[2], cell.size) for cell in self.encoder]
        for h in x.unbind(1):
            for layer, cell in enumerate(self.encoder):
                h = states[layer] = cell(h, states[layer])
        forecasts = [x.new_zeros(len(x), x.shape[2], self.output.out_features)]
        for _ in range(self.horizon):
            h = forecasts[-1]
            for layer, cell in enumerate(self.decoder):
                h = states[layer] = cell(h, states[layer])
            forecasts.append(self.output(h))
        return torch.stack(forecasts[1:], dim=1)


class PlainAdaptiveConvolution(nn.Module):
    """``(I·X, softmax(ReLU(E·Eᵀ))·X)·(E·W) + E·b``."""

    def __init__(self, for_input: Tensor, for_state: Tensor, bias: Tensor) -> None:
        super().__init__()
        pools = [pool.unflatten(1, (2, -1)) for pool in (for_input, for_state)]
        self.pool, self.bias = parameter(torch.cat(pools, dim=2)), parameter(bias[:, 0])

    def forward(self, x: Tensor, embeddings: Tensor) -> Tensor:
        graph = torch.softmax(torch.relu(embeddings @ embeddings.T), dim=1)
        supports = torch.stack([torch.eye(len(graph), dtype=x.dtype), graph])
        weights = torch.einsum("nd,dkio->nkio", embeddings, self.pool)
        hops = torch.einsum("knm,bmi->bnki", supports, x)
        return torch.einsum("bnki,nkio->bno", hops, weights) + embeddings @ self.bias


class PlainAGCRN(nn.Module):
    def __init__(self, fast: nn.Module, adjacency: Tensor) -> None:
        super().__init__()
        self.embeddings, self.output = parameter(fast.embeddings), deepcopy(fast.output)
        self.horizon, self.size = fast.horizon, fast.output.in_features
        self.cells = nn.ModuleList()
        for cell in fast.cells:
            inputs, biases = (x.split(2 * self.size, -1) for x in (cell.input, cell.bias))
            parts = zip(inputs, (cell.gates, cell.candidate), biases, strict=True)
            self.cells.append(nn.ModuleList(PlainAdaptiveConvolution(*part) for part in parts))

    def forward(self, x: Tensor, context: Context) -> Tensor:
        steps = x.unbind(1)
        for gates, candidate in self.cells:
            states = [x.new_zeros(len(x), x.shape[2], self.size)]
            for step in steps:
                state = states[-1]
                both = gates(torch.cat([step, state], -1), self.embeddings).sigmoid()
                reset, update = both.chunk(2, dim=-1)
                new = candidate(torch.cat([step, reset * state], -1), self.embeddings).tanh()
                states.append(update * state + (1 - update) * new)
            steps = states[1:]
        return self.output(steps[-1]).unflatten(-1, (self.horizon, -1)).transpose(1, 2)


class PlainGatedTemporal(nn.Module):
    def __init__(self, fast: nn.Module) -> None:
        super().__init__()
        weight = fast.linear.weight.unflatten(1, (fast.kernel_size, -1)).mT[..., None]
        self.weight, self.bias = parameter(weight.contiguous()), parameter(fast.linear.bias)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channel, time, node)
        p, q = functional.conv2d(x, self.weight, self.bias).chunk(2, dim=1)
        residual = functional.pad(x[:, :, -p.shape[2] :], (0, 0, 0, 0, 0, p.shape[1] - x.shape[1]))
        return (p + residual) * q.sigmoid()


class PlainSTGCN(nn.Module):
    def __init__(self, fast: nn.Module, adjacency: Tensor) -> None:
        super().__init__()
        both, identity = adjacency + adjacency.T, torch.eye(len(adjacency), dtype=adjacency.dtype)
        laplacian = identity - (both / torch.outer(both.sum(0), both.sum(0)).sqrt()).nan_to_num()
        self.scaled = 2 * laplacian / torch.linalg.eigvalsh(laplacian)[-1] - identity
        self.horizon, self.padding = fast.horizon, fast.padding
        self.blocks = nn.ModuleList(
            nn.ModuleList(
                [
                    PlainGatedTemporal(block.first),
                    linear(block.theta.flatten(0, 1).T, block.bias),
                    PlainGatedTemporal(block.second),
                    deepcopy(block.norm),
                ]
            )
            for block in fast.blocks
        )
        self.last, self.output = PlainGatedTemporal(fast.last), deepcopy(fast.output)

    def forward(self, x: Tensor, context: Context) -> Tensor:
        x = functional.pad(x.permute(0, 3, 1, 2), (0, 0, self.padding, 0))
        for first, theta, second, norm in self.blocks:
            t0 = first(x).permute(0, 2, 3, 1)
            t1 = torch.einsum("nm,btmc->btnc", self.scaled, t0)
            t2 = 2 * torch.einsum("nm,btmc->btnc", self.scaled, t1) - t0
            h = theta(torch.cat([t0, t1, t2], dim=-1)).relu().permute(0, 3, 1, 2)
            x = norm(second(h).permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        out = self.output(self.last(x)[:, :, 0].mT)
        return out.unflatten(-1, (self.horizon, -1)).transpose(1, 2)


class PlainSTAEformer(nn.Module):
    def __init__(self, fast: nn.Module, adjacency: Tensor) -> None:
        super().__init__()
        self.parts = deepcopy(fast)  # only its linear layers, norms and embeddings are called

    def layer(self, parts: nn.Module, x: Tensor) -> Tensor:
        attention, mlp = parts.attention, parts.feed_forward
        q, k, v = (
            torch.stack(projection(x).chunk(attention.n_heads, dim=-1))
            for projection in (attention.query, attention.key, attention.value)
        )
        heads = torch.softmax(q @ k.mT / q.shape[-1] ** 0.5, dim=-1) @ v
        attended = attention.output(torch.cat(heads.unbind(), dim=-1))
        x = parts.norms[0](x + functional.dropout(attended, parts.dropout.p, self.training))
        fed = mlp.output(torch.relu(mlp.hidden(x)))
        return parts.norms[1](x + functional.dropout(fed, parts.dropout.p, self.training))

    def forward(self, x: Tensor, context: Context) -> Tensor:
        parts, shape = self.parts, (*x.shape[:3], -1)
        calendar = context.calendar[:, : x.shape[1], None]
        times = [table(calendar[..., column]) for column, table in enumerate(parts.calendar)]
        h = torch.cat([e.expand(shape) for e in (parts.values(x), parts.adaptive, *times)], dim=-1)
        for layer in parts.temporal:
            h = self.layer(layer, h.transpose(1, 2)).transpose(1, 2)
        for layer in parts.spatial:
            h = self.layer(layer, h)
        out = parts.output(h.transpose(1, 2).flatten(2))
        return out.unflatten(-1, (parts.horizon, -1)).transpose(1, 2)
