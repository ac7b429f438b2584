import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.errors import InputError
from solvers.files import open_source
from solvers.files.mfem_imports import check_imported
from solvers.mesh.basis import apply_tensor, interpolation_matrix
from tests.files.builders import gll, load, tag_names
from tests.support import DATA, needs_data, needs_mfem, particles

VERTICES = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1.5], [2, 1]])
QUADS = "MFEM mesh v1.0\ndimension\n2\nelements\n2\n1 3 0 1 4 3\n1 3 1 2 5 4\n"


def rows(values):
    return "".join(" ".join(map(str, row)) + "\n" for row in values)


def grid_function(values, collection="H1_2D_P1"):
    header = (
        f"FiniteElementSpace\nFiniteElementCollection: {collection}\nVDim: {len(values[0])}\nOrdering: 1\n\n"
    )
    return header + rows(values)


MESH = f"{QUADS}boundary\n2\n7 1 3 0\n12 1 5 4\nvertices\n6\n2\n{rows(VERTICES)}"
FIELD = grid_function(VERTICES * [3, -1])


def write(folder, **texts):
    paths = [folder / name.replace("_", ".") for name in texts]
    for path, text in zip(paths, texts.values(), strict=True):
        path.write_text(text)
    return paths


@pytest.mark.slow
@needs_mfem
def test_fields_are_named_and_attributes_become_tags(tmp_path):
    files = write(tmp_path, u_gf=FIELD, a_mesh=MESH, heat_gf=grid_function([[4], [5]], "L2_2D_P0"))
    source, mesh, fields = load(*files)
    assert source.variables == {"velocity": 2, "heat": 1} and set(source.paths) == set(files)
    assert_allclose(mesh.nodes[1], [[[1, 2], [1, 2]], [[0, 0], [1.5, 1]]])
    assert_allclose(fields["velocity"][0], mesh.nodes * np.reshape([3, -1], (2, 1, 1)))
    assert fields["heat"][0].reshape(2, 4).tolist() == [[4] * 4, [5] * 4]
    assert tag_names(mesh) == [["7", "", "", ""], ["", "", "", "12"]]


@pytest.mark.slow
@needs_mfem
def test_a_periodic_mesh_of_segments_pairs_its_ends(tmp_path):
    ring = "MFEM mesh v1.0\ndimension\n1\nelements\n3\n1 1 0 1\n1 1 1 2\n1 1 2 0\n"
    nodes = "boundary\n0\nvertices\n3\nnodes\n" + grid_function([[0], [1], [1], [2], [2], [3]], "L2_T1_1D_P1")
    mesh = load(*write(tmp_path, a_mesh=ring + nodes))[1]
    assert mesh.nodes.tolist() == [[[x, x + 1], [0, 0]] for x in range(3)]
    assert mesh.tags.partner.tolist() == [[5, -1], [-1, -1], [-1, 0]]


@pytest.mark.slow
@needs_mfem
@pytest.mark.parametrize(
    ("mesh", "field", "cause"),
    [
        (MESH.replace("1 3 1 2 5 4", "1 2 1 5 4"), FIELD, r"a\.mesh has triangles"),
        (MESH[:-9], FIELD, r"a\.mesh.*cut short"),
        (MESH.replace("2 5 4\n", "2 5 4000000\n"), FIELD, r"a\.mesh is damaged"),
        (MESH, FIELD[:-9], r"u\.gf.*cut short"),
        (MESH, FIELD + "1 2\n", r"u\.gf.*another mesh"),
        (MESH, FIELD.replace("-1.5", "nan"), r"u\.gf holds 'nan'"),
        (MESH, FIELD.replace("H1_", "Q9_"), r"u\.gf is damaged"),
    ],
    ids=["triangle", "short mesh", "no such vertex", "short field", "long field", "nan", "unknown space"],
)
def test_faults_are_traced_to_their_file(tmp_path, mesh, field, cause):
    with pytest.raises(InputError, match=cause):
        open_source(write(tmp_path, a_mesh=mesh, u_gf=field))


@pytest.mark.slow
@needs_mfem
def test_a_file_on_which_mfem_aborts_gives_exit_2(tmp_path):
    result = particles("info", *write(tmp_path, a_mesh=MESH.replace("boundary", "bound")))
    assert result.returncode == 2
    assert "a.mesh is damaged" in result.stderr and len(result.stderr.splitlines()) == 1


@pytest.mark.slow
@needs_mfem
@pytest.mark.parametrize("seed", range(2))
def test_a_random_deletion_is_refused(tmp_path, seed):
    words = MESH.split(" ")
    del words[np.random.default_rng(seed).integers(1, len(words))]
    with pytest.raises(InputError, match=r"a\.mesh"):
        open_source(write(tmp_path, a_mesh=" ".join(words)))


SAVE = """
import mfem.ser as mfem
mesh = mfem.Mesh(2, 2, 2, "HEXAHEDRON")
mesh.SetCurvature(2)
mesh.EnsureNCMesh()
mesh.GeneralRefinement(mfem.intArray([0]))
mesh.Print("a.mesh", 16)
class Swirl(mfem.VectorPyCoefficient):
    def EvalValue(self, x):
        return [x[1], -x[0], x[0] + x[2]]
for name, elements, components in [
    ("velocity", mfem.H1_FECollection(3, 3), 3),
    ("edge", mfem.ND_FECollection(2, 3), 1),
    ("flux", mfem.RT_FECollection(1, 3), 1),
]:
    space = mfem.FiniteElementSpace(mesh, elements, components)
    field = mfem.GridFunction(space)
    field.ProjectCoefficient(Swirl(3))
    field.Save(name + ".gf", 16)
"""


