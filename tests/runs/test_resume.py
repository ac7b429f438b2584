import resource
import signal

import numpy as np
import pytest

from particles import InputError, open_run, run
from particles.output.folder import RunFolder
from solvers.files.hdf5 import write_flow
from solvers.mesh import FaceTags, Mesh
from solvers.mesh.generators import Box
from tests.cases import assert_same, busy, listed, spread, until, write
from tests.support import needs_mpi, particles, python, slow, started, wait_for

# Runs the command line, and kills it as `kill -9` would just before its n-th rename or removal of a file.
DYING = """
import itertools, os, signal, sys
from particles.cli import main
count = itertools.count(1)
def hook(event, arguments):
    if event in ("os.rename", "os.remove") and sys.argv[-1] in str(arguments[0]) and os.path.exists(arguments[0]):
        if next(count) == int(sys.argv[1]):
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
main(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(busy(), out=tmp_path_factory.mktemp("unbroken"))


def soon_after(out):
    """An end that leaves an interrupted run some steps to take, however far it had got."""
    return 0.25 * (len(list(out.glob("frames/frame_*"))) + 1)


def complaints(stderr):
    """The busy case's droplets are large for its mesh, and the plan warns of that."""
    return [line for line in stderr.splitlines() if not line.startswith("warning: group 'group3'")]


def assert_tidy(result):
    assert result.complete and not list(result.path.rglob(".*"))
    assert len(list(result.path.glob("frames/*"))) == len(result.times)


@pytest.mark.parametrize("moment", [slow(1), slow(3), slow(6), slow(9), slow(20)])
def test_a_run_killed_in_the_middle_of_any_write_resumes_to_the_same_bits(tmp_path, unbroken, moment):
    config, out = write(tmp_path / "busy.yaml", busy(checkpoint_every=0.1)), tmp_path / "out"
    assert python("-c", DYING, moment, "run", config, "--out", out).returncode == -signal.SIGKILL
    resumed = run(config, out=out, resume=True)
    assert_same(unbroken, resumed)
    assert_tidy(resumed)


@needs_mpi
def test_a_run_killed_again_and_again_resumes_on_other_rank_counts(simulate, tmp_path):
    config, out = write(tmp_path / "busy.yaml", busy(100, checkpoint_every=0.1)), tmp_path / "out"
    for ranks, frame in ((2, 1), (None, 3), (3, 5)):
        with started("-m", "particles", "run", config, "--out", out, "--resume", ranks=ranks) as process:
            wait_for((out / f"frames/frame_{frame:06d}.vtkhdf").exists, process)
        wait_for(lambda: _unlocked(out))
    assert not open_run(out).complete and (out / "checkpoint.h5").exists()
    end = soon_after(out)
    particles("run", config, "--out", out, "--resume", "--set", f"time.end={end}", ranks=2, check=True)
    assert_same(simulate(busy(end)), open_run(out))
    assert_tidy(open_run(out))


def _unlocked(folder):
    try:
        with RunFolder(folder).locked():
            return True
    except InputError:
        return False


@pytest.mark.parametrize("scheme", ["ab3", slow("etd2"), slow("rk4")])
def test_a_later_end_goes_on_as_if_it_had_been_asked_from_the_start(simulate, backend, scheme):
    short = simulate(busy(0.5, scheme=scheme), backend=backend)
    longer = simulate(busy(scheme=scheme), out=short.path, resume=True, backend=backend)
    assert_same(simulate(busy(scheme=scheme), backend=backend), longer)
    assert_same(longer, simulate(busy(scheme=scheme), out=short.path, resume=True, backend=backend))
    assert longer.timings["ParticleSolve"] > short.timings["ParticleSolve"]


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGTERM, None),
        slow(signal.SIGINT, None),
        slow(signal.SIGTERM, 2, marks=[needs_mpi]),
        slow(signal.SIGUSR1, 2, marks=[needs_mpi]),
    ],
)
def test_a_signal_leaves_a_checkpoint_and_a_clean_exit(simulate, tmp_path, number, ranks):
    config, out = write(tmp_path / "busy.yaml", busy(100)), tmp_path / "out"
    with started("-m", "particles", "run", config, "--out", out, ranks=ranks) as process:
        wait_for((out / "frames/frame_000001.vtkhdf").exists, process)
        process.send_signal(number)
        stdout, stderr = process.communicate(timeout=100)
    assert process.returncode == 0 and "Continue with --resume" in stdout and not complaints(stderr)
    assert not open_run(out).complete and (out / "checkpoint.h5").exists()
    shorter = busy(soon_after(out))
    assert_same(simulate(shorter), simulate(shorter, out=out, resume=True))


