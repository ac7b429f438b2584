"""The physics cases of docs/validation.md. With -s, each prints the figures that stand there."""

import numpy as np
import pytest
from scipy.special import wofz

from particles.physics.history import modes
from tests.cases import listed
from tests.support import ROOT, slow

CONFIGS = ROOT / "configs"


def at(result, time):
    return result.frame(int(abs(result.times - time).argmin()))


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


@pytest.mark.parametrize("gamma", [0.002, 0.07, 1.5, 2.9])
def test_the_modes_answer_as_the_exact_history_kernel_does(gamma):
    time = np.logspace(-3, 7, 100)
    a, b = np.roots([1, -gamma, 1]).astype(complex)
    scaled = {c: wofz(1j * c * np.sqrt(time)) for c in (a, b)}
    to_impulse = (a * scaled[a] - b * scaled[b]) / (a - b)
    to_steady_force = 1 + (b * scaled[a] - a * scaled[b]) / (a - b)
    rates, weights = map(np.array, modes(gamma))
    assert rates.min() > 0 and weights.sum() == pytest.approx(1, abs=1e-14)
    assert abs(np.exp(-np.outer(time, rates)) @ weights - to_impulse.real).max() < 5e-6
    assert abs(-np.expm1(-np.outer(time, rates)) @ (weights / rates) - to_steady_force.real).max() < 3e-5


ROTATION = {
    1: [[0.56692006, 0.86259181], [0.59091648, 0.87373357]],
    10: [[-1.35370001, -0.41631471], [-1.82646856, -0.23466010]],
}


@pytest.mark.parametrize("scheme", ["etd2", slow("ab2")])
def test_a_grain_in_rotation_converges_at_second_order(simulate, scheme):
    errors = []
    for dt in (0.04, 0.02, 0.01):
        result = simulate(CONFIGS / "rotation-history.yaml", f"time.dt={dt}", f"time.scheme={scheme}")
        errors.append(np.linalg.norm(result.frame(-1).x - ROTATION[10], axis=1))
    print(f"errors {errors[-1]}, orders {orders(errors)}")
    assert abs(orders(errors) - 2).max() < 0.1


@pytest.mark.slow
def test_a_grain_in_rotation_reaches_the_reference(simulate, backend):
    result = simulate(CONFIGS / "rotation-history.yaml", "time.dt=0.002", backend=backend)
    errors = np.array([abs(at(result, time).x - exact).max(axis=1) for time, exact in ROTATION.items()])
    print(f"with history {errors[:, 0]}, without {errors[:, 1]}")
    assert errors[:, 0].max() < 1e-6 and errors[:, 1].max() < 1e-7


@pytest.mark.slow
def test_the_history_force_holds_over_a_hundred_time_units(simulate):
    result = simulate(CONFIGS / "rotation-history.yaml", "time.end=100", "time.dt=0.004", "output.every=100")
    errors = np.linalg.norm(result.frame(-1).x, axis=1) / [31.133536, 475.968251] - 1
    print(f"relative errors of the radius {errors}")
    assert abs(errors).max() < 5e-6


@pytest.mark.parametrize(
    ("end", "speed"), [(0.001, 2.2946244e-3), (0.005, 4.8735829e-3), (0.1, 7.44282e-3), (1, 7.9442918e-3)]
)
def test_settling_with_history_is_right_for_any_step(simulate, end, speed):
    for steps in (1, 7):
        result = simulate(
            CONFIGS / "sediment.yaml", f"time.end={end}", f"time.dt={end / steps}", "output.every=9"
        )
        print(f"relative error {-result.frame(-1).v[0, 1] / speed - 1:.1e}")
        assert -result.frame(-1).v[0, 1] == pytest.approx(speed, rel=2e-6)


def test_a_bubble_spirals_to_its_place_of_rest(simulate):
    alone = ("particles.1.seed.count=1", "output.every=5")
    errors = []
    for dt in (0.02, 0.01, 0.005):
        result = simulate(CONFIGS / "bubbles.yaml", *alone, "time.end=5", f"time.dt={dt}")
        errors.append(np.linalg.norm(result.frame(-1).x[0] - [0.00156675, -0.35671717]))
    rest = simulate(CONFIGS / "bubbles.yaml", *alone, "time.end=100", "time.dt=0.1").frame(-1).x[0]
    print(
        f"error {errors[-1]:.1e}, orders {orders(errors)}, at rest {abs(rest - [-0.18330275, 0.05499083]).max():.1e}"
    )
    assert abs(orders(errors) - 2).max() < 0.1
    np.testing.assert_allclose(rest, [-0.18330275, 0.05499083], rtol=0, atol=1e-8)


def test_a_bubble_overshoots_an_oscillating_flow(simulate):
    flow = (
        "flow.velocity=[sin(5*t), 0]",
        "gravity=[0, 0]",
        "particles.0.seed.position=[0, 0]",
        "particles.1.seed={kind: point, position: [0, 0]}",
    )
    errors = []
    for dt in (0.01, 0.005):
        result = simulate(
            CONFIGS / "bubbles.yaml", *flow, "time.end=4", f"time.dt={dt}", "boundaries.default=reflect"
        )
        times = np.array([3.0, 4.0])
        speeds = [at(result, time).v[0, 0] for time in times]
        errors.append(abs(speeds - 1.61180631 * np.sin(5 * times + 0.51834643)).max())
    print(f"error {errors[-1]:.1e}, order {orders(errors)}")
    assert errors[-1] < 1e-3 and orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", ["etd3", slow("rk4")])
