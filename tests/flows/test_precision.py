"""Snapshots in the precision of their files, and `flow.precision`."""

import numpy as np
import pytest

from solvers.errors import InputError
from solvers.files import open_source
from solvers.files.nek_writer import write_field
from solvers.flows import snapshots
from solvers.flows.stored import StoredFlow
from solvers.mesh.fingerprint import alike, fingerprint
from tests.cases import spread, until
from tests.meshes import unit_box
from tests.support import slow

MESH = unit_box(2, 5, warped=False)
WALLS = {"periodic": ["x", "y"]}


def velocity(time):
    x, y = 2 * np.pi * MESH.nodes.swapaxes(0, 1)
    return np.stack([1 + np.sin(y + time), np.cos(x - time)], axis=1).astype(np.float32).astype(float)


def write_series(folder, single, scale=1):
    """The same numbers, in files of the given precisions."""
    folder.mkdir(exist_ok=True)
    for k, narrow in enumerate(single):
        write_field(
            folder / f"a0.f{k + 1:05}", MESH, k / 4, {"velocity": scale * velocity(k / 4)}, single=narrow
        )
    return str(folder / "a0.f*")


def test_the_precision_of_a_snapshots_file_and_the_crowd_change_no_bit(simulate, tmp_path, backend):
    def ends(name, single, others=0):
        flow = {"kind": "nek", "files": write_series(tmp_path / name, [False, *single])}
        groups = [spread(5, 0.1), *[spread(others, 0.1)] * bool(others)]
        config = {"flow": flow, "boundaries": WALLS, "particles": groups, "time": until(1.2, 0.1)}
        frame = simulate(config, backend=backend).frame(-1)
        return frame.x[frame.group == 0]

    expected = ends("double", [False] * 5)
    np.testing.assert_array_equal(ends("single", [True] * 5), expected)
    np.testing.assert_array_equal(ends("mixed", [True, False, True, True, True], others=200), expected)


@pytest.mark.parametrize("kind", ["nek", "expression", slow("channel")])
def test_single_precision_changes_paths_by_its_own_rounding_and_no_more(simulate, tmp_path, backend, kind):
    config = {"particles": [spread(40, 0.1)], "time": until(0.5, 0.05), "boundaries": WALLS}
    if kind == "nek":
        config["flow"] = {"kind": kind, "files": write_series(tmp_path, [True] * 4)}
    elif kind == "expression":
        config["flow"] = {"kind": kind, "velocity": ["1 + sin(2*pi*y + t)", "cos(2*pi*x)"]}
        config["mesh"] = {"kind": "box", "lower": [0, 0], "upper": [1, 1], "elements": [3, 3], "order": 5}
    else:
        config |= {"flow": {"kind": kind}, "boundaries": {}}
    double, single = (
        simulate(config, f"flow.precision={p}", backend=backend).frame(-1) for p in ("double", "single")
    )
    assert single.x.dtype == np.float64 and 1e-10 < abs(single.x - double.x).max() < 2e-6


def test_large_snapshots_are_read_in_pieces_into_four_buffers_of_their_own_precision(tmp_path, monkeypatch):
    monkeypatch.setattr(snapshots, "LARGE", 0)
    monkeypatch.setattr(snapshots, "FEWEST_IN_PIECE", 2)
    source, expected = open_source([write_series(tmp_path, [True] * 7)]), []
    monkeypatch.setattr(source, "expect", lambda snapshot, *_: expected.append(snapshot))
    flow, arrays = StoredFlow(source, source.mesh(np.arange(MESH.count))), []
    for time in np.arange(0, 1.51, 0.125):
        arrays += [values for _, values in flow.terms(time)]
    np.testing.assert_array_equal(flow.at(1.5), velocity(1.5))
    assert alike(flow.fingerprint(6), fingerprint(np.arange(MESH.count), velocity(1.5)))
    flow.close()
    assert len(set(map(id, arrays))) == 4 and {values.dtype.name for values in arrays} == {"float32"}
    assert expected[:2] == [4, 5]


def test_numbers_beyond_single_precision_are_refused(tmp_path):
    with np.errstate(over="ignore"):
        source = open_source([write_series(tmp_path, [False], scale=1e40)])
    with pytest.raises(InputError, match=r"set flow\.precision to double"):
        StoredFlow(source, source.mesh(np.arange(MESH.count)), single=True).at(0)
