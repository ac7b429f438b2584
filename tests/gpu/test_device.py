"""The GPU backend's own code, driven through the stand-in for CuPy."""

import json
import os
import re
import sys

import numpy as np
import pytest

import particles.backend as backends
from particles import InputError, Locator, Stepper, open_run, run
from particles.backend import gpu_backend, select_backend
from particles.cli import main
from particles.doctor import checks
from particles.parallel.team import Team
from particles.schema import load_config
from particles.tracking import release
from particles.tracking.plan import Plan
from tests.cases import assert_same, box, busy, formulas, point, spread, until, wavy, write
from tests.gpu.stand_in import cupy, device, kernels
from tests.meshes import scatter, unit_box
from tests.support import ROOT, needs_mpi, particles, python, slow

COUNTERS = 400  # bytes a step
SWIRL = {
    "flow": formulas("1 + 0.3*sin(2*pi*y + t)", "where(x < 2, 0.5, 0) * sin(2*pi*x)"),
    "mesh": wavy(2),
    "boundaries": {"periodic": ["x"], "default": "reflect"},
    "particles": [spread(3000, 0.5)],
    "time": until(1, 0.05),
}


def on_stand_in(*arguments, ranks):
    """What the command printed, and each rank's device and traffic."""
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": "3,5"}
    done = python("-m", "tests.gpu.stand_in", *arguments, ranks=ranks, cwd=ROOT, env=environment, check=True)
    return done.stdout, [json.loads(report) for report in re.findall(r"device: ({.*?})", done.stderr)]


@needs_mpi
@pytest.mark.parametrize("direct", [False, slow(True)], ids=["staged", "gpu-aware"])
def test_a_run_on_two_ranks_with_a_resume_matches_the_cpu(simulate, tmp_path, direct):
    config = busy(0.5, count=200) | {"parallel": {"gpu_aware_mpi": direct}, "migration": {"threshold": 0.05}}
    command = ("run", write(tmp_path / "busy.yaml", config), "--out", tmp_path / "gpu", "--backend", "gpu")
    on_stand_in(*command, "--set", "time.end=0.25", ranks=2)
    _, reports = on_stand_in(*command, "--resume", ranks=2)
    result = open_run(tmp_path / "gpu")
    assert_same(simulate(config, backend="cpu"), result, 1e-12)
    assert result.ledger.stuck and result.ledger.escaped and result.ledger.released > 250
    assert json.loads((result.path / "run.json").read_text())["migrations"] > 0
    assert sorted(report["index"] for report in reports) == [0, 1]
    for report in reports:
        assert ("direct" in report) == direct and (report["pinned"] == 0) == direct
        assert "freed too soon" not in report


@pytest.mark.parametrize(
    "change",
    [
        {"time": until(0.2, 0.05, "rk4")},
        {"time": until(0.2, 0.05, "etd3")},
        {"flow": {"kind": "channel"}, "mesh": box(3), "boundaries": {}, "time": until(0.1, 0.05)},
    ],
    ids=["rk4", "etd3", "channel"],
)
def test_other_schemes_and_flows_match_the_cpu(simulate, stand_in, change):
    config = SWIRL | {"particles": [spread(300, 0.5)]} | change
    assert_same(simulate(config, backend="cpu"), simulate(config, backend="gpu"), 1e-12)


def traffic_by_step(stand_in, config):
    plan = Plan(load_config(config), Team(), "gpu", None)
    plan.tracker.release(0)
    for step in plan.schedule.steps(0, 0):
        stand_in.traffic.clear()
        plan.tracker.advance(step)
        yield stand_in.traffic["up"], stand_in.traffic["down"]


def test_a_step_moves_only_counters_across_the_bus(stand_in):
    up, down = zip(*traffic_by_step(stand_in, SWIRL), strict=True)
    assert len(up) == 20 and max(up) == 0 and 0 < max(down) <= COUNTERS
    assert stand_in.launches["walk"] > 20 and stand_in.launches["sort_keys"] > 0


