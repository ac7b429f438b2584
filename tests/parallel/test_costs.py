"""The cost table, against a clock that the test owns."""

import itertools
import json

import pytest

from particles.backend.cpu import CpuBackend
from particles.output.costs import cost_table
from particles.parallel.team import Team
from particles.schema import load_config
from particles.tracking.plan import Plan
from particles.tracking.timers import PHASES
from tests.cases import box, formulas, spread, until

SMALL = {"flow": formulas(1, 0), "mesh": box(), "particles": [spread(3000, 0.5)], "time": until(0.5, 0.01)}


def test_no_time_falls_between_the_rows_of_a_step(monkeypatch):
    """Each look at this clock takes a second, so a stretch that no row is charged for would show."""
    clock = itertools.count()
    monkeypatch.setattr(CpuBackend, "mark", staticmethod(clock.__next__))
    plan = Plan(load_config(SMALL | {"boundaries": {"periodic": ["x"]}}), Team(), "cpu", 1)
    tracker, elapsed = plan.tracker, 0
    tracker.release(0)
    tracker.sort()  # so that nothing is compiled in a step
    for step in plan.schedule.steps(0, 0):
        began = next(clock)
        tracker.advance(step)
        elapsed += next(clock) - began - 2  # from the step's first look to its last
    seconds = tracker.timers.seconds()
    assert seconds["FluidSolve"] + seconds["ParticleSolve"] == elapsed and seconds["Sort"] > 0
    parts = [row for row, whole in PHASES.items() if whole == "ParticleSolve"]
    assert sum(seconds[row] for row in parts) == seconds["ParticleSolve"]


@pytest.mark.parametrize(
    ("change", "unit"),
    [
        ({}, None),
        ({"flow": formulas("1 + t", 0)}, "x FluidSolve"),
        ({"output": {"solver_seconds_per_step": 2}}, "x your solver"),
    ],
)
def test_multiples_are_printed_unless_their_unit_is_a_frozen_flow(simulate, change, unit):
    result = simulate(SMALL | {"time": until(0.02, 0.01)} | change)
    header, *rows = cost_table(json.loads((result.path / "run.json").read_text())).splitlines()
    assert unit in header if unit else " x " not in header
    assert {len(row.split()) for row in rows if row.split()[0] in PHASES} == {4 if unit else 3}