def test_lift_matches_the_ode_solution(simulate, backend, scheme):
    last = simulate(CONFIGS / "lift.yaml", f"time.scheme={scheme}", "time.dt=1e-4", backend=backend).frame(-1)
    errors = last.x / [[-1.1863217e-2, 3.1345331e-4], [-1.1924921e-2, 3.0605721e-4]] - 1
    print(f"relative error {abs(errors).max():.1e}")
    assert abs(errors).max() < 1e-7


@pytest.mark.parametrize(
    ("reynolds", "shear", "factor"), [(1, 0.2, 0.9148103), (10, 2, 0.4341243), (100, 20, 0.1657033)]
)
def test_meis_factor(simulate, reynolds, shear, factor):
    nu, d = 1.5e-5, 5e-5
    thrown = [f"particles.{k}.velocity=[{reynolds * nu / d}, 0]" for k in (0, 1)]
    flow = f"flow.velocity=[{shear * nu / d**2}*y, 0]"
    last = simulate(CONFIGS / "lift.yaml", flow, *thrown, "time.dt=1e-7", "time.end=1e-7").frame(-1)
    assert last.v[1, 1] / last.v[0, 1] == pytest.approx(factor, abs=1e-7)


@pytest.mark.parametrize("dt", [0.2, 0.05])
def test_brownian_particles_spread_with_einsteins_diffusivity(simulate, backend, dt):
    last = simulate(CONFIGS / "brownian.yaml", f"time.dt={dt}", backend=backend).frame(-1)
    slip = last.tau / (1000 * last.diameter**2 / (18 * 1.81e-5))
    for group, (factor, diffusivity) in enumerate(
        [(22.45023, 5.326530e-8), (2.888708, 6.853732e-10), (1.165937, 2.766295e-11)]
    ):
        x = last.x[last.group == group]
        deviation = ((x**2).mean() / (2 * diffusivity) - 1) / np.sqrt(2 / x.size)
        print(f"{deviation:+.1f} standard errors")
        assert abs(deviation) < 3.5
        np.testing.assert_allclose(slip[last.group == group], factor, rtol=1e-6)


@pytest.mark.parametrize("steps_a_tau", [16, 4, 0.5])
def test_brownian_variance_follows_langevin_for_any_step(simulate, steps_a_tau):
    tau, diffusivity = 1000 * 1e-12 * 1.165937 / (18 * 1.81e-5), 2.766295e-11
    times = (f"time.dt={tau / steps_a_tau}", f"time.end={4 * tau}", f"output.every={2 * tau}")
    seed = "{kind: point, position: [0, 0, 0], count: 2e4}"
    group = f"particles=[{{diameter: 1e-6, density: 1000, forces: brownian, seed: {seed}}}]"
    result = simulate(CONFIGS / "brownian.yaml", group, *times)
    for frame in map(result.frame, (1, 2)):
        exact = 2 * diffusivity * tau * (frame.time / tau + np.expm1(-frame.time / tau))
        ratios = np.array([(frame.x**2).mean() / exact, (frame.v**2).mean() * tau / diffusivity])
        deviations = (ratios - 1) / np.sqrt(2 / frame.x.size)
        print(f"{deviations.round(1)} standard errors")
        assert abs(deviations).max() < 3.5


DROP = {0.01: (4.4721360e-5, 5.4250403e-3, 314.16557), 0.045: (1.5811388e-5, 6.6844918e-3, 348.39251)}


def drop_errors(result):
    frames = {time: at(result, time) for time in DROP}
    found = [(f.diameter[0], f.x[0, 0], f.variables["particle_temperature"][0]) for f in frames.values()]
    return abs(np.array(found) / list(DROP.values()) - 1)


def test_a_drop_warms_shrinks_and_ends_as_evaporated(simulate, backend):
    result = simulate(CONFIGS / "evaporation.yaml", backend=backend)
    print(f"relative error {drop_errors(result).max():.1e}")
    assert drop_errors(result).max() < 1e-7
    assert result.ledger.evaporated == 1 and result.fates.fate.tolist() == ["evaporated"]
    assert result.fates.time[0] == pytest.approx(0.05, rel=1e-9) and result.fates.diameter[0] == 0


@pytest.mark.slow
def test_a_drop_converges_at_second_order_and_vanishes_within_a_step(simulate):
    runs = [
        simulate(CONFIGS / "evaporation.yaml", "time.scheme=etd2", f"time.dt={dt}") for dt in (5e-4, 2.5e-4)
    ]
    errors = [drop_errors(result)[0, 1:] for result in runs]
    print(f"orders {orders(errors)}")
    assert abs(orders(errors) - 2).max() < 0.15
    coarse = simulate(CONFIGS / "evaporation.yaml", "time.scheme=etd2", "time.dt=0.02", "output.every=1")
    assert coarse.fates.time[0] == pytest.approx(0.05, rel=1e-9)


@pytest.mark.parametrize(("end", "exact"), [(15, [0.1633024, 0.0691409]), slow(-15, [0.2223570, 0.0691409])])
def test_ftle_of_the_double_gyre(simulate, tmp_path, end, exact):
    seeds = listed(tmp_path / "seeds.csv", [[0.5, 0.5], [1, 0.5]])["seed"]["path"]
    last = simulate(
        CONFIGS / "ftle.yaml", f"particles.0.seed={{kind: file, path: {seeds}}}", f"time.end={end}"
    ).frame(-1)
    print(f"error {abs(last.ftle - exact).max():.1e}")
    np.testing.assert_allclose(last.ftle, exact, rtol=0, atol=1e-5)
