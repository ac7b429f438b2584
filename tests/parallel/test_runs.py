import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from particles import open_run, run
from solvers.files.nek_writer import write_field
from solvers.mesh.generators import Box
from tests.cases import assert_same, box, busy, formulas, listed, point, spread, until, write
from tests.support import DATA, MPIRUN, ROOT, needs_data, needs_mpi, particles, python

pytestmark = [needs_mpi, pytest.mark.slow]

NEW_HOST = ("unshare", "--map-root-user", "--net", "--uts", "--mount")
TORUS = {
    "flow": {"kind": "nek", "files": str(DATA / "torus/BF_torus0.f00001")},
    "boundaries": {"tags": str(DATA / "torus/torus.re2")},
    "particles": [spread(600, 1), spread(200)],
    "time": until(3, 0.05, start=0),
    "output": {"every": 1.5, "fields": ["displacement"]},
}


IN_TURN = """
import sys
from particles.cli import main
for config in sys.argv[1:]:
    try:
        main(["run", config, "--out", config + ".out"])
    except SystemExit as stop:
        assert not stop.code
"""


def on_ranks(folder, ranks, *configs):
    """Runs them all under one mpirun, which takes longer to start than they do to run."""
    paths = [write(folder / f"config{k}.yaml", config) for k, config in enumerate(configs)]
    assert python("-c", IN_TURN, *paths, ranks=ranks, check=True).stdout.count("Ledger:") == len(paths)
    return [open_run(f"{path}.out") for path in paths]


@pytest.mark.parametrize(
    ("config", "ranks"),
    [*((busy(0.5), ranks) for ranks in (2, 3, 4)), pytest.param(TORUS, 3, marks=needs_data)],
    ids=["curved-2", "curved-3", "curved-4", "torus-3"],
)
def test_any_rank_count_and_threshold_give_the_same_bits(simulate, tmp_path, config, ranks):
    alone, migrations = simulate(config), []
    assert alone.timings["Communication"] == 0
    configs = (config | {"migration": {"threshold": threshold}} for threshold in (0, 0.1, 1))
    for shared in on_ranks(tmp_path, ranks, *configs):
        assert_same(alone, shared)
        summary = json.loads((shared.path / "run.json").read_text())
        migrations.append(summary["migrations"])
        assert summary["rank_count"] == ranks and all(summary["ranks"]["particle_steps"])
    assert migrations[0] > migrations[1] > migrations[2] == 0
    assert shared.timings["Communication"] > 0


def can_make_hosts():
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip")))
    probe = [*NEW_HOST, "sh", "-c", "ip link add near type veth peer name far && mount -t sysfs sysfs /sys"]
    return tools and subprocess.run(probe, capture_output=True).returncode == 0