def test_steady_injection_uploads_its_seeds_a_batch_at_a_time(stand_in, monkeypatch):
    monkeypatch.setattr(release, "BATCH", 500)
    steps = list(traffic_by_step(stand_in, SWIRL | {"particles": [point(0.5, 0.5, release={"rate": 2000})]}))
    assert [number for number, (up, down) in enumerate(steps) if up or down > COUNTERS] == [0, 5, 10, 15]
    assert max(map(sum, steps)) <= 500 * 150


def test_a_locator_takes_and_returns_device_arrays_without_copies(stand_in):
    mesh = unit_box(2, 5)
    locator, x = Locator(mesh, backend="gpu"), scatter(mesh, 5000)[2]
    points, field = cupy.asarray(x), cupy.asarray(mesh.nodes)
    stand_in.traffic.clear()
    values = locator.interpolate(field, locator.find(points, hint=locator.find(points)))
    assert stand_in.traffic["up"] == 0 and stand_in.traffic["down"] < 100
    assert locator._points(points) is points
    np.testing.assert_allclose(values.get(), x, rtol=0, atol=1e-12)
    with pytest.raises(InputError, match="CuPy array, but the backend is cpu"):
        Locator(mesh, backend="cpu").find(points)
    points.device = cupy.cuda.Device(1)
    with pytest.raises(InputError, match="points is on GPU 1, but this rank works on GPU 0"):
        locator.find(points)


def test_a_stepper_reads_the_solvers_array_in_place_and_is_timed_by_the_device(stand_in):
    mesh = unit_box(2, 5, warped=False)
    velocity = cupy.zeros(mesh.nodes.shape)
    config = {"particles": [point(0.5, 0.5)], "time": {"dt": 0.1}, "boundaries": {"default": "reflect"}}
    stepper = Stepper(mesh, velocity, config, backend="gpu")
    stand_in.traffic.clear()
    velocity[:, 0], stand_in.waits = 0.25, 0
    for _ in range(3):
        stepper.step(velocity)
    assert stand_in.waits == 3
    x = stepper.particles().x
    assert stand_in.traffic["up"] <= 8 and stand_in.traffic["down"] <= 3 * COUNTERS
    assert stepper._run.tracker.fluid.at(0).terms[0][1] is velocity
    np.testing.assert_allclose(x.get(), [[0.575, 0.5]], rtol=0, atol=1e-14)
    for phase, launches in {"Interpolate": 1, "ParticleRHS": 1, "Integrate": 1, "FindKernel": 2}.items():
        assert stepper.timings[phase] == pytest.approx(3e-3 * launches * device.LAUNCH_MILLISECONDS)


@pytest.mark.parametrize(("rank", "told", "index"), [(0, "", 0), (2, "", 2), (4, "", 1), (0, "2", 2)])
def test_ranks_take_the_visible_devices_in_turn(stand_in, monkeypatch, rank, told, index):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "7,4,1")
    monkeypatch.setenv("MPI_LOCALRANKID", told)
    team = Team()
    team.rank_in_node = rank
    assert select_backend("gpu", None, team)[0].description.startswith(f"gpu {index} of 3")
    assert stand_in.current == index


def fail(error):
    def failing(*_):
        raise error

    return failing


@pytest.fixture
def check(stand_in, monkeypatch, tmp_path, capsys):
    """`particles check` on a machine with a GPU driver: its exit code and all that it prints."""
    monkeypatch.setattr(backends, "GPU_DRIVERS", (tmp_path,))

    def check(*options):
        with pytest.raises(SystemExit) as stop:
            main(["check", str(write(tmp_path / "swirl.yaml", SWIRL)), *options])
        return stop.value.code, "".join(capsys.readouterr())

    return check


