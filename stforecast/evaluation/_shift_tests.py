"""Tests for a change between two spans, on statistics of whole cycles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

KINDS = ("level", "spread", "shape", "season", "correlation")
LEAST_BLOCKS = 4
_ENOUGH_BLOCKS, _HARMONICS = 24, 2


class Span(NamedTuple):
    blocks: np.ndarray  # (block, step, series)
    phases: np.ndarray  # (block,): the place of each in the long cycle

    @classmethod
    def cut(cls, values: np.ndarray, start: int, length: int, n_phases: int) -> "Span":
        """Whole blocks of ``(time, series)``, aligned on the grid."""
        skip = -start % length
        count = max(len(values) - skip, 0) // length
        blocks = values[skip : skip + count * length].reshape(count, length, values.shape[1])
        usable = np.isfinite(blocks).mean(axis=1, keepdims=True) >= 0.5
        phases = ((start + skip) // length + np.arange(count)) % n_phases
        return cls(np.where(usable, blocks, np.nan), phases)


def find_changes(
    before: Span, after: Span, seasonal: bool, neighbours: sparse.csr_array
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each kind, each series' effect and unadjusted p-value; NaN where it cannot be tested."""
    center, scale = np.nanmean(before.blocks, (0, 1)), np.nanstd(before.blocks, (0, 1))
    scale = np.where(scale > 1e-12 * np.abs(center), scale, np.nanstd(after.blocks, (0, 1)))
    scale = np.where(scale > 1e-12 * np.abs(center), scale, 1)
    first, second = (
        _statistics((span.blocks - center) / scale, seasonal, neighbours)
        for span in (before, after)
    )
    found = {}
    for (kind, a), (_, b) in zip(first, second, strict=True):
        tests = [_welch(x, z, before.phases, after.phases) for x, z in zip(a, b, strict=True)]
        effects, p_values = np.array(tests).swapaxes(0, 1)
        effect = effects[0] if len(tests) == 1 else np.linalg.norm(effects, axis=0)
        found[kind] = effect, np.minimum(np.fmin.reduce(p_values) * len(tests), 1)
    return found


def _statistics(
    x: np.ndarray, seasonal: bool, neighbours: sparse.csr_array
) -> Iterator[tuple[str, list[np.ndarray]]]:
    """For each kind, one or more statistics ``(block, series)``."""

    def mean(v: np.ndarray) -> np.ndarray:
        return np.nanmean(v, axis=1, keepdims=True)

    def standardized(v: np.ndarray) -> np.ndarray:
        return v / (np.sqrt(mean(v**2)) + 1e-9)

    swings = x - mean(x)
    yield "level", [mean(x)[:, 0]]
    yield "spread", [np.log(np.sqrt(mean(swings**2)) + 1e-3)[:, 0]]
    noise = swings
    if seasonal:
        turns = np.arange(x.shape[1])[:, None] * 2 * np.pi / x.shape[1]
        waves = [f(k * turns) for k in range(1, _HARMONICS + 1) for f in (np.sin, np.cos)]
        yield "season", [2**0.5 * mean(standardized(swings) * wave)[:, 0] for wave in waves]
        profile = standardized(np.nanmean(swings, axis=0, keepdims=True))
        noise = swings - profile * mean(swings * profile)
    # Steps of the noise are nearly independent, so a block says more about them than about levels.
    steps = standardized(np.diff(noise, axis=1))
    yield "shape", [mean(standardized(noise) ** 3)[:, 0], mean(np.abs(steps))[:, 0]]
    others = (np.nan_to_num(steps).reshape(-1, x.shape[2]) @ neighbours.T).reshape(steps.shape)
    correlation = np.arctanh(mean(steps * standardized(others)).clip(-0.999, 0.999))[:, 0]
    yield "correlation", [np.where(neighbours.sum(1) > 0, correlation, np.nan)]


def _welch(
    a: np.ndarray, b: np.ndarray, phases_a: np.ndarray, phases_b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The change in the mean of ``(block, series)``, and its p-value.

    Each phase has its own mean, and the second span a slope, or a gradual change would pass for
    noise. The lag-one autocorrelation of the residuals, corrected for its bias, shrinks the number
    of blocks that count.
    """
    values, phases = np.concatenate([a, b]), np.concatenate([phases_a, phases_b])
    is_after = np.where(np.isnan(values), np.nan, (np.arange(len(values)) >= len(a))[:, None])
    ramp = is_after * np.arange(len(values))[:, None]
    ramp[len(a) :] -= np.nanmean(ramp[len(a) :], axis=0)
    ramp *= np.isfinite(a).sum(0) >= _ENOUGH_BLOCKS  # else the second span must tell of the noise
    n_terms = len(np.unique(phases)) + 1 + (np.nansum(ramp**2, axis=0) > 0)
    for phase in np.unique(phases):
        for v in values, is_after, ramp:
            v[phases == phase] -= np.nanmean(v[phases == phase], axis=0)
    for v in values, is_after:
        v -= ramp * np.nansum(v * ramp, axis=0) / (np.nansum(ramp**2, axis=0) + 1e-300)
    information = np.nansum(is_after**2, axis=0)
    effect = np.nansum(values * is_after, axis=0) / information
    residuals = np.split(values - effect * is_after, [len(a)])
    counts = np.array([np.isfinite(r).sum(0) for r in residuals])
    total = counts.sum(0)
    free = counts * (total - n_terms) / total
    squares = np.array([np.nansum(r**2, axis=0) for r in residuals])
    # A gradual change would pass for autocorrelation, so a long first span speaks for both.
    used = np.array([counts[0] > 0, counts[0] < _ENOUGH_BLOCKS])
    products = np.array([np.nansum(r[1:] * r[:-1], axis=0) for r in residuals])
    rho = products.sum(0, where=used) / (squares.sum(0, where=used) + 1e-300)
    rho = np.clip(rho + 2 * (1 + 3 * rho) / counts.sum(0, where=used), 0, 0.99)
    inflation = (1 + rho) / (1 - rho)
    # A short span may look calm by chance, so none counts as calmer than both together.
    variances = np.maximum(squares / free, squares.sum(0) / free.sum(0)) / counts
    shares = variances / variances.sum(0)
    error = np.sqrt(variances.sum(0) * inflation * counts.prod(0) / total / information)
    degrees = np.maximum(1 / (shares**2 / free).sum(0) * (1 - rho**2) / (1 + rho**2), 1)
    p_value = 2 * stats.t.sf(np.abs(effect) / (error + 1e-9), np.nan_to_num(degrees, nan=1))
    return effect, np.where(counts.min(0) >= LEAST_BLOCKS, p_value, np.nan)
