import json

import pytest

from particles import open_run, run
from tests.cases import assert_same, box, formulas, point, spread, until, write
from tests.runs.kills import kill_and_resume
from tests.support import needs_module, needs_mpi, python

pytestmark = needs_mpi

COUNT = 4000
CONFIG = {
    "flow": formulas(0, -0.5),
    "mesh": box(elements=4),
    "boundaries": {"default": "stick"},
    "particles": [spread(COUNT, 0.2)],
    "time": until(0.4, 0.02),
    "output": {"every": 0.1},
}

# Notes the bytes that each rank puts into each kind of file, and those that it hands to MPI meanwhile.
COUNTING = """
import collections, json, os, sys
from particles import run
from particles.output import checkpoint, frames, storage
written, sent, kinds = collections.Counter(), collections.Counter(), []
def write_tables(team, path, kind, *rest, original=storage.write_tables):
    kinds.append(kind)
    before = team.traffic.bytes
    original(team, path, kind, *rest)
    sent[kind] += team.traffic.bytes - before
def pwrite(descriptor, data, offset, original=os.pwrite):
    written[kinds[-1]] += len(data)
    return original(descriptor, data, offset)
checkpoint.write_tables = frames.write_tables = storage.write_tables = write_tables
os.pwrite = pwrite
run(sys.argv[1], out=sys.argv[2], threads=1)
os.write(1, json.dumps([written, sent]).encode() + b"\\n")
"""

# Rank 1 alone fails as it begins to write its rows of the checkpoint.
FAILING = """
import os, resource, signal, sys
from mpi4py import MPI
from particles.cli import main
def hook(event, arguments):
    if event == "open" and ".checkpoint.h5." in str(arguments[0]) and MPI.COMM_WORLD.rank == 1:
        if sys.argv[1] == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
sys.addaudithook(hook)
main(sys.argv[2:])
"""


def test_every_rank_writes_its_own_rows_and_sends_none(simulate, tmp_path):
    done = python("-c", COUNTING, write(tmp_path / "a.yaml", CONFIG), tmp_path / "out", ranks=2, check=True)
    (first, first_sent), (second, second_sent) = map(json.loads, done.stdout.splitlines())
    for kind in ("frame", "fates", "checkpoint"):
        assert 0.7 < first[kind] / second[kind] < 1.4
        assert first_sent[kind] + second_sent[kind] < 0.05 * first[kind]
    assert_same(simulate(CONFIG), open_run(tmp_path / "out"))


@pytest.mark.parametrize("failure", ["kill", "full disk"])
def test_a_failure_on_one_rank_leaves_the_last_checkpoint_whole(simulate, tmp_path, failure):
    out = simulate(CONFIG, "time.end=0.2").path
    before = (out / "checkpoint.h5").read_bytes()
    command = ("run", write(tmp_path / "a.yaml", CONFIG), "--out", out, "--resume")
    failed = python("-c", FAILING, failure, *command, ranks=2)
    assert failed.returncode and (out / "checkpoint.h5").read_bytes() == before
    if failure == "full disk":
        assert "checkpoint.h5" in failed.stderr and "Traceback" not in failed.stderr
        assert not list(out.rglob(".*"))
    assert_same(simulate(CONFIG), run(CONFIG, out=out, resume=True))
    assert not list(out.rglob(".*"))


@needs_module("vtk")
def test_vtk_reads_a_frame_that_some_ranks_had_no_rows_for(tmp_path):
    from vtkmodules.vtkIOHDF import vtkHDFReader

    config = CONFIG | {"particles": [point(0.1, 0.1), point(0.1, 0.9)], "time": until(0, 0.02)}
    python(
        "-m", "particles", "run", write(tmp_path / "a.yaml", config), "--out", tmp_path, ranks=3, check=True
    )
    reader = vtkHDFReader()
    reader.SetFileName(str(tmp_path / "frames" / "frame_000000.vtkhdf"))
    reader.Update()
    grid = reader.GetOutput()
    corners = [grid.GetPoint(grid.GetCell(k).GetPointId(0)) for k in range(grid.GetNumberOfCells())]
    assert sorted(corners) == [(0.1, 0.1, 0), (0.1, 0.9, 0)]


def test_a_run_killed_at_random_resumes_to_the_same_bits(tmp_path):
    result, _ = kill_and_resume(tmp_path, 3)
    assert result.complete and len(result.times) > 2
