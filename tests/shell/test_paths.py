"""Sample paths, distributions and chances agree with the quantiles, and with the truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stforecast as st
from stforecast.intervals import _dependence, _joint

pytestmark = pytest.mark.filterwarnings("ignore:Nothing beats the naive")
FH = [1, 2, 3, 4]
LEVELS = [0.02, 0.1, 0.33, 0.45, 0.5, 0.58, 0.9, 0.97]


def hourly(values, columns=None):
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=len(values), freq="h"), columns)


def walks(n_rows=1500, n_nodes=6, shared=0.5):
    """Random walks whose changes have the variance 1, and this correlation."""
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(n_rows, 1)), rng.normal(size=(n_rows, n_nodes))
    return hourly(500 + (shared**0.5 * common + (1 - shared) ** 0.5 * own).cumsum(axis=0))


def conformal(y, fh=FH, **options):
    return st.ConformalForecaster(st.Naive(), 0.6, faults="ignore", **options).fit(y, fh=fh)


def auto(y, fh=FH, **options):
    return st.AutoForecaster(None, 0, verbose=False, faults="ignore", **options).fit(y, fh=fh)


def skewed():
    return hourly(np.random.default_rng(0).lognormal(3, 0.8, (2000, 4)))


def counts():
    return hourly(np.random.default_rng(0).poisson([0.03, 0.2, 0.6, 4], (1500, 4)))


def sunshine():
    rng = np.random.default_rng(0)
    sun = np.sin(2 * np.pi * (np.arange(1510) - 6) / 24).clip(0).round(6)[:, None]
    return hourly(1000 * sun * rng.uniform(0.3, 1, (1510, 1)) * rng.uniform(0.9, 1, (1510, 12)))


@pytest.mark.parametrize("data", [walks, skewed, counts, sunshine])
@pytest.mark.parametrize("fit", [conformal, auto])
def test_paths_distribution_and_chances_have_the_quantiles(fit, data):
    model, fh = fit(data()), [1, 4, 9]  # the last is past the horizon
    quantiles = model.predict_quantiles(fh, alpha=LEVELS)
    samples = model.predict_samples(fh, n_samples=4000, random_state=0)
    paths, distribution = samples.to_numpy().reshape(4000, 3, -1), model.predict_proba(fh)
    np.testing.assert_allclose(distribution.quantile(LEVELS), quantiles, atol=1e-9)
    for level in LEVELS:
        bound = quantiles.xs(level, axis=1, level=1)
        # With ties, the level lies between the shares below and up to its quantile.
        below, up_to = (paths < bound.to_numpy()).mean(0), (paths <= bound.to_numpy()).mean(0)
        assert (below < level + 0.035).all() and (up_to > level - 0.035).all()
        np.testing.assert_allclose(distribution.cdf(bound), up_to, atol=0.035)
        np.testing.assert_allclose(model.predict_exceedance(bound, fh), 1 - up_to, atol=0.035)
        under = model.predict_exceedance(bound, fh, below=True)
        np.testing.assert_allclose(under, below, atol=0.035)
    deviations = np.sqrt(model.predict_var(fh).to_numpy())
    assert (np.abs(distribution.mean().to_numpy() - paths.mean(0)) <= 0.1 * deviations + 1e-9).all()
    varies = (paths != np.median(paths, axis=0)).mean(0) > 0.1  # else a few paths decide
    np.testing.assert_allclose(deviations[varies], paths.std(0)[varies], rtol=0.25)


@pytest.mark.parametrize("shared", [0.0, 0.7])
@pytest.mark.parametrize("most_cells", [2**20, 1])  # all nodes' errors are kept, or a sample's
def test_paths_of_random_walks_have_their_correlations(shared, most_cells, monkeypatch):
    monkeypatch.setattr(_dependence, "_MOST_CELLS", most_cells)
    samples = conformal(walks(n_nodes=30, shared=shared)).predict_samples(
        range(1, 9), None, 2000, 0
    )
    paths = stats.zscore(samples.to_numpy().reshape(2000, 8, 30))
    assert paths[:, 3].mean(axis=1).var() == pytest.approx(shared + (1 - shared) / 30, rel=0.3)
    for early, late in (1, 4), (4, 8):  # within the horizon, and past it
        correlation = (paths[:, early - 1] * paths[:, late - 1]).mean()
        # From 64 past forecasts, it has a standard error of up to 0.09.
        assert correlation == pytest.approx((early / late) ** 0.5, abs=0.18)


def test_the_dependence_follows_a_change():
    y = walks(shared=0.0)
    later = walks(2400, shared=0.9)
    model = conformal(y).update((later - later.iloc[1499] + y.iloc[-1])[1500:])
    correlations = model.predict_samples([1], n_samples=2000, random_state=0).corr().to_numpy()
    assert correlations[np.triu_indices(6, 1)].mean() == pytest.approx(0.9, abs=0.1)


def test_skewed_readings_get_their_true_chances():
    y = skewed()
    model, limit = auto(y[:1500]), stats.lognorm(0.8, scale=np.exp(3)).ppf(0.95)
    by_step, at_any_time = [], []
    for start in range(1500, 2000, 50):  # the chances follow the recent spread, which varies
        by_step.append(model.predict_exceedance(limit))
        at_any_time.append(model.predict_exceedance(limit, any_time=True))
        model.update(y[start : start + 50])
    assert np.mean(by_step) == pytest.approx(0.05, abs=0.02)
    assert np.mean(at_any_time) == pytest.approx(1 - 0.95**4, abs=0.06)
    assert (model.predict_exceedance(0, below=True) == 0).all().all()


def test_rare_counts_get_whole_paths_and_their_true_chances():
    model = auto(counts())
    samples = model.predict_samples(random_state=0).iloc[:, :3]
    assert (samples == samples.round()).all().all()
    expected = stats.poisson([0.03, 0.2]).sf(0)
    np.testing.assert_allclose(model.predict_exceedance(0).mean()[:2], expected, rtol=0.5)
    distribution = model.predict_proba()
    np.testing.assert_allclose(distribution.pdf(0).iloc[:, :3], distribution.cdf(0).iloc[:, :3])


def test_a_rare_event_that_is_forecast_is_not_taken_as_certain():
    y = hourly(np.random.default_rng(0).poisson([0.002, 0.0, 0.05, 5, 5, 5], (1000, 6)))
    y.iloc[-1, :3] = 1
    model = conformal(y[:-1]).update(y[-1:])
    assert (model.predict().iloc[:, :3] == 1).all().all()
    assert model.predict_exceedance(0).iloc[:, :3].max().max() < 0.9


def test_nothing_is_expected_at_night():
    y = sunshine()
    model = auto(y[:1488], fh=range(1, 25))
    chances = model.predict_exceedance(0).mean(axis=1)
    assert chances[[time.hour in (0, 1, 2, 3, 22, 23) for time in chances.index]].max() < 0.15
    assert chances[chances.index.hour == 12].min() > 0.95


def test_a_chance_at_any_time_lies_between_the_largest_and_the_sum():
    model = conformal(walks())
    for above in 1, 3, 9:  # the last is passed by hardly any of the paths
        limits = model.predict().iloc[0] + above
        by_step = model.predict_exceedance(limits)
        at_any_time = model.predict_exceedance(limits, any_time=True)
        assert (by_step.max() <= at_any_time).all() and (at_any_time <= by_step.sum() + 1e-12).all()
        independent = 1 - (1 - by_step).prod()
        assert above > 3 or (at_any_time < independent).all()  # a walk that is high stays high


def test_paths_respect_bounds():
    y = walks().clip(480, 505)
    samples = conformal(y, bounds=(480, 505)).predict_samples(range(1, 200), random_state=0)
    assert (samples.min().min(), samples.max().max()) == (480, 505)


def test_the_scores_of_a_distribution_against_its_own_samples():
    distribution = conformal(walks()).predict_proba()
    values = distribution.mean() + 1
    first, second = (distribution.ppf(level).to_numpy() for level in (0.25, 0.75))
    levels = (np.arange(400) + 0.5) / 400
    spread = np.stack([distribution.ppf(level).to_numpy() for level in levels])
    from_values = np.abs(spread - values.to_numpy()).mean(0).sum(1)
    between_two = np.abs(spread[:, None] - spread).mean((0, 1)).sum(1)
    np.testing.assert_allclose(distribution.energy(values).energy, from_values, rtol=0.01)
    np.testing.assert_allclose(distribution.energy().energy, between_two, rtol=0.02)
    middle = np.linspace(first, second, 41)
    mass = np.mean([distribution.pdf(x).to_numpy() for x in middle], axis=0) * (second - first)
    np.testing.assert_allclose(mass, 0.5, atol=0.05)
    part = values.iloc[[2, 0], [3]]
    pd.testing.assert_frame_equal(
        distribution.cdf(part), distribution.cdf(values).iloc[[2, 0], [3]]
    )
    drawn = distribution.loc[part.index, part.columns].sample(5)
    assert distribution.cdf(drawn).index.equals(drawn.index) and drawn.shape == (10, 1)
    assert np.isfinite(distribution.log_pdf(values + 1e6)).all().all()


def in_layout(y, layout):
    both = pd.concat({"flow": y, "speed": 2 * y}, axis=1).swaplevel(axis=1)
    if layout == "panel":
        return both.stack(0, future_stack=True).swaplevel().sort_index()
    return {"series": y[0], "wide": y, "features": both.iloc[:, :-1]}[layout]


@pytest.mark.parametrize("layout", ["series", "wide", "features", "panel"])
def test_each_path_is_labelled_like_the_forecast(layout):
    y = walks(400, 3) + [0, 1000, 2000]  # noqa: RUF005
    model = conformal(in_layout(y, layout))
    forecast = pd.DataFrame(model.predict([2, 3]))
    samples = model.predict_samples([2, 3], n_samples=5, random_state=0)
    assert samples.index.names[0] == "sample" and len(samples) == 5 * len(forecast)
    pd.testing.assert_frame_equal(
        samples.loc[4], forecast, atol=50, check_names=False, check_freq=False
    )
    np.testing.assert_allclose(model.predict_exceedance(model.predict([2, 3])), 0.5, atol=0.11)
    assert len(model.predict_exceedance(0, any_time=True)) == forecast.size // 2


def test_limits_by_node_by_feature_and_by_both():
    model = conformal(in_layout(walks(400, 3), "features"))
    for threshold, expected in [
        ({"1": 700}, [np.nan, np.nan, 0, 1, np.nan]),
        ({"speed": 700, "flow": None}, [np.nan, 1, np.nan, 1, np.nan]),
        ({(2, "flow"): 0}, [np.nan, np.nan, np.nan, np.nan, 1]),
    ]:
        np.testing.assert_array_equal(model.predict_exceedance(threshold, any_time=True), expected)
    with pytest.raises(ValueError, match="'x', which are no nodes"):
        model.predict_exceedance({"x": 1})
    with pytest.raises(TypeError, match="must be a number"):
        model.predict_exceedance("high")
    with pytest.raises(ValueError, match="no rows for"):
        model.predict_exceedance(model.predict()[:2])


@pytest.mark.parametrize("batch_cells", [2**21, 50])
def test_a_seed_repeats_the_paths_after_saving_and_new_nodes_get_some(
    batch_cells, tmp_path, monkeypatch
):
    monkeypatch.setattr(_joint, "_BATCH_CELLS", batch_cells)
    y = walks()
    model = auto(y.iloc[:1200, :4]).update(y[1200:])
    st.save(model, tmp_path / "model.stf")
    samples = model.predict_samples(random_state=1)
    pd.testing.assert_frame_equal(
        st.load(tmp_path / "model.stf").predict_samples(random_state=1), samples
    )
    assert not samples.equals(model.predict_samples(random_state=2))
    assert samples.xs(samples.index[0][1], level="time").corr().loc[5, 0] > 0.2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_of_an_earlier_release_has_chances_and_says_how_to_get_paths():
    model = st.load(Path(__file__).parents[1] / "fixtures" / "format1_auto.stf")
    upper = model.predict_quantiles(alpha=0.9).droplevel(-1, axis=1)
    np.testing.assert_allclose(model.predict_exceedance(upper), 0.1)
    for method in model.predict_samples, model.predict_totals:
        with pytest.raises(ValueError, match="Fit it again"):
            method()
