"""Efficiency, residence times, capture maps and wall maps, against exact solutions and whole tables of fates."""

import json
import signal

import numpy as np
import pytest
from scipy.stats import binomtest

from particles import Mesh
from particles.report import survey as surveying
from particles.report import write_report
from particles.report.landings import WallMap
from particles.report.measured import read_measured
from particles.report.surface import Surface
from solvers.errors import InputError
from solvers.mesh.basis import gll_nodes, tensor_points
from tests.report.reading import STICKY, Parsed, columns, pictures, seeds, studied
from tests.support import needs_module, slow

pytestmark = pytest.mark.usefixtures("undrawn")

FLOOR = {"rules": {"tag": "ymin", "action": "stick"}}
FALLS = [0.1, 0.05, 0.2]  # speeds, in a stream of speed 1 through a 4 by 1 box


@pytest.fixture
def settling(simulate, monkeypatch):
    """Each group falls at its terminal speed from the start, so it lands if it starts below 4 times that."""
    monkeypatch.setattr(surveying, "ROWS", 300)
    rake = {"kind": "line", "start": [0, 0.00125], "end": [0, 0.99875], "count": 400}
    groups = [{"name": f"w={w}", "tau": w, "velocity": [1, -w], "seed": rake} for w in FALLS]

    def start(end=4.5):
        time = {"end": end, "dt": 0.05, "scheme": "etd2"}
        return simulate(particles=groups, gravity=[0, -1], boundaries=FLOOR, time=time, output={"every": 1.5})

    return start


def test_a_settling_chamber_s_answers_are_the_exact_ones(settling):
    warnings = []
    page = write_report([settling().path], flow_time=0.5, warn=warnings.append)
    table, falls = columns(page.with_name("efficiency.csv")), np.array(FALLS)
    assert table["released"].tolist() == [400] * 3 and not table["in_flight"].any() and not warnings
    np.testing.assert_allclose([table["stuck"], table["escaped"]], [1600 * falls, 400 - 1600 * falls])
    np.testing.assert_allclose([table["efficiency"], table["St"]], [4 * falls, 2 * falls])
    for stuck, lower, upper in zip(table["stuck"], table["lower"], table["upper"], strict=True):
        assert (lower, upper) == pytest.approx(binomtest(int(stuck), 400).proportion_ci(method="wilson"))

    times = columns(page.with_name("residence-times.csv"))
    assert times["group"].tolist() == ["w=0.05", "w=0.1", "w=0.2"] * 2  # in order of size
    np.testing.assert_allclose(times["mean"], [4, 4, 4, 2, 2, 2], rtol=1e-6)
    np.testing.assert_allclose(times["deviation"][3:], 4 / np.sqrt(12), rtol=1e-3)
    np.testing.assert_allclose(times["median"], [4, 4, 4, 2, 2, 2], atol=0.03)

    capture = columns(page.with_name("capture.csv"))
    reach = 4 * np.array([float(name[2:]) for name in capture["group"]])
    assert len(reach) == 1200 and ((capture["fate"] == "stuck") == (capture["y"] < reach)).all()

    wall = columns(page.with_name("deposition.csv"))
    for fall in FALLS:  # 400 w land on each unit of length
        mine = wall["group"] == f"w={fall}"
        assert wall["area"][mine].sum() == pytest.approx(4)
        np.testing.assert_allclose(wall["deposition"][mine], 400 * fall, atol=1.01 / wall["area"].min())

    outlet = columns(page.with_name("outlet.csv"))
    mine = outlet["group"] == "w=0.1"  # the top 0.4 of the outlet is clear of them
    np.testing.assert_allclose(outlet["per_area"][mine & (outlet["slab_upper"] < 0.6)], 400, rtol=0.05)
    assert not outlet["count"][mine & (outlet["slab_lower"] > 0.6)].any()


def test_undecided_particles_are_counted_and_warned_of(settling):
    warnings = []
    page = write_report([settling(end=2).path], warn=warnings.append)
    table = columns(page.with_name("efficiency.csv"))
    np.testing.assert_allclose(table["efficiency"], 2 * np.array(FALLS))  # not stuck over ended, which is 1
    np.testing.assert_allclose(table["undecided"], 1 - table["efficiency"])
    assert "90% of 'w=0.05'" in warnings[0] and warnings[0] in Parsed(page).text
    assert (columns(page.with_name("capture.csv"))["fate"] == "in_flight").sum() == table["in_flight"].sum()


