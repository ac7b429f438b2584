import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

from particles import Locator, Mesh
from particles.transfer import probe
from solvers.mesh.generators import Annulus
from tests.support import DATA, needs_data
from tests.transfer.builders import flow, is_picture, square, tangled


def velocity(t, x, y):
    return [x**3 - t * y, x * y**2 + 1]


def pressure(t, x, y):
    return [(1 + t) * x * y + 2]


@pytest.fixture
def series(cli):
    return flow("flow.h5", square(), (0.0, 0.5, 2.0), velocity=velocity, pressure=pressure)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


def test_listed_points_get_exact_values_at_every_time(cli, series):
    points = np.random.default_rng(0).random((7, 2))
    np.savetxt("points.csv", points, delimiter=",", header="x,y", comments="")
    cli("probe", series, "--points", "points.csv", "--out", "out.csv", "--plot", "out.png")
    rows = table("out.csv")
    t, (x, y) = np.repeat([0, 0.5, 2], 7), np.tile(points, (3, 1)).T
    assert np.array_equal([rows["time"], rows["point"], rows["x"], rows["y"]], [t, [*range(7)] * 3, x, y])
    got = [rows["velocity_x"], rows["velocity_y"], rows["pressure"]]
    assert abs(np.array(got) - [*velocity(t, x, y), *pressure(t, x, y)]).max() < 1e-13
    assert is_picture("out.png")


def test_points_outside_are_nan_with_their_code_and_distance(cli, series):
    Path("points.csv").write_text("x,y\n1,0.5\n1.0000000000000002,0.5\n1.000001,0.5\n7,7\n")
    said = cli("probe", series, "--points", "points.csv", "--variable", "pressure", "--out", "out.csv")
    rows = table("out.csv")[:4]
    assert rows.dtype.names[-2:] == ("distance", "pressure")
    assert list(rows["code"]) == [1, 1, 1, 2]
    np.testing.assert_allclose(rows["pressure"], [2.5, 2.5, np.nan, np.nan], rtol=1e-14)
    np.testing.assert_allclose(rows["distance"], [0, 0, 1e-6, np.inf], atol=1e-14)
    assert "2 are outside" in said


def test_a_wall_stored_in_single_precision_still_holds_its_points(cli):
    mesh = Mesh(square(upper=0.7).nodes.astype(np.float32))
    assert mesh.nodes.max() < 0.7
    flow("flow.h5", mesh, pressure=pressure)
    cli("probe", "flow.h5", "--line", "0.7,0", "0.7,0.7", 9, "--out", "out.csv", "--plot", "out.png")
    assert abs(table("out.csv")["pressure"] - (0.7 * np.linspace(0, 0.7, 9) + 2)).max() < 1e-6


def test_all_points_may_be_outside(cli, series):
    cli("probe", series, "--grid", "-3,-3", "-2,-2", "2,2", "--out", "out.csv", "--plot", "out.png")
    assert np.isnan(table("out.csv")["pressure"]).tolist() == [True] * 12


def test_a_grid_is_found_once_and_written_in_blocks(cli, monkeypatch):
    flow("flow.h5", Annulus(1, 2, [2, 12], 7).whole(), range(4), f=lambda t, x, y: [x + t * y])
    searched, find = [], Locator.find
    monkeypatch.setattr(probe, "BLOCK", 100)
    monkeypatch.setattr(Locator, "find", lambda self, x: searched.append(len(x)) or find(self, x))
    cli("probe", "flow.h5", "--grid", "-2.1,-2.2", "2.1,2.2", "31,18", "--out", "out.h5", "--plot", "out.png")
    assert sum(searched) == 31 * 18 and max(searched) == 100
    x, y = np.meshgrid(np.linspace(-2.1, 2.1, 31), np.linspace(-2.2, 2.2, 18))
    inside = abs(np.hypot(x, y) - 1.5) < 0.5
    with h5py.File("out.h5") as file:
        shape = tuple(file.attrs["shape"])
        np.testing.assert_allclose(file["points"][:].reshape(*shape, 2), np.dstack([x, y]), atol=1e-14)
        assert (file["code"][:].reshape(shape)[~inside] > 0).all()
        for t, values in zip(file["time"], file["values/f"], strict=True):
            np.testing.assert_allclose(values.reshape(shape), np.where(inside, x + t * y, np.nan), atol=1e-12)
    assert is_picture("out.png")


