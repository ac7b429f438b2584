"""Unusual files through `particles run`, and through `open_flow`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import particles
from particles.cli import main
from tests import support
from tests.files.builders import flow_file, gll, nek_corners, nek_file, nmsh_file, re2_file, row_of_elements
from tests.support import DATA, needs_data, needs_mpi

FAULTS = DATA.parent / "faults"
needs_faults = pytest.mark.skipif(not FAULTS.is_dir(), reason="the cases are absent from ../shared/faults")
NODES = row_of_elements(3, gll(4), bend=0)


@pytest.fixture
def run(tmp_path, capsys):
    """Gives the run, and what it printed as warnings."""

    def run(config, *options):
        with pytest.raises(SystemExit) as end:
            main(["run", str(config), "--out", str(tmp_path / "run"), "--threads", "1", *options])
        errors = capsys.readouterr().err
        assert end.value.code == 0, errors
        return particles.open_run(tmp_path / "run"), [
            line for line in errors.splitlines() if "arning" in line
        ]

    return run


def untidy_case(folder):
    """Ids from 0, a tail and no coordinates, in a uniform flow along x."""
    field = nek_file(folder / "a0.f00000", {"U": 0 * NODES + [[[1]], [[0]]]}, ids=[2, 0, 1])
    field.write_bytes(field.read_bytes() + bytes(100))
    re2_file(folder / "a.re2", 3, [(3, 2, "O")], corners=nek_corners(NODES), curves=[])
    (folder / "case.yaml").write_text(
        "flow: {kind: nek, files: a0.f00000, mesh: a.re2}\n"
        "particles: [{tau: 0, seed: {kind: point, position: [2.25, 0.6]}}]\ntime: {end: 1, dt: 0.1}\n"
    )
    return folder / "case.yaml"


def test_each_warning_is_one_plain_line(tmp_path, run):
    result, warnings = run(untidy_case(tmp_path))
    assert_allclose(result.fates.time, [0.75])
    assert [line.split()[0] for line in warnings] == ["warning:"] * 2
    assert "case code" in warnings[0] and "100 bytes after" in warnings[1]


@pytest.mark.slow
@needs_mpi
def test_ranks_warn_once_between_them(tmp_path):
    done = support.particles("run", untidy_case(tmp_path), "--out", tmp_path / "run", ranks=2, check=True)
    assert done.stderr.count("case code") == done.stderr.count("bytes after") == 1
    assert_allclose(particles.open_run(tmp_path / "run").fates.time, [0.75])


@pytest.mark.slow
def test_a_particle_wraps_round_the_slab_that_neko_extrudes(tmp_path):
    slab = row_of_elements(3, gll(4), 3, bend=0)
    field = nek_file(tmp_path / "a0.f00000", {"X": slab, "U": 0 * slab + np.reshape([1, 0, 1], (3, 1, 1, 1))})
    config = {
        "flow": {"kind": "nek", "files": field},
        "boundaries": {"tags": nmsh_file(tmp_path / "a.nmsh", 3, [(3, 2, 0, 0, 3)])},
        "particles": [{"tau": 0, "seed": {"kind": "point", "position": [0.25, 0.5, 0.5]}}],
        "time": {"end": 3, "dt": 0.1},
    }
    assert_allclose(particles.run(config, out=tmp_path / "run", threads=1).fates.x, [[3, 0.5, 0.25]])


@needs_faults
@pytest.mark.parametrize(("name", "warned"), [("zero-ids", 0), ("old-tail", 1), ("no-coordinates", 1)])
def test_the_tracer_arrives(run, name, warned):
    result, warnings = run(FAULTS / name / "case.yaml")
    assert_allclose(result.frame(-1).x, [[0.7, 0.6]])
    assert len(warnings) == warned


@needs_faults
def test_the_tracer_leaves_a_refined_mesh_through_its_outlet(run):
    fates = run(FAULTS / "hrefine/case.yaml")[0].fates
    assert list(fates.tag) == ["O"]
    assert_allclose(fates.x, [[1, 0.6]])


@pytest.mark.slow
@needs_faults
def test_the_wake_is_open_only_at_its_outlet(run):
    result = run(FAULTS / "rea/case.yaml")[0]
    assert set(result.fates.tag) == {"O"} and result.ledger.lost == 0


@pytest.mark.slow
@needs_faults
def test_an_index_of_folders_runs_between_its_snapshots(run):
    result = run(FAULTS / "subfolders/case.yaml", "--set", "time.end=90.08")[0]
    assert_allclose(result.times[[0, -1]], [90.04, 90.08])
    assert result.ledger.in_flight == 100


@pytest.fixture
def series(tmp_path):
    flow_file(tmp_path / "a0.f00001", NODES, 1.0, "XUT")
    flow_file(tmp_path / "a0.f00002", NODES, 3.0, "UT")
    return particles.open_flow(str(tmp_path / "a0.f*"))


def test_an_opened_flow_is_sampled_in_space_and_time(series):
    x, y = 1.3, 0.2
    assert isinstance(series, particles.Flow) and series.times.tolist() == [1, 3]
    values = series.sample([[x, y], [3.001, y]], 1.5)
    assert_allclose(values, [np.array([2 * y, 2 * x]) + x * y / 10 + 1.5, [np.nan] * 2])
    assert_allclose(series.sample([[x, y]], 2, "temperature"), [y])


def test_an_opened_flow_never_overwrites_what_it_returned(series):
    first, second = series.at(1.5), series.at(2.5)
    assert_allclose(second - first, 1)
    series.at(1.0)[:] = 0
    assert_allclose(series.at(1.0), first - 0.5)


def test_misuse_of_an_opened_flow_is_explained(series, tmp_path):
    files = tmp_path / "a0.f00001"
    for call, cause in [
        (lambda: series.sample([[1, 0.5]]), "give the time"),
        (lambda: series.sample([[1, 0.5]], 2, "temperatur"), "did you mean temperature"),
        (lambda: series.at(np.nan), "finite"),
        (lambda: series.at(4), "4"),
        (lambda: particles.open_flow(7), "takes paths"),
        (lambda: particles.open_flow(files, interpolation="cubik"), "did you mean cubic"),
        (lambda: particles.open_flow(files, period=-1), "positive"),
    ]:
        with pytest.raises(particles.InputError, match=cause):
            call()


def test_an_opened_flow_runs_as_its_files_do(series, tmp_path):
    config = {
        "particles": [{"tau": 0, "seed": {"kind": "point", "position": [0.2, 0.2]}}],
        "time": {"start": 1, "end": 1.2, "dt": 0.02},
    }
    flows = {"opened": series, "named": {"kind": "nek", "files": tmp_path / "a0.f*"}}
    ends = [
        particles.run(config | {"flow": flows[k]}, out=tmp_path / k, threads=1).frame(-1).x for k in flows
    ]
    assert len(ends[0]) == 1
    assert_allclose(*ends, atol=1e-14)


@pytest.mark.slow
@needs_data
def test_two_lines_give_nek5000s_own_probes():
    points = np.loadtxt(DATA / "wake/wake.his", skiprows=1, max_rows=300)
    probed = np.loadtxt(DATA / "wake/wake.his", skiprows=301)[900:1200]
    flow = particles.open_flow(DATA / "wake/wake0.f*")
    assert_allclose(flow.sample(points, probed[0, 0]), probed[:, 1:3], atol=5e-6)
