"""`particles sweep`, and the report of its runs."""

import numpy as np
import pytest

from particles import open_run
from particles.cli import main
from particles.sweep import cases
from solvers.errors import InputError
from tests.report.reading import columns, pictures
from tests.support import needs_mpi, particles

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def config(tmp_path):
    (tmp_path / "spin.yaml").write_text("""
        flow: {kind: expression, velocity: [-y, x]}
        mesh: {kind: box, lower: [-1, -1], upper: [1, 1], elements: [2, 2], order: 3}
        boundaries: {default: stick}
        particles: {tau: 0, seed: {kind: random, count: 100}}
        time: {end: 1, dt: 0.1}
    """)
    return tmp_path / "spin.yaml"


def sweep(config, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(["sweep", str(config), "--out", str(config.with_name("out")), "--threads", "1", *arguments])
    return ending.value.code


def test_sweeping_the_step_finds_each_scheme_s_order(config):
    assert not sweep(config, "--vary", "time.dt=0.02,0.11,0.05", "--vary", "time.scheme=ab1,rk4")
    page = config.with_name("out") / "report" / "index.html"
    table = columns(page.with_name("convergence.csv"))
    assert table["dt"].tolist() == [0.1, 0.05] * 2  # 0.11 does not divide the run
    np.testing.assert_allclose(table["order"], [np.nan, 1, np.nan, 4], atol=0.15)
    assert "convergence" in pictures(page)
    efficiency = columns(page.with_name("efficiency.csv"))
    stuck = [open_run(config.with_name("out") / name).ledger.stuck for name in efficiency["run"]]
    assert efficiency["stuck"].tolist() == stuck and len(stuck) == 6


def test_finished_runs_are_skipped_unless_their_settings_have_changed(config, capsys):
    first = config.with_name("out") / "random_seed=1" / "run.json"
    assert not sweep(config, "--vary", "random_seed=1,2")
    written = first.stat().st_mtime_ns
    assert not sweep(config, "--vary", "random_seed=[1, 2, 3]")
    assert first.stat().st_mtime_ns == written and capsys.readouterr().out.count("; skipped") == 2
    assert "efficiency-by-setting" in pictures(first.parent.with_name("report") / "index.html")

    assert sweep(config, "--vary", "random_seed=1,2", "--set", "time.dt=0.05") == 2
    assert "time.dt was 0.1" in capsys.readouterr().err and first.stat().st_mtime_ns == written
    assert not sweep(config, "--vary", "random_seed=1,2", "--set", "time.end=1.2")
    assert open_run(first.parent).times[-1] == 1.2


def test_values_may_hold_commas_and_never_name_a_folder_elsewhere(config, tmp_path):
    varied = ["flow.velocity=[1, 0],['hypot(x, y)', 0]", "particles.name=../a,.._a"]
    planned = cases(config, varied, [], tmp_path)
    assert [case.config.particles[0].name for case in planned] == ["../a", ".._a"] * 2
    assert planned[-1].config.flow.velocity[0] == "hypot(x, y)"
    assert len({case.folder for case in planned}) == 4 and {c.folder.parent for c in planned} == {tmp_path}


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["time.dt"], "write it as key=value,value"),
        (["time.dt=0.1,,0.2"], "write it as key=value,value"),
        (["time.dt=0.1,-1"], "time.dt must be greater than 0"),
        (["time.dtt=0.1"], "did you mean dt"),
        (["time.dt=0.1", "time.dt=0.2"], "twice"),
    ],
)
def test_a_bad_list_is_refused_before_any_run(config, vary, message):
    with pytest.raises(InputError, match=message):
        cases(config, vary, [], config.parent)


@needs_mpi
def test_a_sweep_on_two_ranks_speaks_and_reports_once(config):
    done = particles("sweep", config, "--vary", "time.dt=0.1,0.05", ranks=2, cwd=config.parent, check=True)
    assert done.stdout.count("Run 2 of 2") == done.stdout.count("The report is") == 1
    assert len(columns(config.parent / "runs/spin-sweep/report/convergence.csv")["dt"]) == 1
