import numpy as np
import pytest

from particles import InputError, open_run
from tests.cases import box, formulas, point, spread, until, write
from tests.support import needs_mpi, particles

CONFIG = {
    "flow": formulas("1 + 0.3*sin(2*pi*y + t)", "0.5*sin(2*pi*x) + 0.3"),
    "mesh": box(),
    "boundaries": {"periodic": "x", "default": "stick"},
    "particles": [spread(30, 0.2), spread(3), point(0.5, 0.8, tau=0.3, release={"rate": 10})],
    "time": until(1, 0.0625),
    "output": {"every": 0.5, "paths": {"per_group": 4, "ids": [17]}},
}


def assert_same_paths(ours, theirs):
    np.testing.assert_equal(*({id: vars(path) for id, path in run.paths.items()} for run in (ours, theirs)))


def test_a_path_has_what_a_frame_at_every_step_has_and_ends_with_its_fate(simulate, backend):
    paths = simulate(CONFIG, backend=backend).paths
    framed = simulate(CONFIG | {"output": {"every": 0.0625}}, backend=backend)
    assert list(paths) == [0, 1, 2, 3, 17, 30, 31, 32, 33, 34, 35, 36] and not framed.paths
    frames, fates = [framed.frame(k) for k in range(len(framed.times))], framed.fates
    assert 0 < np.isin(list(paths), fates.id).sum() < len(paths)
    for id, path in paths.items():
        rows = [(each, row) for each in (*frames, fates) for row in np.flatnonzero(each.id == id)]
        assert path.time.tolist() == [np.broadcast_to(each.time, len(each))[row] for each, row in rows]
        np.testing.assert_array_equal(path.x, [each.x[row] for each, row in rows])
        np.testing.assert_array_equal(path.v, [each.v[row] for each, row in rows])
        assert (path.id, path.group) == (id, rows[0][0].group[rows[0][1]])


def test_paths_survive_a_resume_and_a_full_buffer(simulate, monkeypatch):
    unbroken = simulate(CONFIG)
    monkeypatch.setattr("particles.output.paths.ROWS_HELD", 40)
    resumed = simulate(CONFIG, out=simulate(CONFIG, "time.end=0.5").path, resume=True)
    assert len(list(resumed.path.glob("paths/*"))) > len(list(unbroken.path.glob("paths/*")))
    assert_same_paths(unbroken, resumed)
    assert not simulate(CONFIG | {"output": {}}, out=resumed.path, overwrite=True).paths
    assert not list(resumed.path.glob("paths/*"))


@needs_mpi
def test_paths_are_the_same_on_other_ranks(simulate, tmp_path):
    out = simulate(CONFIG, "time.end=0.5").path
    particles("run", write(tmp_path / "a.yaml", CONFIG), "--out", out, "--resume", ranks=2, check=True)
    assert_same_paths(simulate(CONFIG), open_run(out))


def test_a_path_carries_its_variables_also_backward_in_time(simulate):
    tracer = point(0.9, 0.5, variables={"clock": {"initial": 2, "rate": 1}})
    config = {"flow": formulas(1, 0), "mesh": box(), "particles": [tracer], "output": {"paths": [0]}}
    path = simulate(config | {"time": until(0, 0.1, start=0.4)}).paths[0]
    times = np.array([0.4, 0.3, 0.2, 0.1, 0])
    assert path.time == pytest.approx(times) and path.x[:, 0] == pytest.approx(0.5 + times)
    assert path.variables["clock"] == pytest.approx(1.6 + times)


def test_an_id_that_no_particle_can_have_is_refused(simulate):
    with pytest.raises(InputError, match="has the id 5, but this run's go from 0 to 4"):
        simulate(CONFIG | {"particles": [spread(5)], "output": {"paths": [1, 5]}})