def test_two_hosts_that_talk_over_tcp_give_the_same_bits(simulate, tmp_path):
    if not can_make_hosts() or not Path(MPIRUN).with_name("hydra_pmi_proxy").exists():
        pytest.skip("this needs MPICH, and the right to make network namespaces")
    config = busy(0.5)
    config["particles"].append(point(0.4, 0.4, 0.4, tau=0.3))
    config["particles"][-1]["seed"]["count"] = 3000  # so that elements are lent, too
    command = [sys.executable, "-m", "particles", "run", write(tmp_path / "c.yaml", config)]
    script = Path(__file__).with_name("two_hosts.sh")
    done = subprocess.run(
        [*NEW_HOST, "sh", script, tmp_path, MPIRUN, "2", *command, "--out", tmp_path / "out"],
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert_same(simulate(config), open_run(tmp_path / "out"))
    sent = json.loads((tmp_path / "out" / "run.json").read_text())["ranks"]["bytes"]
    assert int(done.stdout.split()[-1]) > sum(sent) > 0


def test_other_schemes_and_flows_agree_too(simulate, tmp_path):
    several_chunks = {"flow": {"kind": "channel"}, "particles": [spread(70000, 0.1)]}
    configs = [busy(0.25, scheme="rk4"), several_chunks | {"time": until(0.1, 0.02, "etd3")}]
    for config, shared in zip(configs, on_ranks(tmp_path, 3, *configs), strict=True):
        assert_same(simulate(config), shared)


def test_a_seed_file_that_is_dealt_among_ranks_keeps_its_rows(tmp_path):
    seeds = np.random.default_rng(0).uniform(0, 1, (41_000, 2))
    groups = [
        listed(tmp_path / "a.csv", seeds),
        listed(tmp_path / "b.csv", seeds[:5000], release={"rate": 12_000}),
    ]
    config = {"flow": formulas(0, 0), "mesh": box(), "particles": groups, "time": until(1, 0.5)}
    last = on_ranks(tmp_path, 3, config)[0].frame(-1)
    np.testing.assert_array_equal(last.x, np.concatenate([seeds, np.resize(seeds[:5000], (12_000, 2))]))
    with (tmp_path / "a.csv").open("a") as file:
        file.write("0.5,nan\n")
    assert_one_message(particles("check", tmp_path / "config0.yaml", ranks=2), 2, "a.csv:41002")


AWKWARD = {  # seeds, and elements across
    "all on one rank": (np.random.default_rng(0).uniform(0, 0.1, (50, 2)), 4),
    "on a face between ranks": ([[0.5, 0.2], [0.2, 0.5], [0.5, 0.5]], 4),
    "half outside": ([[0.1 * k, 0.3] for k in range(20)], 4),
    "the last one leaves": ([[0.05, 0.3]], 4),
    "more ranks than elements": ([[0.05, 0.3]], 1),
}


@pytest.fixture(scope="module")
def awkward_runs(tmp_path_factory):
    """Each case's config, and its run on four ranks."""
    folder = tmp_path_factory.mktemp("awkward")
    configs = [
        {
            "flow": formulas(1, 0),
            "mesh": box(elements=elements),
            "particles": [listed(folder / f"{case}.csv", seeds, 0.1)],
            "time": until(1.2, 0.05),
            "output": {"every": 0.3},
        }
        for case, (seeds, elements) in AWKWARD.items()
    ]
    return dict(zip(AWKWARD, zip(configs, on_ranks(folder, 4, *configs), strict=True), strict=True))


@pytest.mark.filterwarnings("ignore:.*seeds were outside")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_cases(simulate, awkward_runs, case):
    (config, shared), (seeds, _) = awkward_runs[case], AWKWARD[case]
    alone = simulate(config)
    assert alone.ledger.escaped == alone.ledger.released == (np.array(seeds)[:, 0] <= 1).sum()
    assert alone.fates.time == pytest.approx(1 - alone.frame(0).x[:, 0], abs=1e-12)
    assert_same(alone, shared)


PEAK = """
import resource, sys
from mpi4py import MPI
import scipy.spatial, particles.simulation
from particles import run
from tests.cases import spread, until
def peak(across, count):
    mesh = {"kind": "box", "lower": [0, -1, 0], "upper": [6, 1, 3], "elements": [across] * 3}
    config = {"flow": {"kind": "channel"}, "mesh": mesh, "particles": [spread(count, 5)], "time": until(0.05, 0.01)}
    run(config, out=sys.argv[1], overwrite=True)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
interpreter = peak(2, 10)
most = MPI.COMM_WORLD.allreduce(peak(20, 800_000) - interpreter, MPI.MAX)
if MPI.COMM_WORLD.rank == 0:
    print(most)
"""


def test_memory_a_rank_halves_as_ranks_double(tmp_path):
    one, two, four = (int(python("-c", PEAK, tmp_path, ranks=ranks, cwd=ROOT).stdout) for ranks in (1, 2, 4))
    print(f"{one / 1024:.0f}, {two / 1024:.0f} and {four / 1024:.0f} MiB")
    assert two < 0.6 * one and four < 0.6 * two


def assert_one_message(done, status, words):
    assert done.returncode == status and words in done.stderr
    assert done.stderr.count("\n") == 1, done.stderr


def test_bad_data_that_one_rank_meets_in_mid_run_ends_all_with_one_message(tmp_path):
    mesh = Box([0, 0], [1, 1], [4, 4], 5).whole()
    for number in range(8):
        velocity = np.zeros_like(mesh.nodes)
        velocity[-1] = np.nan if number == 6 else 0
        write_field(tmp_path / f"case0.f{number:05d}", mesh, number, {"velocity": velocity})
    config = {
        "flow": {"kind": "nek", "files": "case0.f*"},
        "boundaries": {"default": "reflect"},
        "particles": [spread(9)],
        "time": until(7, 0.5),
        "output": {"checkpoint_every": 1},
    }
    done = particles(
        "run", write(tmp_path / "c.yaml", config), "--out", tmp_path / "out", ranks=3, timeout=120
    )
    assert_one_message(done, 2, "case0.f00006")
    assert (tmp_path / "out" / "checkpoint.h5").exists()


def test_a_bad_config_or_a_used_folder_is_reported_once(tmp_path):
    config = write(tmp_path / "c.yaml", busy(0.02))
    assert_one_message(
        particles("run", config, "--set", "time.shceme=ab2", ranks=3, timeout=120), 2, "scheme"
    )
    run(config, out=tmp_path / "out")
    assert_one_message(
        particles("run", config, "--out", tmp_path / "out", ranks=3, timeout=120), 2, "already holds"
    )


BUG = """
import sys
from mpi4py import MPI
from particles.cli import main
from particles.tracking.tracker import Tracker
if MPI.COMM_WORLD.rank == 1:
    Tracker.migrate = lambda self: 1 / 0
main(sys.argv[1:])
"""


def test_a_bug_on_one_rank_ends_all_with_one_traceback(tmp_path):
    done = python(
        "-c", BUG, "run", write(tmp_path / "c.yaml", busy()), "--out", tmp_path / "out", ranks=3, timeout=120
    )
    assert (
        done.returncode == 1 and done.stderr.count("Traceback") == done.stderr.count("ZeroDivisionError") == 1
    )


def test_without_a_usable_mpi4py_the_ranks_refuse_to_run_as_copies(tmp_path):
    config = write(
        tmp_path / "c.yaml",
        {"flow": formulas(1, 0), "mesh": box(), "particles": [point(0.5, 0.5)], "time": until(1, 1)},
    )
    hidden = "import sys; sys.modules['mpi4py'] = None; from particles.cli import main; main()"
    assert_one_message(
        python("-c", hidden, "run", config, ranks=2, cwd=tmp_path), 2, "mpi4py cannot be loaded"
    )
    for size, rank in (
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ):
        done = particles("run", config, cwd=tmp_path, env=os.environ | {size: "4", rank: "0"})
        assert_one_message(done, 2, "started as 4 ranks, but mpi4py sees 1")
    assert not (tmp_path / "runs").exists()
