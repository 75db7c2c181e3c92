"""The copula's paths are standard normal, and have the correlations of the past errors."""

import numpy as np
import pytest

from stforecast.intervals import _copula
from stforecast.intervals._copula import Copula, moved_dependence
from stforecast.intervals._dependence import N_BLOCKS, Dependence, nodes_to_keep


def errors_with(n_blocks, n_nodes, horizon=4, shared=0.5, memory=0.8, seed=0):
    """``(block, step, node, 1)``, correlated by ``shared`` over nodes and ``memory`` over steps."""
    rng = np.random.default_rng(seed)
    common, own = (
        rng.normal(size=(n_blocks, horizon, 1)),
        rng.normal(size=(n_blocks, horizon, n_nodes)),
    )
    errors = shared**0.5 * common + (1 - shared) ** 0.5 * own
    for step in range(1, horizon):
        errors[:, step] = memory * errors[:, step - 1] + (1 - memory**2) ** 0.5 * errors[:, step]
    return errors[..., None]


@pytest.fixture(autouse=True)
def many_slots(monkeypatch):
    """Some tests take more blocks than a model keeps, so that chance plays no part."""
    monkeypatch.setattr(_copula, "N_BLOCKS", 3000)


def drawn(errors, n_nodes=None, n_paths=10_000):
    dependence = Dependence(errors, np.arange(errors.shape[2]), np.arange(len(errors)))
    return paths_of(dependence, n_nodes or errors.shape[2], n_paths)


def paths_of(dependence, n_nodes, n_paths, own_seed=2):
    copula = Copula(dependence, np.ones((n_nodes, 1)), slice(None))
    return copula.draw(n_paths, np.random.default_rng(1), np.random.default_rng(own_seed))[..., 0]


def test_many_blocks_give_their_sample_correlation():
    rng = np.random.default_rng(0)
    errors = 0.3 * rng.normal(size=(3000, 6)) @ rng.normal(size=(6, 6))
    paths = drawn(errors.reshape(-1, 2, 3, 1))
    found = np.corrcoef(paths.reshape(-1, 6), rowvar=False)
    np.testing.assert_allclose(found, np.corrcoef(errors, rowvar=False), atol=0.03)


@pytest.mark.parametrize("n_blocks", [1, 3, 64])
@pytest.mark.parametrize("missing", [0.0, 0.6, 1.0])
def test_each_value_is_standard_normal_whatever_is_known(n_blocks, missing):
    errors = errors_with(n_blocks, n_nodes=5)
    errors[np.random.default_rng(0).random(errors.shape) < missing] = np.nan
    errors[:, :, 0] = 0  # a series that never errs
    paths = drawn(errors, n_nodes=7)
    np.testing.assert_allclose(paths.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(paths.std(axis=0), 1, atol=0.03)


@pytest.mark.parametrize(("missing", "n_nodes"), [(0.0, 20), (0.5, 20), (0.0, 60)])
def test_gaps_and_unknown_nodes_keep_the_dependence(missing, n_nodes):
    errors = errors_with(1000, n_nodes=20)
    errors[np.random.default_rng(0).random(errors.shape) < missing] = np.nan
    paths = drawn(errors, n_nodes, n_paths=5000)
    assert paths.mean(axis=2).var() == pytest.approx(0.5 + 0.5 / n_nodes, rel=0.1)
    over_steps = 0.8 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    # A filled gap is independent of the known errors beside it, which costs some correlation.
    tolerance = 0.15 if missing else 0.05
    assert paths.mean(axis=1).var() == pytest.approx(over_steps.mean(), rel=tolerance)


def test_one_block_does_not_tie_independent_nodes_together():
    paths = drawn(errors_with(1, n_nodes=100, shared=0.0), n_paths=2000)[:, 0]
    correlations = np.corrcoef(paths, rowvar=False)[np.triu_indices(100, 1)]
    assert np.abs(correlations).mean() < 0.1


def test_new_blocks_replace_the_oldest():
    dependence = Dependence.of(np.zeros((N_BLOCKS - 1, 1, 1, 1)), np.arange(1))
    for number, value in enumerate([1.0, np.nan, 2.0, 1e9], start=1):
        dependence = dependence.with_block(np.full((1, 1, 1), value), number)
    assert dependence.errors.ravel().tolist() == [0] * (N_BLOCKS - 3) + [1, 2, 1000]
    assert sorted(dependence.slots) == list(range(N_BLOCKS))


def test_the_kept_errors_do_not_grow_with_the_nodes():
    assert nodes_to_keep(24, 682, 1).tolist() == list(range(682))
    assert len(nodes_to_keep(24, 683, 1)) == len(nodes_to_keep(24, 10**6, 1)) == 682


@pytest.mark.parametrize(("shift", "expected"), [(0.0, 0.0), (0.03, 0.0), (-1.0, -1.0)])
def test_only_a_clear_bias_is_believed(shift, expected):
    errors = errors_with(64, n_nodes=10)
    dependence = Dependence.of(errors - errors.mean() + shift, np.arange(10))
    assert dependence.bias(np.ones((10, 1))) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_the_paths_of_two_parts_go_together_as_their_nodes_do(shared):
    sample = Dependence(errors_with(500, 20, shared=shared), np.arange(20), np.arange(500))
    means = []
    for part, known in enumerate([np.arange(10), np.arange(0)]):
        places = np.append(known, np.full(40 - len(known), -1))
        moved = moved_dependence(sample, places, np.ones((20, 1)), seed=part)
        means.append(paths_of(moved, 40, n_paths=3000, own_seed=part).mean(axis=2))
    assert np.mean(means[0] * means[1]) == pytest.approx(shared, abs=0.06)