@pytest.mark.parametrize("counted", [True, slow(False)])
def test_a_stopped_run_s_groups_balance(simulate, counted):
    class Stream:
        mesh = Mesh(tensor_points(gll_nodes(4), 2).T.reshape(1, 2, 4, 4))

        def at(self, time):
            if 0.29 < time < 0.31:
                signal.raise_signal(signal.SIGUSR1)
            return np.ones((1, 2, 4, 4))

    result = simulate(flow=Stream(), mesh=None, boundaries=STICKY, particles=[seeds(90), seeds(60)])
    summary = json.loads((result.path / "run.json").read_text())
    if not counted:  # as the first release wrote it
        del summary["in_flight_by_group"]
        (result.path / "run.json").write_text(json.dumps(summary))
    table = columns(write_report([result.path]).with_name("efficiency.csv"))
    assert table["released"].tolist() == [90, 60] and len(result.frame(-1)) > result.ledger.in_flight
    assert table["in_flight"].sum() == (result.ledger.in_flight if counted else len(result.frame(-1)))


@pytest.mark.slow
def test_a_law_of_sizes_gets_an_efficiency_by_diameter(simulate):
    group = {"diameter": {"kind": "lognormal", "median": 0.01, "geometric_std": 1.5}, "density": 1.8e4}
    result = simulate(
        fluid={"density": 1e-9, "viscosity": 1},
        gravity=[0, -1],
        boundaries=FLOOR,
        particles=[group | {"seed": {"kind": "inlet", "tag": "xmin", "count": 2000}}],
        time={"end": 3, "dt": 0.1, "scheme": "etd2"},
    )
    table = columns(write_report([result.path]).with_name("efficiency-by-size.csv"))
    edges = [*table["diameter_lower"], table["diameter_upper"][-1]]
    stuck = result.fates.diameter[result.fates.fate == "stuck"]
    assert table["stuck"].tolist() == np.histogram(stuck, edges)[0].tolist()
    assert table["released"].tolist() == np.histogram(result.frame(0).diameter, edges)[0].tolist()


