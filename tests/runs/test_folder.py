import json
import os
import pty
import subprocess
import sys

import h5py
import numpy as np
import pytest
import yaml

from particles import InputError, open_run, run
from tests.cases import assert_same, box, busy, formulas, point, spread, until, write
from tests.support import needs_module, particles

ROWS = [
    "FluidSolve",
    "ParticleSolve",
    "Interpolate",
    "ParticleRHS",
    "Integrate",
    "Find",
    "FindKernel",
    "ParticleBC",
    "Migrate",
]
SMALL = {
    "flow": formulas(1, 0),
    "mesh": box(),
    "particles": [spread(50)],
    "time": until(1.2, 0.01),
    "output": {"every": 0.4},
}


@needs_module("vtk")
@pytest.mark.parametrize("config", [SMALL, busy(0.5)], ids=["2D, down to no particles", "3D"])
def test_vtk_reads_every_frame_of_the_series(simulate, config):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOHDF import vtkHDFReader

    result = simulate(config)
    series = json.loads((result.path / "frames.vtkhdf.series").read_text())["files"]
    assert [entry["time"] for entry in series] == result.times.tolist()
    for number, entry in enumerate(series):
        reader, frame = vtkHDFReader(), result.frame(number)
        reader.SetFileName(str(result.path / entry["name"]))
        reader.Update()
        grid, dim = reader.GetOutput(), frame.x.shape[1]
        assert grid.GetNumberOfCells() == grid.GetNumberOfPoints() == len(frame)
        if len(frame):
            assert (
                grid.GetCellType(len(frame) - 1) == 1
                and grid.GetCell(len(frame) - 1).GetPointId(0) == len(frame) - 1
            )
            assert (vtk_to_numpy(grid.GetPoints().GetData())[:, :dim] == frame.x).all()
            assert (vtk_to_numpy(grid.GetPointData().GetArray("velocity"))[:, :dim] == frame.v).all()
            assert (vtk_to_numpy(grid.GetPointData().GetArray("id")) == frame.id).all()


def test_the_command_prints_its_plan_the_cost_table_and_the_ledger(tmp_path):
    done = particles("run", write(tmp_path / "small.yaml", SMALL), "--set", "time.end=0.5", cwd=tmp_path)
    assert done.returncode == 0 and not done.stderr and "\x1b" not in done.stdout
    result = open_run(tmp_path / "runs" / "small")
    assert str(result.ledger) in done.stdout and "100%  t = 0.5" in done.stdout
    assert "3 faces tagged xmax escape (auto: fluid passes through)" in done.stdout
    printed = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    for row in [*ROWS, "Setup", "Compile", "Output"]:
        assert float(printed[row][0]) == pytest.approx(result.timings[row], abs=6e-4)
    assert len(printed["Find"]) == 2  # seconds and nanoseconds; a frozen flow has no multiples
    parts = ["Interpolate", "ParticleRHS", "Integrate", "Find", "ParticleBC", "Migrate"]
    assert result.timings["ParticleSolve"] == pytest.approx(sum(result.timings[row] for row in parts))
    assert 0 < result.timings["FindKernel"] < result.timings["Find"]


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "particles", "run", write(tmp_path / "small.yaml", SMALL)]
    with subprocess.Popen(
        command, stdout=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        while b"Results are in" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 0 and "━" in shown.decode()


def test_check_prints_the_plan_and_writes_nothing(tmp_path):
    done = particles("check", write(tmp_path / "small.yaml", SMALL), cwd=tmp_path)
    assert done.returncode == 0 and list(tmp_path.iterdir()) == [tmp_path / "small.yaml"]
    for fact in ("9 quadrilaterals of order 5", "50 seeds, tracers", "120 of ab2", "Memory", "ymin reflect"):
        assert fact in done.stdout
    assert not done.stderr


@pytest.mark.slow
def test_check_warns_of_seeds_outside_the_mesh(tmp_path):
    line = {
        "name": "dye",
        "tau": 0,
        "seed": {"kind": "line", "start": [0.1, 0.5], "end": [1.3, 0.5], "count": 7},
    }
    done = particles("check", write(tmp_path / "small.yaml", SMALL | {"particles": [line]}), check=True)
    assert done.stderr.startswith("warning: 2 of the 7 seeds of group 'dye' are outside the mesh")


def test_the_resolved_config_runs_again_to_the_same_result(simulate):
    first = simulate(busy(0.25))
    assert yaml.safe_load((first.path / "resolved.yaml").read_text())["migration"]["threshold"] == 0.1
    assert_same(first, simulate(first.path / "resolved.yaml"))


@pytest.mark.slow
def test_only_overwrite_replaces_a_run_and_it_spares_the_users_files(tmp_path):
    config = write(tmp_path / "config.yaml", SMALL)
    run(config, out=tmp_path)
    mine = [tmp_path / name for name in ("notes.txt", "frames/frame_000001.png", "frames/frame_1.vtkhdf")]
    for path in mine:
        path.write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for options in (
        [],
        ["--overwrite", "--set", "boundaries.periodic=z"],
        ["--overwrite", "--set", "particles.0.seed={kind: point, position: [5, 5]}"],
    ):
        refused = particles("run", config, "--out", tmp_path, *options)
        assert refused.returncode == 2 and refused.stderr.count("\n") == 1
        assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    assert len(run(config, out=tmp_path, overrides=["time.end=0.1"], overwrite=True).times) == 2
    assert len(list(tmp_path.glob("frames/frame_0*.vtkhdf"))) == 2
    assert all(path.read_bytes() == before[path] for path in [config, *mine])


def test_mappings_get_a_fresh_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [run(SMALL).path.name for _ in range(2)] == ["run-1", "run-2"]


def test_every_file_has_a_format_version_and_a_newer_one_is_refused(simulate):
    result = simulate(SMALL)
    for path in [*result.path.rglob("*.h5"), *result.path.rglob("*.vtkhdf")]:
        with h5py.File(path, "r+") as file:
            assert file.attrs["format_version"] in (1, 2)
            file.attrs["format_version"] = 3
    for read in (
        lambda: result.frame(0),
        lambda: open_run(result.path).fates,
        lambda: run(SMALL, out=result.path, resume=True),
    ):
        with pytest.raises(InputError, match="format version 3"):
            read()
    summary = result.path / "run.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format_version": 3}))
    with pytest.raises(InputError, match="format version 3"):
        open_run(result.path)