@pytest.mark.slow
def test_memory_grows_with_neither_the_grid_nor_the_series(cli, monkeypatch):
    monkeypatch.setattr(probe, "BLOCK", 4096)

    def peak(snapshots, counts):
        flow("flow.h5", square(16, 7), range(snapshots), pressure=pressure)
        tracemalloc.start()
        cli("probe", "flow.h5", "--grid", "0,0", "1,1", counts, "--out", "out.h5", "--overwrite")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1, "2,2")  # loads the modules
    small = peak(2, "100,100")
    assert max(peak(2, "700,700"), peak(40, "100,100")) < 1.3 * small


def test_a_3d_grid_varies_fastest_in_x(cli):
    flow("flow.h5", square(2, dim=3), f=lambda t, x, y, z: [x + 10 * y + 100 * z])
    cli("probe", "flow.h5", "--grid", "0,0,0", "1,1,1", "2,3,5", "--out", "out.csv", "--plot", "out.png")
    expected = [x + 5 * y + 25 * z for z in range(5) for y in range(3) for x in range(2)]
    np.testing.assert_allclose(table("out.csv")["f"], expected, atol=1e-12)


def test_a_variable_name_stays_text(cli):
    flow("flow.h5", square(), **{"=1+1,$\\x{$": pressure})
    cli("probe", "flow.h5", "--line", "0,0", "1,1", 2, "--out", "out.csv", "--plot", "out.png")
    assert Path("out.csv").read_text().splitlines()[0].endswith(',"\'=1+1,$\\x{$"')


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flow.h5 --out a.csv", "exactly one of"),
        ("flow.h5 --line 0,0,0 1,1,1 5 --out a.csv", "mesh is 2D"),
        ("flow.h5 --line 0,nan 1,1 5 --out a.csv", "must be 2 numbers"),
        ("flow.h5 --grid 0,0 1,1 5,0 --out a.csv", "must count the points"),
        ("flow.h5 --grid 0,0 1,1 1e9,1e9 --out a.csv", "must count the points"),
        ("flow.h5 --line 0,0 1,1 5 --variable presure --out a.csv", "did you mean pressure?"),
        ("flow.h5 --line 0,0 1,1 5 --out a.txt", "must end in"),
        ("flow.h5 --line 0,0 1,1 5 --out mine.csv", "--overwrite"),
        ("flow.h5 --line 0,0 1,1 5 --out flow.h5 --overwrite", "also an input"),
        ("bad.h5 --line 0,0 1,1 5 --out a.csv", "bad.h5: 1 tangled element"),
        ("clash.h5 --line 0,0 1,1 5 --out a.csv", "two CSV columns"),
    ],
)
def test_bad_input_is_refused_and_changes_no_file(cli, series, arguments, message):
    flow("bad.h5", tangled(), pressure=pressure)
    flow("clash.h5", square(), distance=pressure)
    Path("mine.csv").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in cli("probe", *arguments.split(), status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@needs_data
@pytest.mark.parametrize(("case", "dim", "outside"), [("wake", 2, 0), ("hemi", 3, 43)])
def test_nek5000s_own_probes_are_reproduced(cli, case, dim, outside):
    history = DATA / case / f"{case}.his"
    cli("probe", DATA / case / f"{case}0.f*", "--points", history, "--out", "out.h5")
    with h5py.File("out.h5") as file:
        times, ours = file["time"][:], np.dstack([file["values/velocity"], file["values/pressure"]])
    count = ours.shape[1]
    theirs = np.loadtxt(history, skiprows=1 + count).reshape(-1, count, dim + 2)
    theirs = theirs[[abs(theirs[:, 0, 0] - time).argmin() for time in times]]
    np.testing.assert_allclose(theirs[:, 0, 0], times)
    inside = ~np.isnan(ours).any(axis=(0, 2))
    error = abs(ours - theirs[..., 1:])[:, inside]
    print(case, len(times), "snapshots; velocity", error[..., :dim].max(), "pressure", error[..., dim].max())
    assert (~inside).sum() == outside
    assert error[..., :dim].max() < 5e-6
