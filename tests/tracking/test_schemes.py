import numpy as np
import pytest
from scipy.integrate import solve_ivp

from particles import InputError
from particles.tracking.schedule import Schedule
from tests.cases import bent_inside, box, formulas, point, still, until

# Polynomial in space, so that only the stepping is in error.
SWIRL = formulas("-(y - 0.5) * (2 + sin(3*t)) + 0.3*(x - 0.5)^2", "(x - 0.5) * (2 + cos(2*t))")
ORDERS = {"ab1": 1, "ab2": 2, "ab3": 3, "rk4": 4, "etd2": 2, "etd3": 3}


def swirl(t, x):
    return np.array(
        [-(x[1] - 0.5) * (2 + np.sin(3 * t)) + 0.3 * (x[0] - 0.5) ** 2, (x[0] - 0.5) * (2 + np.cos(2 * t))]
    )


def reference(tau, start=0.0, gravity=(0, 0), drag=lambda slip: 1, velocity=None):
    """Position and velocity at t = 1, from (0.6, 0.55)."""
    x = np.array([0.6, 0.55])
    if tau == 0:
        x = solve_ivp(swirl, (start, 1), x, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
        return np.concatenate([x, swirl(1, x)])

    def slope(t, y):
        slip = swirl(t, y[:2]) - y[2:]
        return np.concatenate([y[2:], drag(np.hypot(*slip)) * slip / tau + gravity])

    first = np.concatenate([x, velocity or swirl(start, x)])
    return solve_ivp(slope, (start, 1), first, "DOP853" if tau > 1e-3 else "Radau", rtol=1e-12, atol=1e-14).y[
        :, -1
    ]


def final(result):
    return np.hstack([result.frame(-1).x, result.frame(-1).v])


@pytest.mark.parametrize("every", [None, 0.23])
@pytest.mark.parametrize("scheme", ORDERS)
def test_each_scheme_has_its_order_from_a_particles_first_step(simulate, backend, scheme, every):
    """For tracers and heavy particles, released at the start or later, and with steps of uneven length."""
    late = {"release": {"start": 0.46}}
    groups = [point(0.6, 0.55, tau=tau, **release) for release in ({}, late) for tau in (0, 0.3)]
    exact = [reference(tau, start, (0, -0.2)) for start in (0, 0.46) for tau in (0, 0.3)]
    config = {
        "flow": SWIRL,
        "mesh": box(),
        "gravity": [0, -0.2],
        "particles": groups,
        "output": {"every": every},
    }
    steps = (0.02, 0.01) if every is None else (0.23 / 12, 0.23 / 24)
    errors = [
        abs(final(simulate(config | {"time": until(1, dt, scheme)}, backend=backend)) - exact).max(axis=1)
        for dt in steps
    ]
    orders = np.log2(errors[0] / errors[1])
    print(f"{scheme}: order {orders.min():.2f} to {orders.max():.2f}")
    assert orders == pytest.approx([ORDERS[scheme]] * 4, abs=0.25)


@pytest.mark.parametrize("order", [2, 3])
def test_exponential_schemes_are_as_good_for_every_response_time_as_adams_bashforth_for_a_tracer(
    simulate, backend, order
):
    times = [0, 1e-300, 1e-6, 1e-4, 3e-3, 0.01, 0.1, 10]
    exact = np.array([reference(tau if tau > 1e-9 else 0) for tau in times])

    def errors(scheme, count):
        groups = [point(0.6, 0.55, tau=tau) for tau in times[:count]]
        config = {"flow": SWIRL, "mesh": box(), "particles": groups, "time": until(1, 0.01, scheme)}
        return abs(final(simulate(config, backend=backend)) - exact[:count])[:, :2]

    assert errors(f"etd{order}", len(times)).max() < 1.5 * errors(f"ab{order}", 1).max()


@pytest.mark.parametrize("scheme", ["ab3", "rk4", "etd2", "etd3"])
def test_schiller_naumann_drag_with_buoyancy_converges_at_the_schemes_order(simulate, backend, scheme):
    diameter, density, viscosity = 0.05, 3.0, 1e-3
    tau = density * diameter**2 / (18 * viscosity)
    exact = reference(
        tau,
        0,
        (0, -0.3 * (1 - 1 / density)),
        lambda slip: 1 + 0.15 * (slip * diameter / viscosity) ** 0.687,
        [0.3, -0.4],
    )
    group = point(
        0.6, 0.55, tau=None, diameter=diameter, density=density, drag="schiller-naumann", velocity=[0.3, -0.4]
    )
    config = {
        "flow": SWIRL,
        "mesh": box(),
        "particles": [group],
        "gravity": [0, -0.3],
        "fluid": {"density": 1, "viscosity": viscosity},
    }
    results = [simulate(config | {"time": until(1, dt, scheme)}, backend=backend) for dt in (0.01, 0.005)]
    errors = [abs(final(result) - exact).max() for result in results]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(ORDERS[scheme], abs=0.3)
    assert results[0].frame(0).diameter == pytest.approx(diameter)


@pytest.mark.parametrize("scheme", ["etd2", "etd3"])
def test_a_raindrop_reaches_its_terminal_speed_with_steps_far_longer_than_its_response(simulate, scheme):
    from scipy.optimize import brentq

    drop = point(0.5, 0.5, tau=None, diameter=1e-3, density=1000, drag="schiller-naumann")
    config = {
        "flow": still(),
        "mesh": box(),
        "boundaries": {"periodic": ["y"]},
        "particles": [drop],
        "gravity": [0, -9.81],
    }
    result = simulate(
        config | {"fluid": {"density": 1.2, "viscosity": 1.8e-5}, "time": until(3000, 20, scheme)}
    )
    stokes = (1000 - 1.2) * 9.81 * 1e-6 / (18 * 1.8e-5)
    terminal = brentq(lambda v: v * (1 + 0.15 * (1.2 * v * 1e-3 / 1.8e-5) ** 0.687) - stokes, 0, 100)
    assert result.frame(-1).v[0, 1] == pytest.approx(-terminal, rel=1e-6)


def test_paths_converge_spectrally_with_the_order_of_a_curved_mesh(simulate):
    def cells(t, x):
        return [np.sin(np.pi * x[0]) * np.cos(np.pi * x[1]), -np.cos(np.pi * x[0]) * np.sin(np.pi * x[1])]

    exact = solve_ivp(cells, (0, 1), [0.3, 0.2], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    config = {
        "flow": formulas("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"),
        "particles": [point(0.3, 0.2)],
        "time": until(1, 1e-3, "rk4"),
    }
    errors = [
        abs(simulate(config | {"mesh": bent_inside(elements=2, order=n)}).frame(-1).x - exact).max()
        for n in (3, 7, 11)
    ]
    print(", ".join(f"{error:.1e}" for error in errors))
    assert (np.diff(np.log10(errors)) < -2.5).all() and errors[-1] < 1e-9


@pytest.mark.parametrize(
    ("scheme", "safe"), [("ab1", 0.02), ("ab2", 0.01), ("ab3", 0.005454), ("rk4", 0.02785)]
)
def test_an_unstable_step_is_refused_with_one_that_is_safe(simulate, tmp_path, scheme, safe):
    config = {"flow": still(), "mesh": box(), "particles": [point(0.5, 0.5, tau=0.01, velocity=[0.1, 0])]}
    with pytest.raises(InputError, match=f"largest safe dt is {safe};.*etd2"):
        simulate(config | {"time": until(100 * safe, 1.05 * safe, scheme)}, out=tmp_path / "refused")
    assert not (tmp_path / "refused").exists()
    assert abs(simulate(config | {"time": until(500 * safe, safe, scheme)}).frame(-1).v).max() < 0.2


def test_drag_that_stiffens_past_the_limit_stops_the_run(simulate):
    drop = point(0.5, 0.5, tau=None, diameter=1e-3, density=1000, drag="schiller-naumann", velocity=[10, 0])
    config = {
        "flow": still(),
        "mesh": box(),
        "particles": [drop],
        "fluid": {"density": 1.2, "viscosity": 1.8e-5},
    }
    with pytest.raises(InputError, match=r"largest safe dt is 0\.13.*etd2"):
        simulate(config | {"time": until(2, 0.5)})


def test_only_tracers_run_backward(simulate):
    with pytest.raises(InputError, match="only tracers"):
        simulate(
            {
                "flow": still(),
                "mesh": box(),
                "particles": [point(0.5, 0.5, tau=1)],
                "time": until(0, 0.1, start=1),
            }
        )


@pytest.mark.parametrize(
    ("end", "every", "times"),
    [
        (0.35, 0.1, [0, 0.1, 0.2, 0.3, 0.35]),
        (0.3, 0.1, [0, 0.1, 0.2, 0.3]),
        (0.02, 0.01, [0, 0.01, 0.02]),
        (0.1, 5, [0, 0.1]),
        (0, None, [0]),
    ],
)
def test_output_times_are_hit_exactly_where_dt_does_not_divide_them(simulate, end, every, times):
    config = {"flow": formulas(1, 0), "mesh": box(), "particles": [point(0.1, 0.5)], "time": until(end, 0.03)}
    result = simulate(config | {"output": {"every": every}})
    assert result.times.tolist() == times
    assert [result.frame(k).x[0, 0] - 0.1 for k in range(len(times))] == pytest.approx(times, abs=1e-14)


@pytest.mark.parametrize(
    "schedule", [Schedule(120, 121.05, 0.03, 0.25), Schedule(1, 0, 0.01, 0.1), Schedule(0, 1, 0.3, None)]
)
def test_a_schedule_goes_on_from_any_step_as_it_would_have(schedule):
    steps = list(schedule.steps(schedule.start, schedule.start))
    assert len(steps) == schedule.step_count()
    assert max(abs(step.dt) for step in steps) == pytest.approx(schedule.longest_step())
    for done, step in enumerate(steps, start=1):
        position = (step.end, step.anchor) if step.output is None else (step.output, step.output)
        assert list(schedule.steps(*position)) == steps[done:]


@pytest.mark.parametrize("scheme", ["etd2", "etd3"])
@pytest.mark.parametrize("diameter", [5e-6, 2e-5, 1e-4])
def test_a_fast_droplet_stops_where_it_should_however_long_the_step(simulate, backend, scheme, diameter):
    from scipy.integrate import quad

    tau = 1000 * diameter**2 / (18 * 1.8e-5)
    exact = quad(lambda v: tau / (1 + 0.15 * (1.2 * v * diameter / 1.8e-5) ** 0.687), 0, 30)[0]
    drop = point(
        0.1, 0.5, tau=None, diameter=diameter, density=1000, drag="schiller-naumann", velocity=[30, 0]
    )
    config = {
        "flow": still(),
        "mesh": box(),
        "particles": [drop],
        "fluid": {"density": 1.2, "viscosity": 1.8e-5},
    }
    for dt in (0.1, 0.01):
        travelled = simulate(config | {"time": until(1, dt, scheme)}, backend=backend).frame(-1).x[0, 0] - 0.1
        assert travelled == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    ("schedule", "count"),
    [
        (Schedule(5000, 5000.0001, 1e-7, 1e-5), 1000),
        (Schedule(0, 0.5, 1e6, None), 1),
        (Schedule(0, 1e-9, 1, 1), 1),
    ],
)
def test_schedules_at_extreme_ratios_take_every_step(schedule, count):
    steps = list(schedule.steps(schedule.start, schedule.start))
    assert len(steps) == schedule.step_count() == count and steps[-1].output == schedule.end
    assert schedule.start < schedule.next_multiple(1e-320, schedule.start) <= schedule.end