@pytest.mark.slow
@needs_mfem
def test_vector_fields_that_mfem_saves_on_a_nonconforming_mesh_are_exact(tmp_path):
    subprocess.run([sys.executable, "-c", SAVE], cwd=tmp_path, check=True)
    source, mesh, fields = load(tmp_path / "*.gf", mesh=tmp_path / "a.mesh")
    assert mesh.count == 15 and source.variables == {"edge": 3, "flux": 3, "velocity": 3}
    for (values,) in fields.values():
        nodes = apply_tensor(interpolation_matrix(gll(3), gll(values.shape[-1])), mesh.nodes, 3)
        x, y, z = np.moveaxis(nodes, 1, 0)
        assert_allclose(values, np.stack([y, -x, x + z], axis=1), atol=1e-13)


def test_without_the_package_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mfem", None)
    with pytest.raises(InputError, match=r"sem-particles\[mfem\]"):
        open_source(write(tmp_path, a_mesh=MESH))


@pytest.mark.slow
@needs_mfem
@needs_data
def test_a_nonconforming_cube_has_each_attribute_on_one_side():
    mesh = load(DATA / "mfem/amr-hex.mesh")[1]
    assert np.ptp(mesh.nodes.reshape(120, 3, -1), axis=2).prod(axis=1).sum() == pytest.approx(1)
    for tag in range(1, 7):
        nodes = mesh.face_values(mesh.nodes, *np.nonzero(mesh.tags.index == tag))
        assert sorted(np.ptp(nodes, axis=(0, 2, 3))) == pytest.approx([0, 1, 1])


@pytest.mark.slow
@needs_mfem
@needs_data
def test_a_quadratic_field_keeps_the_values_in_its_file():
    _, _, fields = load(DATA / "mfem/triple-pt-1.gf", mesh=DATA / "mfem/triple-pt-1.mesh")
    stored = np.loadtxt(DATA / "mfem/triple-pt-1.gf", skiprows=4)
    assert_allclose(np.unique(fields["triple-pt-1"][0].round(12)), np.unique(stored.round(12)), atol=1e-12)


@pytest.mark.slow
@needs_mfem
@needs_data
@pytest.mark.parametrize(("name", "shape"), [("blade", (109, 2, 5, 5)), ("mobius-strip", (16, 3, 4, 4))])
def test_untagged_faces_of_curved_meshes_meet_in_pairs(name, shape):
    mesh = load(DATA / f"mfem/{name}.mesh")[1]
    centres = mesh.face_values(mesh.nodes, *np.nonzero(mesh.tags.index == 0)).mean(axis=2)
    assert mesh.nodes.shape == shape
    assert ((np.abs(centres[:, None] - centres).max(axis=2) < 1e-6).sum(axis=1) == 2).all()


GMSH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n"
    + rows([[i + 1, *vertex, 0] for i, vertex in enumerate(VERTICES)])
    + "$EndNodes\n$Elements\n3\n1 1 2 7 1 4 1\n2 3 2 1 1 1 2 5 4\n3 3 2 1 1 2 3 6 5\n$EndElements\n"
)
CUBE = [[x, y, 3 * z] for z in (0, 1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))]
VTK = (
    f"# vtk DataFile Version 3.0\nA box\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 double\n{rows(CUBE)}"
    "CELLS 1 9\n8 0 1 2 3 4 5 6 7\nCELL_TYPES 1\n12\n"
)


@pytest.mark.slow
@needs_mfem
def test_a_gmsh_mesh_carries_a_field_and_its_physical_groups(tmp_path):
    _, mesh, fields = load(*write(tmp_path, a_msh=GMSH, u_gf=FIELD))
    assert_allclose(mesh.nodes[1], [[[1, 2], [1, 2]], [[0, 0], [1.5, 1]]])
    assert_allclose(fields["velocity"][0], mesh.nodes * np.reshape([3, -1], (2, 1, 1)))
    assert tag_names(mesh) == [["7", "", "", ""], [""] * 4]


@pytest.mark.slow
@needs_mfem
def test_a_vtk_hexahedron_keeps_its_corners(tmp_path):
    mesh = load(*write(tmp_path, a_vtk=VTK))[1]
    assert mesh.points().tolist() == [[x, y, z] for z in (0, 3) for y in (0, 1) for x in (0, 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GMSH[:-20], "cut short"),
        (VTK[:-3], "cut short"),
        (VTK.replace("2 1 3", "2 nan 3"), "finite numbers"),
        (VTK.replace("3.0", "5.1"), "4.2 or older"),
        (VTK.replace("ASCII", "BINARY"), "as ASCII"),
        (VTK.replace("UNSTRUCTURED_GRID", "POLYDATA"), "no unstructured grid"),
    ],
)
def test_an_import_that_mfem_would_complete_or_call_damaged_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"a.mesh.*{cause}"):
        check_imported(*write(tmp_path, a_mesh=text))


@pytest.mark.slow
@needs_mfem
@needs_data
def test_real_vtk_and_gmsh_meshes_keep_their_nodes_and_periodic_faces():
    path = DATA / "mfem/star-q2.vtk"
    listed = np.loadtxt(path, skiprows=5, max_rows=101)[:, :2]
    gaps = np.abs(load(path)[1].points()[:, None] - listed).max(axis=2)
    assert gaps.min(axis=0).max() < 1e-14 and gaps.min(axis=1).max() < 1e-14
    assert (load(DATA / "mfem/periodic-square.msh")[1].tags.partner >= 0).sum() == 16
