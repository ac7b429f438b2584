import re

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from solvers.errors import InputError
from solvers.files import open_source
from solvers.files.hdf5 import write_flow
from solvers.mesh import FaceTags, Mesh
from tests.files.builders import gll, load, row_of_elements, tag_names, velocity
from tests.support import ROOT

NODES = row_of_elements(3, gll(4))
INDEX = np.array([[0, 0, 1, 2], [0, 0, 1, 0], [0, 0, 0, 2]])
PARTNER = np.array([[9, -1, -1, -1], [-1] * 4, [-1, 0, -1, -1]])
MESH = Mesh(NODES, tags=FaceTags(("", "wall", "Düse"), INDEX, PARTNER))


@pytest.fixture
def flow(tmp_path):
    write_flow(tmp_path / "flow.h5", MESH, ((t, {"velocity": velocity(NODES, t)}) for t in (0.0, 0.5)))
    return tmp_path / "flow.h5"


def test_the_example_in_the_manual_writes_a_flow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(import h5py.*?)```", (ROOT / "docs/formats.md").read_text(), re.S)[1], {})
    source, mesh, fields = load(tmp_path / "flow.h5")
    assert source.times == [0, 1] and tag_names(mesh) == [["", "", "wall", "wall"]] * 2
    assert_array_equal(fields["velocity"][1][:, 0], 2 * mesh.nodes[:, 1])


@pytest.mark.parametrize(
    "nodes", [row_of_elements(900, gll(3), 3)[cut] for cut in np.s_[:, np.s_[:, :, 0], np.s_[:, :2, 0, 0]]]
)
def test_shares_of_volume_and_surface_meshes_come_back(tmp_path, nodes):
    write_flow(tmp_path / "a.h5", Mesh(nodes.astype("f4")), [(2.0, {"velocity": nodes, "dye": nodes[:, 0]})])
    source = open_source([tmp_path / "a.h5"], kind="hdf5")
    assert source.variables == {"velocity": nodes.shape[1], "dye": 1}
    for share in (np.arange(0), np.arange(900), np.r_[3:400, 401:900:7]):
        assert_array_equal(source.mesh(share).nodes, nodes[share].astype("f4"))
        assert source.mesh(share).epsilon == np.finfo("f4").eps
        assert_array_equal(source.read(0, "dye", share), nodes[share, :1])


def test_elements_are_written_in_order_of_id_with_their_tags(tmp_path):
    ids = [2, 0, 1]
    mesh = Mesh(NODES[ids], ids=ids, tags=FaceTags(MESH.tags.names, INDEX[ids], PARTNER[ids]))
    write_flow(tmp_path / "a.h5", mesh, [])
    source, read, _ = load(tmp_path / "a.h5")
    assert source.variables == {} and tag_names(read) == tag_names(MESH)
    assert_array_equal(read.nodes, NODES)
    assert_array_equal(read.tags.partner, PARTNER)


def test_a_series_may_span_files_but_not_meshes(flow, tmp_path):
    later = tmp_path / "later.h5"
    write_flow(later, Mesh(NODES + 0.01), [(t, {"velocity": velocity(NODES, -t)}) for t in (0.5, 1.0)])
    with pytest.raises(InputError, match=r"mesh moves.*later\.h5"):
        open_source([flow, later])
    with h5py.File(later, "r+") as file:
        del file["mesh"]
    assert_array_equal(load(flow, later)[2]["velocity"], [velocity(NODES, t) for t in (0, -0.5, -1)])
    assert load(later, mesh=flow)[0].times == [0.5, 1.0]
    with pytest.raises(InputError, match="no mesh/nodes"):
        open_source([later])


def test_a_failed_write_leaves_the_earlier_file(flow):
    before = flow.read_bytes()
    with pytest.raises(InputError, match="ascend"):
        write_flow(flow, MESH, [(1.0, {}), (1.0, {})])
    assert flow.read_bytes() == before and list(flow.parent.iterdir()) == [flow]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("@format", "other", "holds no flow"),
        ("@format_version", 2, "newer"),
        ("snapshots/000001@time", np.nan, "attribute time"),
        ("snapshots/000001@time", 0.0, "same time"),
        ("snapshots/000001/velocity", None, "000001 has no velocity"),
        ("snapshots/000001/velocity", NODES[:2], "velocity has shape"),
        ("snapshots/000001/velocity", np.where(NODES > 2.5, np.nan, NODES), "NaN or infinity in element 2"),
        ("snapshots/000001/velocity", {"shape": NODES.shape}, "not all of it was written"),
        ("mesh/nodes", {"shape": (10**12, 2, 4, 4), "chunks": (9, 2, 4, 4)}, "not all of it was written"),
        ("mesh/nodes", np.moveaxis(NODES, 1, -1), "mesh/nodes has shape"),
        ("mesh/nodes", "text", "real numbers"),
        ("mesh/tag_names", None, "tag_names"),
        ("mesh/tags", INDEX + 1, "cannot be 3"),
        ("mesh/tags", INDEX[:2], "this mesh needs"),
        ("mesh/partners", np.where(PARTNER == 0, 4, PARTNER), "in return"),
    ],
)
def test_a_file_that_breaks_the_layout_is_refused(flow, name, value, cause):
    with h5py.File(flow, "r+") as file:
        group, _, attribute = name.partition("@")
        if attribute:
            file[group or "/"].attrs[attribute] = value
        else:
            del file[name]
            if isinstance(value, dict):
                file.create_dataset(name, dtype="f8", **value)
            elif value is not None:
                file[name] = value
    with pytest.raises(InputError, match=rf"flow\.h5.*{cause}"):
        load(flow)