@pytest.mark.slow
def test_two_runs_cannot_write_one_folder(tmp_path):
    config, out = write(tmp_path / "busy.yaml", busy(1e4)), tmp_path / "out"
    with started("-m", "particles", "run", config, "--out", out) as process:
        wait_for((out / "run.json").exists, process)
        process.send_signal(signal.SIGSTOP)
        for flag in ("resume", "overwrite"):
            with pytest.raises(InputError, match="another run is writing"):
                run(config, out=out, **{flag: True})
    assert run(busy(0.1), out=out, overwrite=True).complete


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint_whole(simulate, tmp_path, unbroken):
    out = simulate(busy(0.5)).path
    before = (out / "checkpoint.h5").read_bytes()

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2)

    config = write(tmp_path / "busy.yaml", busy(checkpoint_every=0.1))
    failed = particles("run", config, "--out", out, "--resume", preexec_fn=no_room)
    (complaint,) = complaints(failed.stderr)
    assert failed.returncode == 1 and "checkpoint.h5" in complaint
    assert (out / "checkpoint.h5").read_bytes() == before and not list(out.rglob(".*"))
    assert_same(unbroken, run(busy(), out=out, resume=True))


@pytest.mark.parametrize(
    ("key", "checkpointed"),
    [
        ("time.dt=0.01", True),
        ("particles.0.tau=0.5", True),
        slow("gravity.1=0", True),
        slow("boundaries.rules.0.action=escape", True),
        ("random_seed=1", False),
    ],
)
def test_other_physics_is_refused_by_its_key(simulate, key, checkpointed):
    out = simulate(busy(0.02)).path
    if not checkpointed:
        (out / "checkpoint.h5").unlink()
    with pytest.raises(InputError, match=f"cannot resume: {key.partition('=')[0]} was"):
        simulate(busy(), key, out=out, resume=True)
    assert open_run(out).complete


def test_an_edited_seed_file_or_an_earlier_end_is_refused(simulate, tmp_path):
    config = busy(0.1) | {"particles": [listed(tmp_path / "seeds.csv", np.full((1, 3), 0.5))]}
    out = simulate(config).path
    with pytest.raises(InputError, match=r"has reached 0\.1"):
        simulate(config, "time.end=0.04", out=out, resume=True)
    listed(tmp_path / "seeds.csv", np.full((1, 3), 0.6))
    with pytest.raises(InputError, match=r"particles\.0\.seed\.path"):
        simulate(config, out=out, resume=True)


def stored(folder, times=range(6), *, node=0.0, speed=0.0, floor="ymin", end=1.2, **options):
    """Writes a flow, with one node, its speed at t = 1 or one tag changed if asked, and gives its config."""
    mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
    nodes, change = mesh.nodes.copy(), np.zeros_like(mesh.nodes)
    change[4, 0, 2, 2] = 1
    names = tuple(floor if name == "ymin" else name for name in mesh.tags.names)
    changed = Mesh(nodes + node * change, tags=FaceTags(names, mesh.tags.index, mesh.tags.partner))
    snapshots = ((t, {"velocity": np.sin(nodes + t) / 10 + speed * change * (t == 1)}) for t in times)
    write_flow(folder / "flow.h5", changed, snapshots)
    return {
        "flow": {"kind": "hdf5", "files": str(folder / "flow.h5"), **options},
        "boundaries": {"default": "reflect"},
        "particles": [spread(20, 1)],
        "time": until(end, 0.1, start=0),
        "output": {"every": 0.6},
    }


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ({}, {"speed": 1e-6}, "the velocity of t = 1 in flow.files has changed"),
        ({}, {"node": 1e-6}, "the mesh in the flow's files has changed"),
        ({}, {"floor": "outlet"}, "tags in the files have changed"),
        ({}, {"times": [0, 2, 3, 4]}, "no longer has the snapshot of t = 1"),
        ({"times": [0]}, {}, "has 6 snapshots, but this frozen or looped flow had 1"),
        ({"period": 8}, {"period": 8, "times": range(7)}, "has 7 snapshots, but .* had 6"),
    ],
)
def test_a_stored_flow_that_has_changed_is_refused(simulate, tmp_path, before, after, message):
    out = simulate(stored(tmp_path, **before)).path
    with pytest.raises(InputError, match=message):
        simulate(stored(tmp_path, end=2.4, **after), out=out, resume=True)
    assert simulate(stored(tmp_path, end=2.4, **before), out=out, resume=True).complete


@pytest.mark.parametrize("ranks", [None, slow(2, marks=[needs_mpi])])
def test_a_series_may_gain_snapshots_before_it_is_resumed(simulate, tmp_path, ranks):
    out = simulate(stored(tmp_path)).path
    longer = stored(tmp_path, range(9), end=7.2)
    particles(
        "run", write(tmp_path / "longer.yaml", longer), "--out", out, "--resume", ranks=ranks, check=True
    )
    assert_same(simulate(longer), open_run(out))


@pytest.mark.parametrize("field", ["displacement", "ftle"])
def test_a_field_that_is_gathered_from_release_cannot_be_gained(simulate, tmp_path, field):
    config = stored(tmp_path) | {"particles": [spread(5)]}
    out = simulate(config).path
    with pytest.raises(InputError, match=f"cannot gain {field}"):
        simulate(config, f"output.fields=[{field}]", "time.end=2.4", out=out, resume=True)
    gained = simulate(config, "output.fields=[fluid_velocity]", "time.end=2.4", out=out, resume=True)
    assert gained.frame(2).fluid_velocity is None and len(gained.frame(3).fluid_velocity) == 5
