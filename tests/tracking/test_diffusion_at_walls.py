"""What walls and openings do to random moves. Each share is compared within a few standard errors."""

import numpy as np
import pytest
from scipy.special import erfc
from scipy.stats import kstest

from tests.cases import box, formulas, spread, still, until
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*overlap")

DISC = {"kind": "pipe", "radius": 1, "elements": [2, 2], "order": 7}


def puff(position, count, diffusivity, **options):
    seed = {"kind": "point", "position": position, "count": count}
    return {"tau": 0, "diffusivity": diffusivity, "seed": seed, **options}


def standard_errors(share, exact, count):
    return (share - exact) / np.sqrt(exact * (1 - exact) / count)


@pytest.mark.parametrize("steps", [1, 16])
@pytest.mark.parametrize(
    ("action", "contact", "wall"), [("stick", 0, 0), ("stick", 0.05, 0.05), ("escape", 0.05, 0)]
)
def test_a_flat_wall_takes_its_exact_share_at_any_step(simulate, steps, action, contact, wall):
    """The wall's own elements are far thinner than a step. Straight paths alone would miss up to half."""
    group = puff([0.5, wall + 0.05], 20000, 1e-3, contact=contact or "centre")
    config = {"flow": still(), "mesh": box(2, 8, grading={"y": "s^4"}), "particles": [group]}
    rules = [{"tag": "ymin", "action": action}]
    fates = simulate(config | {"boundaries": {"rules": rules}, "time": until(1, 1 / steps)}).fates
    assert abs(standard_errors(len(fates) / 20000, erfc(0.05 / np.sqrt(4e-3)), 20000)) < 3.5
    assert fates.x[:, 1] == pytest.approx(wall, abs=1e-9) and set(fates.tag) == {"ymin"}


@pytest.mark.parametrize("contact", [0, 0.2])
def test_a_mixed_cloud_stays_mixed_between_reflecting_walls(simulate, contact):
    group = spread(10000, diffusivity=0.01, contact=contact or "centre")
    config = {"flow": formulas("-y / 20", "x / 20"), "mesh": DISC, "particles": [group]}
    last = simulate(config | {"boundaries": {"restitution": 0}, "time": until(3, 0.3)}).frame(-1)
    assert kstest((last.x**2).sum(axis=1) / (1 - contact) ** 2, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("dt", [1e-3, 0.1, 10])
def test_brownian_particles_stay_mixed_whatever_their_inertia(simulate, dt):
    """tau is 0.1, and the thermal speed 1. A step goes about a tenth of the box."""
    diameter, density = 1e-8, 1.380649e-23 * 300 * 6 / np.pi / 1e-24
    fluid = {"density": 1e-9, "viscosity": density * diameter**2 / 1.8, "temperature": 300}
    size = 10 * min(dt, np.sqrt(0.2 * dt))
    group = {"diameter": diameter, "density": density, "forces": ["brownian"]}
    config = {"flow": still(), "mesh": box() | {"upper": [size] * 2}, "fluid": fluid}
    config |= {"particles": [group | {"seed": {"kind": "random", "count": 10000}}]}
    last = simulate(config | {"time": until(20 * dt, dt, "etd2")}).frame(-1)
    assert kstest(abs(2 * last.x / size - 1).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("speed", "tolerance"), [(0.1, 0.05), (10, 0.1)], ids=["thick", "thinner than a step"]
)
def test_a_drift_holds_particles_in_a_layer_of_the_right_thickness(simulate, speed, tolerance):
    config = {"flow": formulas(0, -speed), "mesh": box(), "boundaries": {"default": "reflect"}}
    config |= {"particles": [puff([0.5, 1e-3 / speed], 5000, 1e-3)], "time": until(0.5, 0.005)}
    assert simulate(config).frame(-1).x[:, 1].mean() == pytest.approx(1e-3 / speed, rel=tolerance)


@pytest.mark.parametrize(
    "seed",
    [{"kind": "inlet", "tag": "xmin"}, {"kind": "line", "start": [0, 0.1], "end": [0, 0.9]}],
    ids=["inlet", "line"],
)
def test_random_moves_take_no_particle_back_out_through_an_inlet(simulate, backend, seed):
    group = {"tau": 0, "diffusivity": 0.02, "seed": seed | {"count": 300}}
    config = {"flow": formulas("6 * y * (1 - y)", 0), "mesh": box(), "particles": [group]}
    fates = simulate(config | {"time": until(3, 0.02)}, backend=backend).fates
    assert len(fates) > 250 and set(fates.tag) == {"xmax"}


def test_an_inlet_lets_diffusing_particles_out_once_the_flow_has_turned(simulate):
    group = {"tau": 0, "diffusivity": 1e-3, "seed": {"kind": "inlet", "tag": "xmin", "count": 300}}
    config = {"flow": formulas("1 - 2*t", 0), "mesh": box(), "particles": [group], "time": until(1.5, 0.01)}
    fates = simulate(config).fates
    assert (
        len(fates) == 300 and set(fates.tag) == {"xmin"} and fates.time.mean() == pytest.approx(1, abs=0.02)
    )


@pytest.mark.slow
@pytest.mark.parametrize("dt", [2, 0.5])
def test_penetration_through_a_pipe_matches_the_graetz_series(simulate, dt):
    result = simulate(ROOT / "configs/graetz.yaml", f"time.dt={dt}")
    passed = np.bincount(result.fates.group[result.fates.tag == "outlet"]) / 10000
    deviations = standard_errors(passed, np.array([0.893428, 0.578787, 0.131599]), 10000)
    print(passed, deviations)
    assert result.ledger.in_flight == 0 and abs(deviations).max() < 3
    assert set(result.fates.tag) == {"wall", "outlet"}
