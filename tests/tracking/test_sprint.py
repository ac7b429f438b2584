"""A sprint gives the very bits of the same steps taken one at a time."""

import pytest

from particles import InputError
from particles.backend.cpu import CpuBackend
from particles.tracking import sprint
from particles.tracking.timers import Timers
from solvers.files.nek_writer import write_field
from solvers.mesh.generators import Box
from tests.cases import FREE, assert_same, formulas, point, spread
from tests.meshes import joined
from tests.support import slow

BOX = {"kind": "box", "lower": [0, 0], "upper": [1, 1], "elements": [3, 3], "order": 5}
CASE = {
    "flow": formulas("1 + 0.3*sin(2*pi*y)", "0.3*sin(2*pi*x)"),
    "mesh": BOX | {"warp": ["x", "y + 0.03*sin(2*pi*x)"]},
    "boundaries": {"periodic": ["x"], "rules": [{"tag": "ymax", "action": "stick"}], "default": "reflect"},
    "particles": [spread(70, 0.5), spread(30), point(0.5, 0.5, tau=0.2, release={"rate": 2})],
    "time": {"end": 3, "dt": 0.007},
    "output": {"every": 1, "checkpoint_every": 0.4},
}
DROPS = {
    "fluid": {"density": 1, "viscosity": 0.01},
    "particles": [
        {"diameter": 0.02, "density": 500, "seed": {"kind": "random", "count": 70}}
        | {"forces": "saffman-mei", "contact": "surface", "diffusivity": 1e-3, "evaporation": {"rate": 2e-4}}
    ],
    "time": CASE["time"] | {"scheme": "etd3"},
}


@pytest.fixture
def outcomes(monkeypatch):
    """Of each sprint that is tried: its steps, or 0 if it is undone."""
    seen, real = [], sprint.Sprinter._sprint

    def watched(self, stretch):
        seen.append(len(stretch) * real(self, stretch))
        return bool(seen[-1])

    monkeypatch.setattr(sprint.Sprinter, "_sprint", watched)
    return seen


@pytest.mark.parametrize("more", [{}, slow(DROPS)])
def test_it_changes_no_bit_and_no_count(more, simulate, outcomes, monkeypatch):
    fast = simulate(CASE | more, backend="cpu")
    assert sum(outcomes) > 250 and fast.ledger.stuck > 3
    monkeypatch.setattr(sprint, "LONGEST", 1)
    plain = simulate(CASE | more, backend="cpu")
    assert_same(fast, plain)
    for count in ("steps", "particle_steps"):
        assert fast._summary[count] == plain._summary[count]


def test_an_objection_within_it_is_raised_as_in_its_own_step(simulate, outcomes, monkeypatch):
    config = CASE | {"particles": [spread(70, 0.5, acceleration=["sqrt(0.7 - t)", 0])]}
    with pytest.raises(InputError, match=r"t = 0\.7") as fast:
        simulate(config, backend="cpu")
    assert outcomes[0] and outcomes[-1] == 0
    monkeypatch.setattr(sprint, "LONGEST", 1)
    with pytest.raises(InputError) as plain:
        simulate(config, backend="cpu")
    assert str(fast.value) == str(plain.value)


@pytest.mark.parametrize(
    "more",
    [
        {"flow": formulas("1 + t", 0)},
        {
            "flow": CASE["flow"] | {"scalars": {"heat": "t"}},
            "particles": [spread(5, 0.5, acceleration=["heat", 0])],
        },
        {"statistics": [{"name": "across", "bins": {"of": "y", "lower": 0, "upper": 1, "count": 2}}]},
    ],
)
def test_nothing_that_python_does_in_each_step_is_skipped(more, simulate, outcomes):
    assert simulate(CASE | more | {"time": {"end": 0.3, "dt": 0.01}}, backend="cpu").complete
    assert outcomes == []


def test_one_that_needs_a_search_is_undone(simulate, outcomes, monkeypatch, tmp_path):
    mesh = joined(*(Box([a, 0], [a + 0.5, 1], [n, n], 5).whole() for a, n in ((0, 2), (0.5, 3))))
    write_field(tmp_path / "still0.f00001", mesh, 0, {"velocity": 0 * mesh.nodes})
    config = {
        "flow": {"kind": "nek", "files": str(tmp_path / "still0.f00001")},
        "boundaries": {"periodic": ["x"]},
        "particles": [spread(40, FREE, velocity=[0, 0.3]), point(0.1, 0.2, tau=FREE, velocity=[1.3, 0])],
        "time": {"end": 1, "dt": 0.005},
        "output": {"every": 0.125},
    }
    fast = simulate(config, backend="cpu")
    assert 0 in outcomes and any(outcomes)
    monkeypatch.setattr(sprint, "LONGEST", 1)
    assert_same(fast, simulate(config, backend="cpu"))


def test_its_time_less_compilation_is_shared_among_the_phases():
    backend = CpuBackend(1)
    backend.mark = iter([100, 114]).__next__
    with Timers(backend) as timers:
        backend.compile_seconds += 2
        timers.share(["Interpolate", "FindKernel", "FindKernel"], [3, 1, 2])
    seconds = timers.seconds()
    assert [seconds[row] for row in ("ParticleSolve", "Interpolate", "Find", "Compile")] == [12, 6, 6, 2]
