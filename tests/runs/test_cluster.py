"""Locks on a cluster's file systems, and the ParaView that a cluster has."""

import fcntl
import json
import os
import shutil
import subprocess

import h5py
import numpy as np
import pytest

from particles import InputError, open_run, run
from particles.output.folder import RunFolder
from solvers.files import open_source
from solvers.files.hdf5 import write_flow
from solvers.mesh.generators import Box
from tests.cases import assert_same, box, formulas, spread, until
from tests.support import needs, python

SMALL = {
    "flow": formulas(1, 0),
    "mesh": box(),
    "particles": [spread(50)],
    "time": until(0.4, 0.02),
    "output": {"every": 0.2},
}

WITHOUT_LOCKS = """
import sys, h5py, numpy as np
from particles import run
from particles.cli import main
from solvers.files.hdf5 import write_flow
from solvers.mesh.generators import Box
mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
write_flow("flow.h5", mesh, [(0, {"velocity": np.ones_like(mesh.nodes)})])
try:
    h5py.File("flow.h5")
    sys.exit("the file system still has locks")
except OSError:
    pass
groups = [{"tau": 0, "seed": {"kind": "random", "count": 9}}]
for end in (0.1, 0.2):
    config = {"flow": {"kind": "hdf5", "files": "flow.h5"}, "particles": groups, "time": {"end": end, "dt": 0.1}}
    result = run(config, out="out", resume=True)
assert len(result.frame(-1)) + len(result.fates) == 9
main(["probe", "flow.h5", "--line", "0,0", "1,1", "3", "--out", "probes.h5"])
"""

IN_PARAVIEW = """
import sys
from paraview.simple import OpenDataFile
frames, boundary = (OpenDataFile(sys.argv[1] + name) for name in ("/frames.hdf.series", "/boundary.hdf"))
for time in frames.TimestepValues:
    frames.UpdatePipeline(time)
    print(time, frames.GetDataInformation().GetNumberOfCells())
boundary.UpdatePipeline()
print(boundary.GetDataInformation().GetNumberOfCells())
"""


@pytest.fixture
def flow(tmp_path):
    mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
    write_flow(tmp_path / "flow.h5", mesh, [(0, {"velocity": np.ones_like(mesh.nodes)})])
    return tmp_path / "flow.h5"


def test_the_lock_is_on_a_file_that_goes_with_the_run(tmp_path):
    with RunFolder(tmp_path).locked():
        (lock,) = tmp_path.iterdir()
        with lock.open("r+") as file, pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(InputError, match="another run is writing"):
            run(SMALL, out=tmp_path)
        assert lock.exists()
    assert not list(tmp_path.iterdir())
    lock.touch()  # as a killed run leaves it
    assert run(SMALL, out=tmp_path).complete and not lock.exists()


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": False}, {"locking": True}])
def test_files_open_while_this_process_has_them_open_in_h5py(simulate, flow, options):
    result = simulate(SMALL)
    with h5py.File(result.path / "frames" / "frame_000000.vtkhdf", **options) as file:
        assert (result.frame(0).x == file["VTKHDF/Points"][:, :2]).all()
    with h5py.File(flow, **options):
        assert (open_source([flow]).read(0, "velocity", np.arange(9)) == 1).all()


def test_a_run_resumes_while_this_process_has_its_checkpoint_open(simulate):
    out = simulate(SMALL, "time.end=0.2").path
    with h5py.File(out / "checkpoint.h5"):
        assert_same(simulate(SMALL), simulate(SMALL, out=out, resume=True))


def test_a_flow_that_its_writer_has_locked_is_not_read(flow):
    with flow.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="still being written"):
            open_source([flow])


@needs(shutil.which("cc"), "there is no C compiler")
@pytest.mark.parametrize("number", [524, 37])
def test_everything_works_on_a_file_system_without_locks(tmp_path, number):
    source = f"#include <errno.h>\nint flock(int file, int how) {{ errno = {number}; return -1; }}\n"
    library = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, text=True, check=True)
    python("-c", WITHOUT_LOCKS, cwd=tmp_path, env=os.environ | {"LD_PRELOAD": str(library)}, check=True)
    assert open_run(tmp_path / "out").times.tolist() == [0, 0.1, 0.2]
    with h5py.File(tmp_path / "probes.h5") as file:
        assert file["values/velocity"][:] == pytest.approx(np.ones((1, 3, 2)))


def test_older_paraview_has_names_of_its_own(simulate):
    out = simulate(SMALL, "time.end=0.2").path
    simulate(SMALL, out=out, resume=True)
    listed = json.loads((out / "frames.hdf.series").read_text())["files"]
    assert [entry["name"] for entry in listed] == [f"frames/frame_00000{k}.vtkhdf" for k in range(3)]
    assert (out / "boundary.hdf").read_bytes() == (out / "boundary.vtkhdf").read_bytes()


@needs(shutil.which("pvpython"), "ParaView is not installed")
def test_paraview_plays_the_frames_within_the_boundary(simulate, tmp_path):
    result = simulate(SMALL)
    (tmp_path / "play.py").write_text(IN_PARAVIEW)
    done = subprocess.run(["pvpython", tmp_path / "play.py", result.path], capture_output=True, text=True)
    frames = [f"{time} {len(result.frame(k))}" for k, time in enumerate(result.times)]
    assert done.stdout.splitlines() == [*frames, "12"] and "WARN" not in done.stderr
