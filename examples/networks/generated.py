"""Generated sensor networks, each with one trait that might break a forecaster."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from examples.networks.data import SensorNetwork

Rng = np.random.Generator
KINDS: dict[str, Callable[[Rng], SensorNetwork]] = {}
DAY, WEEK = 24, 168
N_HOURS, N_NODES = 8 * WEEK, 8
HOURS = np.arange(N_HOURS)[:, None]
TEST = int(0.75 * N_HOURS)  # the first row that the model is not fitted on


def kind(make: Callable[[Rng], SensorNetwork]) -> Callable[[Rng], SensorNetwork]:
    KINDS[make.__name__] = make
    return make


def network(values: np.ndarray, horizon: int = DAY, step: str = "h") -> SensorNetwork:
    times = pd.date_range("2021-01-04", periods=len(values), freq=step)
    return SensorNetwork(pd.DataFrame(values.astype(float), times), horizon)


def profile(rng: Rng, n_nodes: int = N_NODES) -> np.ndarray:
    """``(hour, node)``: a daily wave around 100 that is lower at weekends."""
    wave = 1 + 0.6 * np.sin(2 * np.pi * (HOURS / DAY + rng.uniform(0, 0.3, n_nodes)))
    weekend = np.where(HOURS % WEEK >= 5 * DAY, 0.7, 1.0)
    return 100 * rng.lognormal(0, 0.4, n_nodes) * wave * weekend


def traffic(rng: Rng, n_nodes: int = N_NODES) -> np.ndarray:
    """The profile with noise of 8%."""
    mean = profile(rng, n_nodes)
    return mean * rng.normal(1, 0.08, mean.shape)


def autoregressive(rng: Rng, shape: tuple[int, int], memory: float) -> np.ndarray:
    values = rng.normal(size=shape)
    for row in range(1, len(values)):
        values[row] += memory * values[row - 1]
    return values


@kind
def most_sensors_die_late(rng: Rng) -> SensorNetwork:
    values = traffic(rng)
    values[TEST + 50 :, :5] = 0
    return network(values)


@kind
def sensors_wake_up(rng: Rng) -> SensorNetwork:
    values = traffic(rng)
    values[: TEST + 20, :4] = 0
    return network(values)


@kind
def sensors_start_late(rng: Rng) -> SensorNetwork:
    starts = np.linspace(0, TEST + 100, N_NODES)
    return network(np.where(starts <= HOURS, traffic(rng), np.nan))


@kind
def sensors_switch_on_and_off(rng: Rng) -> SensorNetwork:
    is_on = (rng.random((N_HOURS, N_NODES)) < 1 / 150).cumsum(0) % 2 == 0
    return network(traffic(rng) * is_on)


@kind
def sizes_a_million_apart(rng: Rng) -> SensorNetwork:
    return network(traffic(rng) * np.logspace(-3, 3, N_NODES))


@kind
def one_giant_random_walk(rng: Rng) -> SensorNetwork:
    values = traffic(rng)
    values[:, 0] = 1e4 * rng.normal(size=N_HOURS).cumsum()
    return network(values)


@kind
def units_change(rng: Rng) -> SensorNetwork:
    values = traffic(rng)
    values[TEST + 40 :, :2] *= 1000
    return network(values)


@kind
def everything_collapses(rng: Rng) -> SensorNetwork:
    return network(traffic(rng) * np.where(HOURS > TEST + 40, 0.1, 1))


@kind
def jump_just_before_the_fit_ends(rng: Rng) -> SensorNetwork:
    values = traffic(rng)
    values[TEST - 60 :, :3] += 800
    return network(values)


@kind
def daily_shape_turns_round(rng: Rng) -> SensorNetwork:
    values = traffic(rng)
    values[TEST + 30 :] = np.roll(values, DAY // 2, axis=0)[TEST + 30 :]
    return network(values)


@kind
def rare_events(rng: Rng) -> SensorNetwork:
    return network(rng.poisson(profile(rng, 40) / 1500))


@kind
def busy_beside_sparse(rng: Rng) -> SensorNetwork:
    rates = profile(rng, 40) * np.where(np.arange(40) < 4, 1, 0.002)
    return network(rng.poisson(rates))


@kind
def rain(rng: Rng) -> SensorNetwork:
    front = autoregressive(rng, (N_HOURS, 1), 0.9) + rng.normal(size=(N_HOURS, N_NODES))
    return network((front - 3).clip(0) ** 2, horizon=6)


@kind
def heavy_tails(rng: Rng) -> SensorNetwork:
    return network(profile(rng) + 5 * rng.standard_t(1.3, (N_HOURS, N_NODES)))


@kind
def white_noise(rng: Rng) -> SensorNetwork:
    return network(rng.normal(size=(N_HOURS, N_NODES)))


@kind
def random_walks(rng: Rng) -> SensorNetwork:
    return network(100 + rng.normal(size=(730, N_NODES)).cumsum(0), horizon=30, step="D")


@kind
def walks_that_move_together(rng: Rng) -> SensorNetwork:
    changes = rng.normal(size=(730, 1)) + 0.3 * rng.normal(size=(730, N_NODES))
    return network(100 + changes.cumsum(0), horizon=14, step="D")


@kind
def wandering_slopes(rng: Rng) -> SensorNetwork:
    slopes = 0.05 * autoregressive(rng, (730, N_NODES), 0.98)
    return network(slopes.cumsum(0) + rng.normal(0, 0.3, slopes.shape), horizon=14, step="D")


@kind
def exponential_growth(rng: Rng) -> SensorNetwork:
    return network(traffic(rng) * np.exp(HOURS / 250))


@kind
def meters_that_roll_over(rng: Rng) -> SensorNetwork:
    return network(rng.poisson(profile(rng) / 10).cumsum(0) % 4000)


@kind
def totals_reset_each_midnight(rng: Rng) -> SensorNetwork:
    by_day = rng.poisson(profile(rng) / 10).reshape(-1, DAY, N_NODES)
    return network(by_day.cumsum(1).reshape(N_HOURS, N_NODES))


@kind
def tanks_that_are_refilled(rng: Rng) -> SensorNetwork:
    used = rng.uniform(0.5, 1.5, (N_HOURS, N_NODES)).cumsum(0) * rng.uniform(0.7, 2, N_NODES)
    return network(100 - used % 100, horizon=12)


@kind
def set_points(rng: Rng) -> SensorNetwork:
    changes = rng.integers(-3, 4, (N_HOURS, N_NODES)) * (rng.random((N_HOURS, N_NODES)) < 0.01)
    return network(20 + changes.cumsum(0))


@kind
def on_or_off(rng: Rng) -> SensorNetwork:
    mean = profile(rng)
    return network(mean * rng.normal(1, 0.15, mean.shape) > mean.mean(0))


@kind
def exact_timetable(rng: Rng) -> SensorNetwork:
    values = profile(rng).round()
    values[:, 0] += rng.normal(0, 1, N_HOURS)  # or the rule's error, the unit, would be zero
    return network(values)


@kind
def saturating(rng: Rng) -> SensorNetwork:
    return network(traffic(rng).clip(60, 110))


@kind
def tides(rng: Rng) -> SensorNetwork:
    phases = rng.uniform(0, 6, (2, N_NODES))
    moon, sun = (np.sin(2 * np.pi * HOURS / p + phases[k]) for k, p in enumerate((12.42, 12)))
    return network(2 * moon + 0.7 * sun + rng.normal(0, 0.1, moon.shape))


@kind
def a_cycle_for_each_node(rng: Rng) -> SensorNetwork:
    waves = np.sin(2 * np.pi * HOURS / np.array([5, 7, 11, 17, 24, 24, 36, 168]))
    return network(10 * waves + rng.normal(size=waves.shape))


@kind
def one_seasonal_among_many_without(rng: Rng) -> SensorNetwork:
    return network(np.hstack([10 * traffic(rng, 2), rng.normal(size=(N_HOURS, 38))]))


@kind
def weekly_pulse(rng: Rng) -> SensorNetwork:
    pulse = 300 * (rng.integers(0, WEEK, N_NODES) == HOURS % WEEK)
    return network(10 + pulse + rng.normal(size=pulse.shape))


@kind
def mostly_missing(rng: Rng) -> SensorNetwork:
    return network(np.where(rng.random((N_HOURS, N_NODES)) < 0.7, np.nan, traffic(rng)))


@kind
def slow_and_rounded(rng: Rng) -> SensorNetwork:
    return network((0.15 * autoregressive(rng, (N_HOURS, N_NODES), 0.999)).round() + 20)


@kind
def two_weeks_of_data(rng: Rng) -> SensorNetwork:
    return network(traffic(rng)[: 2 * WEEK])


@kind
def six_years_of_months(rng: Rng) -> SensorNetwork:
    months = np.arange(72)[:, None]
    mean = (100 + months) * (1 + 0.3 * np.sin(2 * np.pi * months / 12))
    return network(mean * rng.normal(1, 0.05, (72, N_NODES)), horizon=6, step="MS")


@kind
def an_odd_year_before_the_test(rng: Rng) -> SensorNetwork:
    days = np.arange(1460)[:, None]
    mean = 200 + 40 * np.sin(2 * np.pi * days / 365.25) + 20 * (days % 7 < 5)
    dip = np.where((days > 850) & (days < 950), 0.3, 1)
    return network(dip * mean + rng.normal(0, 5, (1460, 4)), horizon=28, step="D")
