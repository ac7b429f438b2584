import numpy as np
import pytest

from tests.cases import FREE, box, formulas, point, still, until
from tests.support import DATA, needs_data

ACROSS = {"of": "y", "lower": 0, "upper": 1, "count": 4}


def gates(*surfaces, **more):
    return [{"name": surface, "crossing": surface} | more for surface in surfaces]


def test_a_crossing_has_its_time_place_velocity_and_direction(simulate, backend):
    config = {
        "flow": still(),
        "mesh": box(),
        "particles": [point(0.1, 0.2, tau=1, velocity=[2, 0.5])],
        "time": until(2, 0.01, "etd2"),
        "statistics": gates("x - 0.5"),
    }
    found = simulate(config, backend=backend).crossings["x - 0.5"]
    gone = np.array([0.2, 0.7])  # of its whole run of 2, before and after it bounces off x = 1
    assert found.direction.tolist() == [1, -1] and found.id.tolist() == [0, 0]
    assert found.time == pytest.approx(-np.log(1 - gone), abs=0.01**2)
    assert found.x == pytest.approx(np.column_stack([[0.5, 0.5], 0.2 + 0.5 * gone]), abs=0.01**2)
    assert found.v == pytest.approx((1 - gone[:, None]) * [[2, 0.5], [-2, 0.5]], abs=0.01**2)


def test_every_particle_crosses_the_inlet_and_the_outlet_once_also_across_a_resume(simulate):
    def config(end):
        return {
            "flow": formulas("0.5 + y", 0),
            "mesh": box(lower=[0.1, 0], upper=[0.7, 1]),
            "particles": [{"tau": 0, "seed": {"kind": "inlet", "tag": "xmin", "count": 500}, "weight": 3}],
            "time": until(end, 0.1),
            "statistics": gates("x - 0.1", "0.7 - x", bins=ACROSS, means={"u": "vx", "age": "age"}),
        }

    result = simulate(config(1.5), out=simulate(config(0.6)).path, resume=True)
    fates, inlet, outlet = result.fates, *result.crossings.values()
    assert inlet.id.tolist() == outlet.id.tolist() == list(range(500)) and abs(inlet.time).max() < 1e-14
    assert outlet.time == pytest.approx(fates.time, abs=1e-12)
    profile, y = result.statistics["0.7 - x"], fates.x[:, 1]
    count = np.histogram(y, 4, (0, 1))[0]
    assert (profile.count[0] == count).all() and profile.flux[0] == pytest.approx(3 * count / 1.5)
    for name, values in (("u", 0.5 + y), ("age", 0.6 / (0.5 + y))):
        assert profile.means[name][0] == pytest.approx(np.histogram(y, 4, (0, 1), weights=values)[0] / count)


@pytest.mark.parametrize("fields", [[], ["displacement"]])
def test_a_periodic_jump_is_no_crossing_and_hides_none(simulate, fields):
    config = {
        "flow": still(),
        "mesh": box(),
        "boundaries": {"periodic": ["x", "y"]},
        "particles": [point(0.35, 0.1, tau=FREE, velocity=[1, 0.6])],
        "time": until(3, 0.3),
        "output": {"fields": fields},
        "statistics": gates("x - 0.5", "x - 0.02", "x - 0.98", "x - 0", "y - 0.51"),
    }
    found = [each.time for each in simulate(config).crossings.values()]
    laps = np.arange(3)
    for times, exact in zip(
        found, (0.15 + laps, 0.67 + laps, 0.63 + laps, 0.65 + laps, [0.41 / 0.6, 1.41 / 0.6]), strict=True
    ):
        assert times == pytest.approx(exact)


@pytest.mark.slow
def test_crossings_in_a_turned_periodic_sector_are_in_its_own_axes(simulate):
    config = {
        "flow": formulas("-y", "x"),
        "mesh": {
            "kind": "annulus",
            "inner_radius": 1,
            "outer_radius": 2,
            "elements": [2, 3],
            "order": 5,
            "angle": 90,
        },
        "boundaries": {"periodic": [{"angle": 90}]},
        "particles": [point(1.5 * np.cos(0.5), 1.5 * np.sin(0.5))],
        "time": until(5, 0.05, "rk4"),
        "statistics": gates("atan2(y, x) - 0.003", "atan2(y, x) - 1.567"),
    }
    for angle, found in zip((0.003, 1.567), simulate(config).crossings.values(), strict=True):
        assert found.time == pytest.approx((angle - 0.5) % (np.pi / 2) + np.pi / 2 * np.arange(3), abs=1e-4)
        assert abs(found.v - 1.5 * np.array([-np.sin(angle), np.cos(angle)])).max() < 2e-3


@pytest.mark.slow
def test_a_condition_picks_one_cross_section_and_a_formulas_jump_is_none(simulate):
    config = {
        "flow": formulas("-y", "x"),
        "mesh": box(lower=[-1, -1]),
        "particles": [point(0, 0.5)],
        "time": until(12, 0.05, "rk4"),
        "statistics": [*gates("atan2(y, x)"), *gates("y", where="x < 0", start=2, record=False)],
    }
    result = simulate(config)
    assert result.crossings["atan2(y, x)"].time == pytest.approx([1.5 * np.pi, 3.5 * np.pi], abs=1e-4)
    assert result.statistics["y"].count.tolist() == [1] and "y" not in result.crossings


@needs_data
@pytest.mark.slow
def test_the_outlet_profile_of_a_real_pipe_follows_its_flux(simulate):
    config = {
        "flow": {"kind": "nek", "files": str(DATA / "axi_pipe/axi0.f00001")},
        "boundaries": {"tags": str(DATA / "axi_pipe/axi.re2")},
        "particles": [{"tau": 0, "seed": {"kind": "inlet", "tag": "v", "count": 4000}}],
        "time": until(30, 0.1),
        "statistics": gates("x - 4", bins={"of": "y", "lower": 0, "upper": 0.5, "count": 2}),
    }
    result = simulate(config)
    assert result.statistics["x - 4"].count.sum() == result.ledger.escaped
    assert result.statistics["x - 4"].count[0, 0] / 4000 == pytest.approx(0.4375, abs=0.025)
