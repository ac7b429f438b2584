"""The recorder as a live solver drives it, and what it keeps for others."""

import h5py
import numpy as np
import pytest

from particles import InputError, Mesh, Stepper, open_run
from particles.output.folder import RunFolder
from particles.output.recorder import Recorder
from particles.output.storage import Table, write_tables
from particles.parallel.team import Team
from particles.schema import load_config
from particles.tracking.plan import Plan
from particles.tracking.schedule import Step
from solvers.mesh.generators import Box
from tests.cases import assert_same, spread, until

MESH = Box([0, 0], [1, 1], [3, 3], 5).whole()
ENDS = [0.05, 0.08, 0.15, 0.2, 0.26, 0.3]  # of uneven steps


class Falling:
    def __init__(self, mesh):
        self.mesh = mesh

    def at(self, time):
        return np.stack([0 * self.mesh.nodes[:, 0], -1 - time * self.mesh.nodes[:, 0]], axis=1)


class Kept:
    def __init__(self, name, by_element, **arrays):
        self.name, self.by_element, self.arrays = name, by_element, arrays

    def state(self):
        return self.arrays

    def restore(self, state):
        self.arrays = state


def drive(out, ends, at=None, mesh=MESH, keepers=()):
    """Steps to each of these times, with a frame and a checkpoint after each step."""
    config = {"flow": Falling(mesh), "boundaries": {"default": "stick"}, "time": until(1e6, 0.1, "ab3")}
    plan = Plan(load_config(config | {"particles": [spread(40, 0.5)]}), Team(), "cpu", 1)
    out.mkdir(exist_ok=True)
    recorder = Recorder(RunFolder(out), plan.tracker, plan.schedule, live=True)
    recorder.keepers += keepers
    recorder.begin(at is not None, at)
    for end in ends:
        step = Step(recorder.position.time, end - recorder.position.time, end, output=end)
        plan.tracker.advance(step)
        recorder.after(step)
        recorder.save()
    recorder.finish()
    return open_run(out)


def test_a_live_run_goes_back_to_any_of_its_checkpoints(tmp_path):
    drive(tmp_path / "broken", [*ENDS[:2], 0.11, 0.17, 0.22, 0.31, 0.35])
    resumed = drive(tmp_path / "broken", ENDS[2:], at=float(np.float32(ENDS[1])))
    assert len(resumed.fates) and resumed.complete
    assert_same(drive(tmp_path / "unbroken", ENDS), resumed)
    assert list(RunFolder(resumed.path).kept_checkpoints()) == ENDS
    assert len(list(resumed.path.glob("frames/*"))) == len(ENDS) + 1
    with pytest.raises(InputError, match=r"at t = 0\.05, 0\.08, 0\.15"):
        drive(resumed.path, [], at=0.1)
    assert open_run(resumed.path).times.tolist() == [0, *ENDS]


def test_a_live_run_keeps_to_checkpoint_every_past_the_configs_end(tmp_path):
    flow, time = Falling(MESH), until(0.1, 0.1)
    config = {"particles": [spread(4)], "time": time, "output": {"checkpoint_every": 0.2}}
    stepper = Stepper(MESH, flow.at(0), config, out=tmp_path)
    for _ in range(7):
        stepper.step(flow.at(stepper.time))
    stepper.close()
    assert list(RunFolder(tmp_path).kept_checkpoints()) == pytest.approx([0.2, 0.4, 0.6, 0.7])


def test_arrays_survive_a_resume_and_follow_their_elements(tmp_path):
    whole = Kept("sums", False, **{"a/b": np.eye(2), "c": np.array(3)})
    drive(tmp_path, ENDS[:1], keepers=[whole, Kept("fields", True, x=MESH.nodes)])
    ids = np.roll(np.arange(9), 4)
    keepers = [Kept("sums", False), Kept("fields", True)]
    drive(tmp_path, [], at=ENDS[0], mesh=Mesh(MESH.nodes[ids], ids=ids), keepers=keepers)
    np.testing.assert_equal(keepers[0].arrays, whole.arrays)
    np.testing.assert_equal(keepers[1].arrays, {"x": MESH.nodes[ids]})


def test_a_mesh_whose_elements_have_changed_places_is_refused(tmp_path):
    drive(tmp_path, ENDS[:1])
    with pytest.raises(InputError, match="numbered differently"):
        drive(tmp_path, [], at=ENDS[0], mesh=Mesh(MESH.nodes[::-1]))


def test_a_table_with_missing_or_unlike_rows_is_never_given_its_name(tmp_path):
    chunks = [{"a": np.arange(2)}, {"a": np.arange(2, 5)}]
    write_tables(Team(), tmp_path / "file", "fates", [Table(5, chunks)], lambda *_: None)
    with pytest.raises(RuntimeError, match="6 rows"):
        write_tables(Team(), tmp_path / "file", "fates", [Table(6, chunks)], lambda *_: None)
    with pytest.raises(RuntimeError, match="was given <f8"):
        write_tables(
            Team(), tmp_path / "file", "fates", [Table(6, [*chunks, {"a": np.ones(1)}])], lambda *_: None
        )
    with h5py.File(tmp_path / "file") as file:
        assert file["a"][:].tolist() == [0, 1, 2, 3, 4] and len(list(tmp_path.iterdir())) == 1
