import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from solvers.flows.timeline import MAX_GAIN, Timeline


def value(timeline, values, time, weigh=Timeline.window):
    positions, weights = weigh(timeline, time)
    return np.dot(weights, [values[timeline.snapshot(position)] for position in positions])


@pytest.mark.parametrize("looped", [False, True])
def test_no_spacing_lets_interpolation_magnify_the_snapshots_without_bound(looped):
    random = np.random.default_rng(0)
    for _ in range(30):
        times = np.cumsum(10 ** random.uniform(-4, 0, 7))
        timeline = Timeline(times, period=times[-1] + 0.2 if looped else None)
        for time in random.uniform(times[0], times[-1] + 3 * looped, 40):
            weights = timeline.window(time)[1]
            assert sum(weights) == pytest.approx(1) and np.abs(weights).sum() < 1.01 * MAX_GAIN


def test_a_jump_between_close_snapshots_stays_between_them():
    times, speeds = [0, 1, 2, 2.001, 3, 4, 5], [1, 1, 1, 1.2, 1.2, 1.2, 1.2]
    timeline = Timeline(times)
    for time in np.linspace(0, 5, 101):
        assert value(timeline, speeds, time) == pytest.approx(1 if time <= 2 else 1.2)
    assert timeline.lowered() == [(0, 1, 2), (1, 2, 2), (2.001, 3, 2)]
    assert timeline.needed(1.5, 2.5) == range(6)


def test_an_even_series_has_the_central_cubic_everywhere():
    times = 0.1 * np.arange(8)
    timeline = Timeline(times)
    assert not timeline.lowered()
    assert [timeline.window(time + 0.05)[0].start for time in times[:-1]] == [0, 0, 1, 2, 3, 4, 4]


@pytest.mark.parametrize("time", [0, 0.2, 0.5, 0.77, 1.5])
def test_slopes_give_the_derivative_of_the_interpolant(time):
    times = np.array([0, 0.3, 0.5, 1.1, 1.5])
    timeline = Timeline(times)
    knots = times[timeline.window(time)[0]]
    exact = BarycentricInterpolator(knots, np.exp(knots)).derivative(time)
    assert value(timeline, np.exp(times), time, Timeline.slopes) == pytest.approx(exact, rel=1e-12)
    assert Timeline([3.0]).slopes(time) == (range(1), [0])
