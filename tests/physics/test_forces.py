"""The forces in hard regimes, together, and where they are refused."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from particles import InputError, run
from particles.parallel.joining import team_of
from particles.schema import load_config
from particles.tracking.plan import Plan
from tests.cases import bent_inside, box, formulas, point, spread, still, until
from tests.support import slow

WATER = {"density": 1000, "viscosity": 1e-3}
INERTIAL = ["added-mass", "pressure-gradient"]
GYRE = formulas("sin(pi*x) * cos(pi*y) * (1 + sin(3*t))", "-cos(pi*x) * sin(pi*y) * (1 + sin(3*t))")


def grain(*position, diameter=1e-3, density=2500, **options):
    return {
        "diameter": diameter,
        "density": density,
        "seed": {"kind": "point", "position": list(position)},
        **options,
    }


@pytest.mark.parametrize("forces", [INERTIAL, slow([*INERTIAL, "history"])])
def test_a_particle_of_the_fluids_density_follows_a_tracer(simulate, forces):
    groups = [
        point(0.3, 0.4),
        *(grain(0.3, 0.4, diameter=d, density=1000, forces=forces) for d in (1e-6, 1e-4, 3e-3)),
    ]
    config = {"flow": GYRE, "mesh": bent_inside(order=7), "fluid": WATER, "particles": groups}
    gaps = []
    for dt in (0.004, 0.002):
        x = simulate(config | {"time": until(1, dt, "etd2")}).frame(-1).x
        gaps.append(abs(x[1:] - x[0]).max())
    assert gaps[1] < 2e-4 and gaps[0] / gaps[1] > 3


@pytest.mark.parametrize("density", [1, 1000, 1e6])
def test_added_mass_is_stable_for_any_tau_under_etd2(simulate, density):
    groups = [grain(0.3, 0.4, diameter=d, density=density, forces=INERTIAL) for d in np.logspace(-8, -4.5, 8)]
    config = {"flow": GYRE, "mesh": bent_inside(order=7), "fluid": WATER, "particles": groups}
    last = simulate(config | {"time": until(5, 0.02, "etd2")}).frame(-1)
    assert abs(last.v).max() < 2 and abs(last.x[0] - last.x[1]).max() < 1e-5


def test_an_explicit_scheme_judges_a_bubble_by_its_added_mass(simulate, tmp_path):
    config = {"flow": still(), "mesh": box(order=3), "fluid": WATER}
    config["particles"] = [grain(0.5, 0.5, density=1, forces="added-mass")]
    assert len(simulate(config | {"time": until(0.1, 0.025)}).frame(-1)) == 1
    with pytest.raises(InputError, match=r"as short as 0.02783"):
        run(config | {"time": until(0.3, 0.03)}, out=tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("dt", [1e-3, 0.1, 10])
def test_history_with_finite_reynolds_drag_settles_stably_at_any_step(simulate, dt):
    group = grain(0, 0, diameter=5e-4, drag="schiller-naumann", forces=[*INERTIAL, "history"])
    config = {"flow": still(), "mesh": box(order=3, lower=[-1, -1e3]), "fluid": WATER, "gravity": [0, -9.81]}
    result = simulate(
        config | {"particles": [group], "time": until(500 * dt, dt, "etd2"), "output": {"every": 50 * dt}}
    )
    stokes = 1500 * 9.81 * 25e-8 / 18e-3
    terminal = brentq(lambda w: w * (1 + 0.15 * (500 * w) ** 0.687) - stokes, 0, 1)
    speeds = -np.array([result.frame(k).v[0, 1] for k in range(len(result.times))])
    assert (np.diff(speeds) > 0).all() and speeds[-1] < terminal
    assert speeds[-1] == pytest.approx(terminal, rel=0.1 / np.sqrt(500 * dt))


@pytest.mark.slow
@pytest.mark.parametrize(("drag", "velocity"), [("stokes", [0.01, -0.3]), ("schiller-naumann", "fluid")])
def test_history_is_second_order_with_slip_at_release_and_uneven_steps(simulate, drag, velocity):
    group = grain(0.3, 0.4, velocity=velocity, drag=drag, forces=[*INERTIAL, "history"])
    config = {
        "flow": formulas("0.5 - y", "x - 0.5"),
        "mesh": box(order=3),
        "fluid": WATER,
        "particles": [group],
    }
    config["output"] = {"every": 0.32}
    ends = [simulate(config | {"time": until(1, 0.03 / 2**k, "etd2")}).frame(-1).x[0] for k in (3, 4, 5, 9)]
    errors = np.linalg.norm(np.array(ends[:-1]) - ends[-1], axis=1)
    print(errors, np.log2(errors[:-1] / errors[1:]))
    assert np.log2(errors[:-1] / errors[1:]).min() > 1.8


@pytest.mark.slow
def test_a_sharp_change_of_drag_keeps_a_users_force(simulate):
    group = grain(0.1, 0.5, diameter=1e-4, velocity=[3, 0], drag="schiller-naumann", acceleration=[0, 5])
    config = {"flow": still(), "mesh": box(order=3), "fluid": WATER, "particles": [group]}
    last = simulate(config | {"time": until(0.05, 0.05, "etd2")}).frame(-1)

    def slope(_, state):
        v = state[2:]
        return [*v, *(-(1 + 0.15 * (100 * np.linalg.norm(v)) ** 0.687) * v / last.tau[0] + [0, 5])]

    exact = solve_ivp(slope, (0, 0.05), [0, 0, 3, 0], "Radau", rtol=1e-10, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(last.x[0] - [0.1, 0.5], exact[:2], rtol=0.02)


@pytest.mark.slow
def test_lift_in_three_dimensions_is_the_planar_lift_turned(simulate):
    config = {"fluid": {"density": 1.2, "viscosity": 1.8e-5}, "time": until(0.02, 1e-3, "etd2")}
    drop = {"diameter": 5e-5, "density": 1000, "forces": "saffman-mei"}
    planar = {
        "flow": formulas("100*y - 50", 0),
        "mesh": box(order=3),
        "particles": [grain(0.5, 0.5, velocity=[1, 0], **drop)],
    }
    expected = simulate(config | planar).frame(-1).x[0]
    for along, across in ((1, 2), (2, 0), (0, 2)):
        flow, thrown = [0] * 3, [0] * 3
        flow[along], thrown[along] = f"100*{'xyz'[across]} - 50", 1
        solid = {
            "flow": formulas(*flow),
            "mesh": box(3, 2, 3),
            "particles": [grain(0.5, 0.5, 0.5, velocity=thrown, **drop)],
        }
        np.testing.assert_allclose(
            simulate(config | solid).frame(-1).x[0, [along, across]], expected, atol=1e-12
        )
    assert expected[1] < 0.5 - 1e-5


def walk(diffusivity, dt, count=20000, **flow):
    mesh = box(order=3, lower=[-50, -50], upper=[50, 50])
    group = {
        "tau": 0,
        "diffusivity": diffusivity,
        "seed": {"kind": "point", "position": [0, 0], "count": count},
    }
    return {"flow": formulas(1, 0, **flow), "mesh": mesh, "particles": [group], "time": until(1, dt)}


def test_a_diffusing_tracer_spreads_about_the_flow_and_its_path_depends_on_its_id_alone(simulate, backend):
    x = simulate(walk(0.3, 0.25), backend=backend).frame(-1).x
    assert abs(x.mean(axis=0) - [1, 0]).max() < 3.5 * np.sqrt(0.6 / len(x))
    assert abs(np.cov(x.T) / 0.6 - np.eye(2)).max() < 3.5 * np.sqrt(2 / len(x))
    np.testing.assert_array_equal(simulate(walk(0.3, 0.25, count=50), backend=backend).frame(-1).x, x[:50])
    assert (simulate(walk(0.3, 0.25, count=50), "random_seed=1", backend=backend).frame(-1).x != x[:50]).all()


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", ["0.06 + 0.05 * sin(2*pi*y)", "eddy", "0.06 + 0.05 * ux"])
def test_a_mixed_cloud_stays_mixed_where_the_diffusivity_varies(simulate, diffusivity):
    flow = formulas("sin(2*pi*y)", 0, scalars={"eddy": "0.06 + 0.05 * sin(2*pi*y)"})
    config = {
        "flow": flow,
        "mesh": box(order=7),
        "boundaries": {"periodic": ["x", "y"]},
        "time": until(1, 0.004),
    }
    y = simulate(config | {"particles": [spread(10000, diffusivity=diffusivity)]}).frame(-1).x[:, 1]
    assert abs(np.sin(2 * np.pi * y).mean()) < 3.5 * np.sqrt(0.5 / len(y))  # without the drift it is -0.4


@pytest.mark.parametrize(
    ("group", "changes", "message"),
    [
        (point(0, 0, forces="history"), [], "particles.0.forces has history, which cannot act on a tracer"),
        (
            point(0, 0, tau=1, forces="added-mass"),
            [],
            "forces has added-mass, which needs the group's density",
        ),
        (point(0, 0, tau=1, density=2, forces="saffman"), [], "needs diameter and density"),
        (grain(0, 0, forces=["saffman", "saffman-mei"]), [], "keep one"),
        (grain(0, 0, forces=["history", "history"]), [], "has history twice"),
        (grain(0, 0, forces="basset"), [], "particles.0.forces.0 cannot be 'basset'"),
        (grain(0, 0, forces="brownian"), [], "forces has brownian, which needs fluid.temperature"),
        (grain(0, 0, forces="history"), ["time.scheme=rk4"], "use time.scheme etd2"),
        (
            grain(0, 0, evaporation={"rate": 1}),
            ["time.scheme=ab2"],
            "particles.0.evaporation takes tau to zero",
        ),
        (grain(0, 0, evaporation={"rate": 1}, forces="history"), [], "fixed size"),
        (grain(0, 0, heat={"capacity": 1}), [], "particles.0.heat needs fluid.conductivity"),
        (grain(0, 0, heat={"capacity": 1}), ["fluid.conductivity=1"], "heat needs fluid.temperature"),
        (point(0, 0, tau=1, contact="surface"), [], "contact cannot be surface"),
        (point(0, 0, diffusivity=-1), [], "particles.0.diffusivity must be 0 or more"),
        (point(0, 0, diffusivity="dux_dy"), [], "diffusivity cannot use dux_dy"),
        (point(0, 0, diffusivity=1), ["time.start=2"], "which diffusion cannot"),
        (point(0, 0, tau=1), ["output.fields=ftle"], "add a group with tau: 0"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_by_its_key(tmp_path, group, changes, message):
    config = {
        "flow": still(),
        "mesh": box(order=3),
        "fluid": WATER,
        "particles": [group],
        "time": until(1, 0.1, "etd2"),
    }
    with pytest.raises(InputError, match=message):
        run(config, overrides=changes, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("diameter", "drag", "expected"),
    [
        (1e-5, "stokes", []),
        (1e-3, "stokes", ["Stokes drag"]),
        (0.2, "schiller-naumann", ["finest spacing", "Schiller"]),
    ],
)
def test_the_plan_warns_of_a_model_outside_its_range(diameter, drag, expected):
    config = {
        "flow": still(),
        "mesh": box(order=3),
        "fluid": WATER,
        "gravity": [0, -9.81],
        "time": until(1, 1, "etd2"),
    }
    config["particles"] = [grain(0.5, 0.5, diameter=diameter, drag=drag)]
    warnings = Plan(load_config(config), team_of(None), "cpu", 1).warnings
    assert len(warnings) == len(expected) and all(map(str.__contains__, warnings, expected))
