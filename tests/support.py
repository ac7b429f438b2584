"""Small things that many tests need."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="real solver output is absent from ../shared/data")
TEST_ALL = bool(os.environ.get("PARTICLES_TEST_ALL"))


def needs(present, reason):
    """Marks a test that needs more than the light install has. It is slow, and skips where that is absent."""
    return pytest.mark.needs(bool(present), reason=reason)


def needs_module(name):
    return needs(importlib.util.find_spec(name), f"{name} is absent; `make test-all` installs it")


needs_mfem = needs_module("mfem")
needs_mpi = needs(MPIRUN, "there is no mpirun; install the `mpi` extra")


def slow(*values, marks=()):
    """A case of `parametrize` that only `make test-all` runs. A whole test takes `@pytest.mark.slow`."""
    return pytest.param(*values, marks=[pytest.mark.slow, *marks])


@contextmanager
def started(*arguments, ranks=None, **options):
    """Python with these arguments, under mpirun if given `ranks`. Nothing of it outlives the block."""
    command = [*([MPIRUN, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def python(*arguments, timeout=240, check=False, **options):
    with started(*arguments, **options) as process:
        stdout, stderr = process.communicate(timeout=timeout)
    assert not (check and process.returncode), stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def particles(*arguments, **options):
    """Run the command line in a process of its own, or under mpirun if given `ranks`."""
    return python("-m", "particles", *arguments, **options)


def wait_for(condition, process=None, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.001)
