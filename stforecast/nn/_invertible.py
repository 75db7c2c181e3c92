"""Residual maps ``x + g(x)`` whose branch is a contraction, and their inverses."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor, nn

from stforecast.nn._blocks import has_values

Branch = Callable[[Tensor], Tensor]
_TRAINING_TOLERANCE = 1e-3  # of the branch: far under the noise of a stochastic gradient


def bounded(weight: Tensor, limit: float, norm: str = "spectral") -> Tensor:
    """The matrix, shrunk if its norm is over ``limit``.

    It is applied in every forward pass, so no optimizer step can break the bound.
    """
    if norm == "spectral" and min(weight.shape) > 1:
        size = torch.linalg.matrix_norm(weight, 2)
    else:  # for a single row or column the two norms agree
        size = torch.linalg.vector_norm(weight)
    return weight * (limit / size.clamp(min=limit))


def iterations_between_checks(x: Tensor) -> int:
    """Asking a GPU whether it is done makes it wait. A window that is done stays as it is."""
    return 1 if x.device.type == "cpu" else 8


def _fixed_point(
    branch: Branch, z: Tensor, tolerance: float, max_iterations: int, order: float
) -> Tensor:
    """Solve ``x = z - branch(x)``. Each window stops by itself, so none depends on its batch.

    The branch contracts the norm of this order over the steps, each of which counts by its length.
    """
    x = z - branch(z)
    if not has_values(z):
        return x

    def size(v: Tensor) -> Tensor:
        lengths = torch.linalg.vector_norm(v, dim=(2, 3), keepdim=True)
        return torch.linalg.vector_norm(lengths, order, dim=1, keepdim=True)

    change = size(x - z)
    limit, moving = tolerance * change, change > 0
    between = iterations_between_checks(z)
    for done in range(1, max_iterations):
        if done % between == 0 and not moving.any():
            return x
        new = torch.where(moving, z - branch(x), x)
        change, before, x = size(new - x), change, new
        # A contraction shrinks every step. Once it does not, only rounding error is left.
        moving = (change > limit) & (change < before)
    if moving.any():
        warnings.warn(
            f"The inverse did not converge in {max_iterations} iterations. Raise "
            "max_iterations or lower bound.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return x


class _Implicit(torch.autograd.Function):
    """The identity, whose gradient passes through the solution of a fixed point."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, solve: Branch) -> Tensor:
        ctx.solve = solve
        return x.clone()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return ctx.solve(grad), None


class ContractiveResidual(nn.Module):
    """``x + g(x)``. A subclass makes ``g``, with a Lipschitz constant under 1, in ``branch``.

    ``orders`` are those of the norms over time that ``g`` and its transposed Jacobian contract.
    """

    orders = 2.0, 2.0
    unrolled: int | None = None  # a fixed number of iterations, for an export

    def __init__(self, max_iterations: int) -> None:
        super().__init__()
        self.max_iterations = max_iterations

    def branch(self, mask: Tensor | None, *given: Tensor) -> Branch:
        """``g`` for the present weights. It ignores the cells that are false in the mask."""
        raise NotImplementedError

    def linearized(self, mask: Tensor | None, x: Tensor, *given: Tensor) -> Branch:
        """Any map with the Jacobian of ``g`` at ``x``. A cheaper one speeds up the gradient."""
        return self.branch(mask, *given)

    def forward(self, x: Tensor, mask: Tensor | None = None, *given: Tensor) -> Tensor:
        return x + self.branch(mask, *given)(x)

    def inverse(self, z: Tensor, mask: Tensor | None = None, *given: Tensor) -> Tensor:
        """By iteration. The gradient is implicit, so memory does not grow with the iterations."""
        branch, (order, dual) = self.branch(mask, *given), self.orders
        if self.unrolled is not None:
            x = z
            for _ in range(self.unrolled):
                x = z - branch(x)
            return x
        tolerance = 4 * torch.finfo(z.dtype).eps
        if self.training and z.dtype != torch.float64:
            tolerance = max(tolerance, _TRAINING_TOLERANCE)
        with torch.no_grad():
            x = _fixed_point(branch, z, tolerance, self.max_iterations, order)
        if not torch.is_grad_enabled():
            return x
        probe = x.detach().requires_grad_()
        probed = self.linearized(mask, x, *given)(probe)

        def transposed(v: Tensor) -> Tensor:
            return torch.autograd.grad(probed, probe, v, retain_graph=True)[0]

        return _Implicit.apply(
            z - branch(x),
            lambda grad: _fixed_point(transposed, grad, tolerance, self.max_iterations, dual),
        )


def around_gaps(function: Callable[[Tensor, Tensor], Tensor], x: Tensor) -> Tensor:
    """Apply a map that mixes cells to values with NaN, which stay where they are."""
    mask = ~x.isnan()
    return function(x.where(mask, 0), mask).where(mask, torch.nan)
