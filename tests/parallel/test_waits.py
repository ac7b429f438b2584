"""How often a step waits for a device, or for other ranks."""

import json
import tracemalloc
from statistics import median

import pytest

from particles.parallel.team import Team
from particles.schema import load_config
from particles.tracking.plan import Plan
from tests.cases import bent_inside, formulas, spread, until
from tests.support import ROOT, needs_mpi, python

# Particles cross faces, ranks and periodic faces, and bounce, in every step.
STIRRED = {
    "flow": formulas("1 + 0.3*sin(2*pi*y)", "0.5*sin(2*pi*x)"),
    "mesh": bent_inside(elements=4),
    "boundaries": {"periodic": ["x"], "default": "reflect"},
    "gravity": [0, -1],
    "particles": [spread(600, 0.5)],
    "time": until(0.6, 0.01),
}
PUFF = {
    "flow": formulas("1 + 0.3*sin(2*pi*y + t)", 0),  # unsteady, so that lent elements are sent in every step
    "particles": [
        {"tau": 0.5, "seed": {"kind": "ball", "center": [0.37, 0.37], "radius": 0.1, "count": 2000}}
    ],
}


def started(config, team, backend):
    plan = Plan(load_config(config), team, backend, 1)
    plan.tracker.release(0)
    return plan.tracker, plan.schedule.steps(0, 0)


@pytest.mark.parametrize(("scheme", "stages"), [("ab2", 1), ("rk4", 4)])
def test_one_gpu_is_waited_for_once_a_stage(stand_in, scheme, stages):
    tracker, steps = started(STIRRED | {"time": until(0.5, 0.01, scheme)}, Team(), "gpu")
    waits = []
    for step in steps:
        before, sorts = stand_in.waits, stand_in.launches["sort_keys"]
        tracker.advance(step)
        tracker.timers.seconds(waiting=False)
        if stand_in.launches["sort_keys"] == sorts:
            waits.append(stand_in.waits - before)
    assert len(waits) > 40 and set(waits) == {stages}


def test_no_step_builds_a_table_of_all_ranks():
    """This rank has all the elements, and is told that it is one of a hundred million."""
    team = Team()
    tracker, steps = started(STIRRED | {"migration": {"threshold": 0}}, team, "cpu")
    team.size = 10**8
    tracker.advance(next(steps))
    tracemalloc.start()
    try:
        for step in steps:
            tracker.advance(step)
        tracker.migrate()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert tracker.ledger.in_flight == 600 and peak < team.size // 10


@needs_mpi
@pytest.mark.slow
def test_two_gpus_wait_and_talk_little():
    configs = [STIRRED, STIRRED | {"time": until(0.3, 0.01, "rk4")}, STIRRED | PUFF]
    done = python("-m", "tests.parallel.counting", json.dumps(configs), ranks=2, cwd=ROOT, check=True)
    for even, runge_kutta, puff in json.loads(done.stdout):
        for steps, stages in ((even, 1), (runge_kutta, 4)):
            # A migration ends in a sort; and the first steps learn how many rows to fetch.
            usual = [step for step in steps[5:] if not step["sorted"]]
            assert len(usual) > len(steps) / 2
            assert max(step["collectives"] for step in usual) == 2 * stages
            assert 4 * stages <= max(step["messages"] for step in usual) <= 6 * stages
            assert 4 * stages <= max(step["waits"] for step in usual) <= 5 * stages
        assert not even[-1]["copies"] and puff[-1]["copies"]
        for name, limit in (("waits", 6), ("collectives", 3), ("messages", 6)):
            assert median(step[name] for step in puff) <= limit