def test_auto_takes_a_gpu_that_works_and_says_so(check):
    code, text = check()
    assert code == 0 and "gpu 0 of 1, stand-in on the host (a GPU works)" in text


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda m: m.setitem(sys.modules, "cupy", None), "CuPy cannot be imported"),
        (
            lambda m: m.setattr(cupy.cuda.runtime, "getDeviceCount", fail(RuntimeError("old driver"))),
            "old driver",
        ),
        (lambda m: m.setenv("CUDA_VISIBLE_DEVICES", ""), "cudaErrorNoDevice"),
        (lambda m: m.setattr(cupy.cuda.runtime, "getDeviceCount", lambda: 0), "no GPU device is visible"),
        (
            lambda m: m.setattr(cupy.RawModule, "compile", fail(kernels.CompileException("no NVRTC"))),
            "no NVRTC",
        ),
        (lambda m: m.setattr(device.DEVICE, "capacity", 0), "Out of memory"),
    ],
)
def test_a_gpu_that_cannot_be_used_is_refused_by_its_cause_and_auto_falls_back(
    check, monkeypatch, damage, cause
):
    damage(monkeypatch)
    code, text = check("--backend", "gpu")
    assert code == 2 and cause in text
    code, text = check()
    assert code == 0 and re.search(f"Backend +cpu, .*{cause}", text)


def test_too_little_device_memory_is_reported_with_the_size_needed(check, stand_in, tmp_path):
    stand_in.capacity = stand_in.used + 400_000
    code, text = check("--backend", "gpu")
    assert code == 2 and re.search(r"3,000 particles need about \d+ kB of device memory", text)
    growing = SWIRL | {"particles": [point(0.5, 0.5, release={"rate": 1e6})]}
    with pytest.raises(InputError, match=r"does not fit in memory: .*allocating [\d,]+ bytes"):
        run(growing, out=tmp_path / "run", backend="gpu")


def test_the_doctor_compares_the_gpu_with_the_cpu_and_notices_a_difference(stand_in, monkeypatch):
    monkeypatch.setattr(checks, "PARTICLES", 200)
    report = "\n".join(checks.examine(Team()))
    assert float(re.search(r"by at most (\S+)", report)[1]) < 1e-12 and "ns a particle-step" in report
    cosine = cupy.cos
    monkeypatch.setattr(cupy, "cos", lambda x: cosine(x) + 1e-9)
    gpu_backend.cache_clear()
    with pytest.raises(InputError, match="the GPU differs from the CPU"):
        list(checks.examine(Team()))


@needs_mpi
def test_the_doctor_runs_under_mpirun():
    report = particles("doctor", ranks=2, check=True).stdout
    assert report.count("Compiler") == 1 and "2 ranks on 1 node exchanged messages" in report
    assert "\nGPU " in report


def test_the_stand_in_refuses_to_mix_host_and_device(stand_in):
    ours, host = cupy.zeros(3), np.zeros(3)
    for misuse in (
        lambda: ours + host,
        lambda: host + ours,
        lambda: np.asarray(ours),
        lambda: np.concatenate([ours, ours]),
        lambda: cupy.sin(host),
        lambda: ours.__setitem__(..., host),
        lambda: ours.set(host.astype(np.float32)),
    ):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(RuntimeError, match="stream may still be using it"):
        _ = ours.__cuda_array_interface__


def test_the_stand_in_checks_launches_and_shuffles_threads(stand_in):
    backend, _ = select_backend("gpu", None, Team())
    launch = backend.module("backend/kernels/arrays.cpp")._launchers("count_keys")
    keys, total, turn = cupy.zeros(500, np.int32), cupy.zeros(2, np.int64), cupy.zeros(500, np.int32)
    good = [keys, np.int32(1), total, turn]
    for place, wrong in (
        (0, keys.get()),
        (0, total),
        (1, 1),
        (1, np.int64(1)),
        (1, np.float32(1)),
        (1, keys),
    ):
        with pytest.raises(TypeError, match="count_keys takes"):
            launch(500, [*good[:place], wrong, *good[place + 1 :]], 0)
    launch(500, good, 0)
    assert sorted(turn.get()) == list(range(500)) != turn.get().tolist()
    with pytest.raises(RuntimeError, match="wrote outside an array"):
        launch(500, [*good[:3], cupy.zeros(499, np.int32)], 0)
