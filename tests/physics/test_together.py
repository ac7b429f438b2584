"""A radius, history and Brownian motion at once, on changing numbers of ranks.

PARTICLES_TEST_FULL=1 makes it the case of docs/validation.md, with 100,000 particles and 2,000 steps.
"""

import os

import pytest

from particles import open_run
from tests.cases import assert_same, formulas, until, write
from tests.meshes import stored
from tests.support import DATA, needs_data, needs_mpi, particles
from tests.tracking.test_contact import wall_distances

COUNT, STEPS = (100_000, 2000) if os.environ.get("PARTICLES_TEST_FULL") else (500, 100)
TORUS = ("torus/BF_torus0.f00001", "torus/torus.re2")
RADIUS, DT = 0.005, 0.005


def grains(place):
    group = {
        "diameter": 2 * RADIUS,
        "density": 50,
        "contact": "surface",
        "seed": {"kind": "random", "count": COUNT},
    }
    group["forces"] = ["added-mass", "pressure-gradient", "history", "brownian"]
    return place | {
        "fluid": {"density": 1, "viscosity": 1e-3, "temperature": 5e14},  # a diffusivity of 7e-5
        "particles": [group],
        "time": until(STEPS * DT, DT, "etd2", start=0),
        "output": {"every": STEPS * DT / 4},
    }


def in_relays(folder, config):
    """The run in three parts, on two, three and four ranks."""
    path = write(folder / "case.yaml", config)
    for ranks, share in ((2, 0.25), (3, 0.5), (4, 1)):
        options = ("--out", folder / "relays", "--resume", "--set", f"time.end={share * STEPS * DT}")
        particles("run", path, *options, ranks=ranks, timeout=3000, check=True)
    return open_run(folder / "relays")


@needs_data
@needs_mpi
def test_in_the_torus_none_is_lost_or_too_near_the_wall_and_ranks_change_no_bit(simulate, tmp_path):
    field, tags = (str(DATA / name) for name in TORUS)
    config = grains({"flow": {"kind": "nek", "files": field}, "boundaries": {"tags": tags}})
    with pytest.warns(UserWarning, match="overlapped a wall"):
        whole = simulate(config, threads=1 if COUNT < 1000 else None)
    gaps = [wall_distances(stored(*TORUS), whole.frame(k).x, "1").min() - RADIUS for k in range(5)]
    print(whole.ledger, whole.ledger.overlapping, gaps, whole.timings["ParticleSolve"], flush=True)
    assert whole.ledger.in_flight == whole.ledger.released and min(gaps) > -1e-9
    assert_same(whole, in_relays(tmp_path, config))


@needs_mpi
def test_in_a_periodic_duct_ranks_and_resumes_change_no_bit(simulate, tmp_path):
    mesh = {"kind": "box", "lower": [0, 0], "upper": [1, 0.2], "elements": [6, 2], "order": 3}
    flow = formulas("3 * (1 + y * sin(t))", "sin(2 * pi * x)")
    config = grains({"flow": flow, "mesh": mesh, "boundaries": {"periodic": ["x"], "default": "reflect"}})
    with pytest.warns(UserWarning, match="overlapped a wall"):
        whole = simulate(config)
    gap = 0.1 - RADIUS - max(abs(whole.frame(k).x[:, 1] - 0.1).max() for k in range(5))
    assert -1e-12 < gap < 1e-4  # one frame of 500 is too few: its nearest is 2e-4 away on average
    assert_same(whole, in_relays(tmp_path, config))
