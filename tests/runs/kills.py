"""Kills a run on two ranks at random moments, resumes it each time, and compares it with an unbroken one.

python -m tests.runs.kills 100
"""

import random
import sys
import tempfile
from pathlib import Path

from particles import open_run, run
from tests.cases import assert_same, busy, write
from tests.support import particles, python

# One rank dies without warning, after so many seconds of processor time from when the folder is taken up.
DOOMED = """
import signal, sys
from mpi4py import MPI
from particles.cli import main
from particles.output.recorder import Recorder
def begin(*arguments, begin=Recorder.begin):
    if MPI.COMM_WORLD.rank == int(sys.argv[1]):
        signal.setitimer(signal.ITIMER_PROF, float(sys.argv[2]))
    begin(*arguments)
Recorder.begin = begin
main(sys.argv[3:])
"""
LONGEST = 0.25  # seconds; a few steps, each with its checkpoint


def kill_and_resume(folder, kills, seed=0):
    """Returns the run, and how many of the kills fell in the middle of a write."""
    settings = busy(100, count=100, checkpoint_every=0.02)
    settings["output"]["every"] = 0.06
    config, out, chance, torn = write(folder / "busy.yaml", settings), folder / "out", random.Random(seed), 0
    command = ("run", config, "--out", out, "--resume", "--threads", 1)
    for _ in range(kills):
        before = set(out.rglob(".*.tmp"))
        killed = python("-c", DOOMED, chance.randrange(2), chance.uniform(1e-3, LONGEST), *command, ranks=2)
        assert killed.returncode and "error:" not in killed.stderr, killed.stderr
        torn += bool(set(out.rglob(".*.tmp")) - before)
    end = f"time.end={0.06 * (len(list(out.glob('frames/frame_*'))) + 1):.2f}"
    particles(*command, "--set", end, ranks=2, check=True)
    assert_same(run(config, out=folder / "unbroken", overrides=[end], threads=1), open_run(out))
    assert not list(out.rglob(".*"))
    return open_run(out), torn


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        result, torn = kill_and_resume(Path(scratch), int(sys.argv[1]))
        print(f"The same bits after {sys.argv[1]} kills, {torn} of them in a write: {result}")