@pytest.mark.slow
def test_measurements_are_drawn_only_against_a_size_that_the_groups_have(settling, tmp_path):
    run, file = settling().path, tmp_path / "rig.csv"
    file.write_text("St;Efficiency;note\n0,2;0,4;first\n")
    assert "efficiency" in pictures(write_report([run], measured=file, flow_time=0.5))
    with pytest.raises(InputError, match="add --flow-time"):
        write_report([run], measured=file)
    file.write_text("diameter efficiency error\n1e-6 0.5 0.1\n")
    with pytest.raises(InputError, match="each group to have one diameter"):
        write_report([run], measured=file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a header"),
        ("0.1,0.2\n", "needs a header"),
        ("tau,St,efficiency\n1,1,1\n", "needs a header"),
        ("tau,efficiency\n# remark\n0.1,53\n", r":3: efficiency is '53'; give a share"),
        ("tau,efficiency\n0,1,0,5\n", "has 4 cells"),
        ("A title\ntau,efficiency\n#N/A,0.5\n", ":3: tau is '#N/A'"),
        ("tau,efficiency\n0.1\n", "efficiency is ''"),
    ],
)
def test_doubtful_measurements_are_refused_by_line(tmp_path, text, message):
    (tmp_path / "rig.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_measured(tmp_path / "rig.csv")


def test_a_line_turned_about_the_axis_has_the_area_of_a_cone():
    line = np.linspace([0, 0], [4, 3], 4)[None]
    areas = Surface(line, np.zeros(1, int), np.zeros(1, int), axisymmetric=True).cells(2).area
    np.testing.assert_allclose(areas, np.pi * 3 * 5 * np.array([0.25, 0.75]))


@needs_module("vtk")
def test_an_even_rain_on_a_graded_pipe_wall_is_even_by_true_area_in_the_file_that_vtk_reads(simulate):
    import vtk
    from vtk.util.numpy_support import vtk_to_numpy

    pipe = {"kind": "pipe", "radius": 1, "length": 3, "elements": [1, 1, 3], "order": 5}
    result = simulate(
        flow={"kind": "expression", "velocity": [0, "y", "z"]},
        mesh=pipe | {"grading": {"axial": "s^3"}},
        boundaries={"rules": {"tag": "wall", "action": "stick"}},
        particles=[seeds(30_000, name="a.b/c")],
        time={"end": 1, "dt": 0.1},
    )
    study = studied(result)
    wall = WallMap.of(study, study.surface)
    assert wall.counts.sum() == result.ledger.stuck and wall.cells.area.max() > 15 * wall.cells.area.min()
    expected = result.ledger.stuck / (6 * np.pi) * wall.cells.area
    assert np.mean((wall.counts[0] - expected) ** 2 / expected) == pytest.approx(1, abs=0.15)  # Poisson's
    assert (wall.cells.normal[:, 1:] * wall.cells.centre[:, 1:]).sum(axis=1).min() > 0.9

    def integrals(reader, path):
        reader.SetFileName(str(path))
        integrate = vtk.vtkIntegrateAttributes()
        integrate.SetInputConnection(reader.GetOutputPort())
        integrate.Update()
        data = integrate.GetOutput().GetCellData()
        return {
            data.GetArrayName(k): vtk_to_numpy(data.GetArray(k))[0] for k in range(data.GetNumberOfArrays())
        }

    on_wall = integrals(
        vtk.vtkXMLUnstructuredGridReader(), write_report([result.path]).with_name("deposition.vtu")
    )
    assert on_wall["Area"] == pytest.approx(6 * np.pi, rel=1e-3)
    assert on_wall["deposition a.b/c"] == pytest.approx(result.ledger.stuck, rel=1e-3)
    # VTK measures the chords, five to a quarter turn.
    chord, polygon = 2 * np.sin(np.pi / 20), 10 * np.sin(np.pi / 10)
    whole = integrals(vtk.vtkHDFReader(), result.path / "boundary.vtkhdf")
    assert whole["Area"] == pytest.approx(20 * chord * 3 + 2 * polygon, rel=1e-3)


def test_deposits_that_stop_short_of_the_wall_count_in_the_cells_below_them(simulate):
    flow = {"kind": "expression", "velocity": [0, -1]}
    rain = {"kind": "line", "start": [1.005, 0.5], "end": [1.995, 0.5], "count": 100}
    group = {"tau": 0, "contact": 0.3, "weight": 7, "seed": rain}
    study = studied(simulate(flow=flow, boundaries=FLOOR, particles=[group]))
    wall = WallMap.of(study, study.surface)
    np.testing.assert_allclose(wall.density()[0], 700 * (abs(wall.cells.centre[:, 0] - 1.5) < 0.5))


@pytest.mark.slow
def test_an_axisymmetric_pipe_s_outlet_carries_the_flux_of_its_profile(simulate):
    result = simulate(
        flow={"kind": "expression", "velocity": ["2 - y^2", 0], "axisymmetric": True},
        particles=[{"tau": 0, "seed": {"kind": "inlet", "tag": "xmin", "count": 20_000}}],
        time={"end": 4.2, "dt": 0.2},
        output={},
    )
    outlet = columns(write_report([result.path]).with_name("outlet.csv"))
    inner, outer = outlet["slab_lower"], outlet["slab_upper"]
    np.testing.assert_allclose(outlet["area"], np.pi * (outer**2 - inner**2), rtol=1e-3)
    exact = 20_000 / (1.5 * np.pi) * (2 - (inner**2 + outer**2) / 2)
    assert (abs(outlet["per_area"] - exact) < 4.5 * np.sqrt(exact / outlet["area"])).all()


@pytest.mark.slow
def test_the_ftle_map_has_each_seed_s_own_value_at_its_place(simulate):
    result = simulate(
        flow={"kind": "expression", "velocity": ["y^2", 0]},
        boundaries={"periodic": "x"},
        particles=[{"tau": 0, "seed": {"kind": "lattice", "per_grid_point": 4}}],
        output={"fields": ["ftle"]},
    )
    table = columns(write_report([result.path]).with_name("ftle.csv"))
    np.testing.assert_array_equal(table["id"], result.frame(0).id)
    np.testing.assert_array_equal(np.c_[table["x"], table["y"]], result.frame(0).x)
    np.testing.assert_array_equal(table["ftle"], result.frame(-1).ftle)
    assert (np.diff(table["ftle"].reshape(16, 32), axis=0) > 0).all()  # row by row, as the shear grows


@pytest.mark.slow
def test_statistics_are_drawn_with_a_third_axis_merged(simulate):
    x, y = ({"of": name, "lower": 0, "upper": upper, "count": 4} for name, upper in (("x", 4), ("y", 1)))
    speed = {"of": "vx", "lower": 0, "upper": 1, "count": 3}
    common = {"means": {"u": "vx"}}
    result = simulate(
        flow={"kind": "expression", "velocity": ["y", 0]},
        boundaries={"periodic": "x"},
        statistics=[
            {"name": "=Line", "bins": [y], **common},
            {"name": "plane", "bins": [x, y], **common},
            {"name": "Plane", "bins": [x, y, speed], **common},
        ],
    )
    page = write_report([result.path])
    line, plane, merged = (
        columns(page.with_name(f"statistics-{n}.csv")) for n in ("line", "plane", "plane-2")
    )
    np.testing.assert_array_equal(line["mean_u"], result.statistics["=Line"].means["u"][0])
    for name in plane.keys() - {"group"}:
        np.testing.assert_allclose(merged[name], plane[name], rtol=1e-12)
    assert "statistics-plane-mean-u" in pictures(page)