def test_what_is_no_run_or_is_damaged_is_named(simulate, tmp_path):
    with pytest.raises(InputError, match="not a run's folder"):
        open_run(tmp_path / "nowhere")
    result = simulate(SMALL)
    frame = result.path / "frames" / "frame_000000.vtkhdf"
    frame.write_bytes(frame.read_bytes()[:900])
    with pytest.raises(InputError, match=r"frame_000000\.vtkhdf is missing or damaged"):
        result.frame(0)
    with pytest.raises(IndexError, match="4 frames"):
        result.frame(4)


def test_a_scalar_may_have_any_name(simulate):
    from tests.meshes import Given, unit_box

    flow = Given(unit_box(2, 5))
    names = ["id", "a/b.c %2F", "température"]
    flow.scalars = lambda time: {name: flow.mesh.nodes[:, 0] + k for k, name in enumerate(names)}
    config = {
        "flow": flow,
        "particles": [point(0.25, 0.5)],
        "time": until(0, 1),
        "output": {"fields": ["scalars"]},
    }
    scalars = simulate(config).frame(0).scalars
    assert np.concatenate([scalars[name] for name in names]) == pytest.approx([0.25, 1.25, 2.25])


@pytest.mark.slow
def test_help_names_every_command_and_mistakes_exit_with_2(tmp_path):
    from particles.cli import COMMANDS

    shown = particles("--help", check=True).stdout
    assert all(f" {name} " in shown for name in COMMANDS)
    assert particles("--version", check=True).stdout.startswith("sem-particles ")
    config = write(tmp_path / "small.yaml", SMALL)
    for arguments in (
        ["rnu"],
        ["run", config, "--out", ""],
        ["run", config, "--out", "x" * 300],
        ["run", config, "--out", config],
    ):
        done = particles(*arguments, cwd=tmp_path)
        assert done.returncode == 2 and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [config]


@pytest.mark.slow
def test_a_name_that_the_locale_cannot_spell_is_printed_escaped(tmp_path):
    config = write(tmp_path / "small.yaml", SMALL | {"particles": [spread(5, name="Zoë")]})
    done = particles(
        "check", config, "--backend", "CPU", env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True
    )
    assert "Zo\\xeb: 5 seeds" in done.stdout


def test_overwrite_removes_the_old_runs_report_but_not_the_users_notes_in_it(simulate):
    from particles.report.page import Page

    out = simulate(SMALL).path
    page = Page(out / "report")
    page.image("cloud_2.png", b"picture", "A caption")
    page.write()
    (out / "report" / "notes.txt").write_text("mine")
    simulate(SMALL, out=out, overwrite=True)
    assert [path.name for path in (out / "report").iterdir()] == ["notes.txt"]


def test_overwrite_removes_a_runs_statistics_but_not_a_users_file_of_that_name(simulate):
    profile = {"name": "across", "bins": [{"of": "y", "lower": 0, "upper": 1, "count": 2}]}
    result = simulate(SMALL | {"statistics": [profile]})
    assert list(result.statistics) == ["across"]
    assert not simulate(SMALL, out=result.path, overwrite=True).statistics
    with h5py.File(result.path / "statistics.h5", "w") as file:
        file["mine"] = 1
    simulate(SMALL, out=result.path, overwrite=True)
    assert (result.path / "statistics.h5").exists()
