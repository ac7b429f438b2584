import numpy as np
import pymech
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from solvers.files.nek_writer import write_field
from solvers.files.series import corners
from solvers.mesh.basis import apply_tensor, interpolation_matrix
from tests.files.builders import gll, load, nek_file
from tests.support import DATA, needs_data

pytestmark = needs_data


@pytest.mark.parametrize("name", ["hemi/hemi0.f00001", "torus/BF_torus0.f00001", "rayben/BF_rayBen0.f00001"])
def test_values_equal_those_that_pymech_reads(name):
    _, mesh, fields = load(DATA / name)
    theirs = pymech.readnek(str(DATA / name)).elem
    for ours, slot in ((mesh.nodes, "pos"), (fields["velocity"][0], "vel"), (fields["pressure"][0], "pres")):
        assert_array_equal(ours.ravel(), np.ravel([getattr(each, slot)[: ours.shape[1]] for each in theirs]))


@pytest.mark.parametrize(
    "name", ["fb2io_test.fld01", *(f"m22io_test0.f0000{number}" for number in (1, 2, 3))]
)
def test_every_variant_of_one_output_gives_the_same_fields(name):
    _, mesh, fields = load(DATA / "io_test" / name)
    _, plain_mesh, plain = load(DATA / "io_test/m12io_test0.f00001")
    matrix = interpolation_matrix(gll(mesh.order + 1), gll(6))
    assert_allclose(apply_tensor(matrix, mesh.nodes, 3), plain_mesh.nodes, atol=1e-6)
    assert list(fields) == ["velocity", "pressure", "temperature", "scalar1", "scalar2"]
    for variable, (values,) in fields.items():
        # The file of order 9 samples the same functions at other nodes, and shares only the corners.
        ours, theirs = (corners(v) if mesh.order == 9 else v for v in (values, plain[variable][0]))
        assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize(
    "folder", ["hemi", "torus", "cylinder2d", "thermosyphon", "rayben", "hydrogym_channel"]
)
def test_tags_cover_the_boundary_and_walls_have_no_slip(folder):
    _, mesh, fields = load(DATA / folder / "*0.f*", tags=next((DATA / folder).glob("*.re2")))
    element, face = np.nonzero(mesh.tags.index >= 0)
    centres = mesh.face_values(mesh.nodes, element, face).reshape(len(face), mesh.dim, -1).mean(axis=2)
    alone = KDTree(centres).query(centres, 2)[0][:, 1] > 1e-4
    names = np.array(mesh.tags.names)[mesh.tags.index.ravel()]
    assert_array_equal(alone[names != "P"], names[names != "P"] != "")
    assert_array_equal(mesh.tags.partner.ravel() >= 0, names == "P")
    wall = np.isin(names, ["W", "1"])
    assert np.abs(mesh.face_values(fields["velocity"][-1], element[wall], face[wall])).max() < 1e-6


def test_borrowed_coordinates_make_the_velocity_continuous():
    _, mesh, fields = load(DATA / "nekrs_ktau_noxyz/r.fld", mesh=DATA / "nekrs_ktau/r.fld")
    pairs = KDTree(mesh.points()).query_pairs(1e-7, output_type="ndarray")
    speed = fields["velocity"][0][:, 0].ravel()
    assert len(pairs) > 5000 and np.ptp(speed) > 1
    assert_allclose(speed[pairs[:, 0]], speed[pairs[:, 1]], atol=1e-6)


def test_pressure_from_its_own_mesh_is_nearly_continuous():
    _, mesh, fields = load(DATA / "hydrogym_channel/*0.f*")
    pressure = apply_tensor(interpolation_matrix(gll(4), gll(6)), fields["pressure"][2], 3).ravel()
    pairs = KDTree(mesh.points()).query_pairs(1e-9, output_type="ndarray")
    assert np.abs(pressure[pairs[:, 0]] - pressure[pairs[:, 1]]).mean() < 0.25 * pressure.std()


@pytest.mark.parametrize("name", ["torus/BF_torus0.f00001", "nekrs_ktau/r.fld", "wake/wake0.f00001"])
def test_curved_and_graded_meshes_are_recognised_at_equispaced_nodes(tmp_path, name):
    mesh = load(DATA / name)[1]
    matrix = interpolation_matrix(gll(mesh.order + 1), np.linspace(-1, 1, mesh.order + 1))
    path = nek_file(tmp_path / "a", {"X": apply_tensor(matrix, mesh.nodes, mesh.dim)})
    assert_allclose(load(path)[1].nodes, mesh.nodes, atol=1e-11)


def test_our_writer_reproduces_the_layout_of_a_solvers_file(tmp_path):
    theirs = (DATA / "torus/BF_torus0.f00001").read_bytes()
    source, mesh, fields = load(DATA / "torus/BF_torus0.f00001")
    variables = {name: values[0] for name, values in fields.items()}
    write_field(tmp_path / "a", mesh, source.times[0], variables, step=24359, single=True)
    ours = (tmp_path / "a").read_bytes()
    assert len(ours) == len(theirs) and ours[:38] + ours[58:136] == theirs[:38] + theirs[58:136]
    rows = np.frombuffer(theirs, "<i4", 540, 136) - 1
    ranges = [np.frombuffer(data[-540 * 8 :], "<f4").reshape(540, 2) for data in (ours, theirs)]
    assert_array_equal(ranges[0][rows], ranges[1])
