"""NoRIN: a Johnson SU transform of each window, whose shape is searched and not trained."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
import torch
from scipy.stats import norm
from torch import Tensor, nn

from stforecast.common import Field, check_choice, check_count, check_positive, ensure
from stforecast.nn import NormalizerLayer, Spec, State, masked_median
from stforecast.normalizers._base import BaseNormalizer
from stforecast.training import minimize

_DELTA, _GAMMA = (0.8, 5.0), (-1.0, 1.0)
_U = 0.524  # the spacing of the quantiles that Slifker and Shapiro recommend
_QUARTILE = float(norm.ppf(0.75))  # the median absolute deviation of a standard normal variable
_LINEAR_FROM = 8.0  # sinh continues along its tangent here, so that it cannot overflow
_MOST_VALUES = 2**22


def warm_start(values: np.ndarray) -> tuple[float, float]:
    """δ and γ from four quantiles, within the search range.

    Where no SU distribution has them, the limit is taken: the largest δ for light tails, the
    largest skew for one heavy tail, and the smallest δ where the middle quantiles are tied.
    """
    values = values[~np.isnan(values)]
    if values.size == 0:
        return _DELTA[1], 0.0
    a, b, c, d = np.quantile(values, norm.cdf(_U * np.array([-3, -1, 1, 3])))
    if c == b:
        return _DELTA[1 if d == a else 0], 0.0
    m, n = (d - c) / (c - b), (b - a) / (c - b)
    if m + n <= 2:
        return _DELTA[1], 0.0
    delta = 2 * _U / math.acosh((m + n) / 2)
    gamma = np.sign(n - m)
    if m * n > 1:
        gamma = delta * math.asinh((n - m) / (2 * math.sqrt(m * n - 1)))
    return float(np.clip(delta, *_DELTA)), float(np.clip(gamma, *_GAMMA))


class NoRINLayer(NormalizerLayer):
    delta: Tensor
    gamma: Tensor

    def __init__(
        self,
        spec: Spec,
        delta: np.ndarray,
        gamma: np.ndarray,
        learn_shape: bool,
        min_scale: float,
        form: str,
    ) -> None:
        super().__init__(spec)
        check_choice("form", form, ("johnson", "mad"))
        check_positive("min_scale", min_scale)
        shapes = {np.shape(delta), np.shape(gamma)} - {(), (spec.n_nodes, spec.n_features)}
        ensure(not shapes, "NoRIN's shape does not fit the nodes")
        self.min_scale, self.form = min_scale, form
        self.node_parameters = None if np.ndim(delta) else ()
        for name, value in ("delta", delta), ("gamma", gamma):
            tensor = torch.tensor(value, dtype=self.unit.dtype)
            if learn_shape:
                self.register_parameter(name, nn.Parameter(tensor))
            else:
                self.register_buffer(name, tensor)

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        center = masked_median(past, mask, 1)
        spread = masked_median((past - center).abs(), mask, 1)
        scale = torch.maximum(spread, self.min_scale * self.unit)
        if self.form == "johnson":  # the λ of a symmetric Johnson variable with this deviation
            scale = scale / (_QUARTILE / self._delta).sinh()
        state = {"center": center, "scale": scale}
        return self.encode_future(past, state), state

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        u = (y - state["center"]) / state["scale"]
        inner = u.clamp(-math.sinh(_LINEAR_FROM), math.sinh(_LINEAR_FROM))
        return self.gamma + self._delta * (inner.asinh() + (u - inner) / math.cosh(_LINEAR_FROM))

    def decode(self, z: Tensor, state: State) -> Tensor:
        v = (z - self.gamma) / self._delta
        inner = v.clamp(-_LINEAR_FROM, _LINEAR_FROM)
        u = inner.sinh() + (v - inner) * math.cosh(_LINEAR_FROM)
        return state["center"] + state["scale"] * u

    @property
    def _delta(self) -> Tensor:
        return self.delta.clamp(min=0.1)  # a gradient may drive it towards zero


@dataclass(kw_only=True, eq=False, repr=False)
class NoRIN(BaseNormalizer):
    """Removes each window's median and spread, and compresses its tails: ``γ + δ·asinh(·)``.

    The shape starts from a closed-form fit of a Johnson SU distribution. Optuna may then refine it
    against the validation error of the whole pipeline. See ``BaseNormalizer`` for the shared
    parameters.

    Parameters
    ----------
    n_trials : int
        The fits of the search, or 0 for the warm start alone; the paper takes a few dozen. The
        first is the warm start and the second the most linear shape. They share the forecaster's
        ``max_time`` with the final fit.
    per_channel : bool
        One shape for each node and feature, in place of one for all.
    form : {"johnson", "mad"}
        The scale λ: that of a Johnson variable with the window's median absolute deviation, which
        makes the map a z-score as δ grows; or that deviation itself, which has no such limit.
    sampler : {"gp", "tpe"}
        Optuna's sampler. The paper's is the Gaussian process.
    storage : str or Path, optional
        An SQLite file or a database URL. A search of the same pipeline on the same data resumes.
    learn_shape : bool
        Train the shape by gradient, which the paper shows to degenerate.
    min_scale : float
        The floor of a window's median absolute deviation, as a share of the node's deviation in
        the training data. Sparse counts often have none.
    n_jobs : int, optional
        Trials at a time, through joblib and whichever backend it is set to.
    verbose : bool
        Show the search's progress.

    Attributes
    ----------
    delta_, gamma_ : array
        The shape: one number each, or ``(node, feature)``. With ``learn_shape`` they are its start,
        and ``layer_.delta`` and ``layer_.gamma`` its end.
    study_ : optuna.Study or None
        The search.

    Examples
    --------
    >>> from scipy.stats import johnsonsu
    >>> from stforecast import NoRIN
    >>> y = johnsonsu(a=-0.5, b=1.5).rvs((100_000, 1), random_state=0)
    >>> norin = NoRIN().fit(y)
    >>> norin.gamma_.round(1).item(), norin.delta_.round(1).item()
    (-0.5, 1.5)
    """

    n_trials: int = 0
    per_channel: bool = False
    form: str = "johnson"
    sampler: str = "gp"
    storage: Any = None
    learn_shape: bool = False
    min_scale: float = 0.05
    n_jobs: int | None = None
    verbose: bool = True

    _saved = (
        Field("delta", attribute="delta_"),
        Field("gamma", attribute="gamma_"),
        Field("study", optuna.Study, attribute="study_", optional=True),
    )

    @property
    def _n_trials(self) -> int:
        return self.n_trials

    def _prepare(self, spec: Spec, series: np.ndarray) -> None:
        check_count("n_trials", self.n_trials, 0)
        check_choice("sampler", self.sampler, ("tpe", "gp"))
        count = min(len(series), max(_MOST_VALUES // series[0].size, 500))
        sample = series[np.linspace(0, len(series) - 1, count).astype(int)].astype(np.float64)
        shapes = np.array([warm_start(channel) for channel in sample.reshape(count, -1).T])
        shapes = shapes.T.reshape(2, *series.shape[1:])
        if not self.per_channel:
            shapes = np.median(shapes, axis=(1, 2))
        self.delta_, self.gamma_ = np.array(shapes[0]), np.array(shapes[1])
        self.study_: Any = None

    def _search(self, objective: Callable[[], float], key: str) -> None:
        shapes = {"delta": (self.delta_, _DELTA), "gamma": (self.gamma_, _GAMMA)}
        slots = {
            name + "".join(f"_{i}" for i in index): (array, index, bounds)
            for name, (array, bounds) in shapes.items()
            for index in np.ndindex(array.shape)
        }

        def assign(values: dict[str, float]) -> None:
            for name, (array, index, _) in slots.items():
                array[index] = values[name]

        def evaluate(values: dict[str, float]) -> float:
            assign(values)
            return objective()

        starts = [{name: float(array[index]) for name, (array, index, _) in slots.items()}]
        linear = {name: _DELTA[1] if name.startswith("delta") else 0.0 for name in slots}
        if self.form == "johnson" and linear not in starts:
            starts.append(linear)
        self.study_ = minimize(
            evaluate,
            starts=starts,
            bounds={name: bounds for name, (_, _, bounds) in slots.items()},
            n_trials=self.n_trials,
            sampler=self.sampler,
            storage=self.storage,
            key=key,
            n_jobs=self.n_jobs,
            progress="NoRIN search" if self.verbose else None,
        )
        assign(self.study_.best_params)

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        options = self.learn_shape, self.min_scale, self.form
        return NoRINLayer(spec, self.delta_, self.gamma_, *options)
