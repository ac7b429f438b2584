"""The mesh files that cases start from, as tags and as coordinates."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solvers.errors import InputError, InputWarning
from solvers.files import open_mesh, open_source
from tests.files.builders import (
    flow_file,
    gll,
    load,
    nek_corners,
    nmsh_file,
    re2_file,
    rea_file,
    row_of_elements,
    tag_names,
)
from tests.support import DATA, needs_data

pytestmark = pytest.mark.filterwarnings("ignore:the coordinates are built from")

NODES = row_of_elements(3, gll(4), bend=0)
RECORDS = [(1, 4, "P", 3, 2), (3, 2, "P", 1, 4), (1, 1, "W"), (2, 3, "SYM"), (3, 1, "MSH", 0, 0, 0, 0, 12)]
ZONES = [(1, 1, 3, 2, 5), (3, 2, 1, 1, 5), (1, 3, -5, 99, 1), (2, 4, 0, 0, 4), (3, 3, 77, 12, 7)]
TAGS = [["P", "", "W", ""], ["", "", "", "SYM"], ["", "P", "12", ""]]
WRITERS = {
    "re2": lambda path: re2_file(path, 3, RECORDS, corners=nek_corners(NODES), curves=[]),
    "rea": lambda path: rea_file(path, nek_corners(NODES), RECORDS),
    "thermal rea": lambda path: rea_file(path, nek_corners(NODES), RECORDS, flow=False),
    "nmsh": lambda path: nmsh_file(path, 3, ZONES),
}


def built(path, order):
    source = open_mesh(path, order)
    return source.mesh(np.arange(source.element_count))


def face_centres(mesh, faces):
    values = mesh.face_values(mesh.nodes, *np.divmod(faces, 2 * mesh.dim))
    return values.reshape(len(faces), mesh.dim, -1).mean(axis=2)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_tags(tmp_path, kind):
    mesh = load(flow_file(tmp_path / "a", NODES, ids=[3, 1, 2]), tags=WRITERS[kind](tmp_path / "case"))[1]
    assert tag_names(mesh) == TAGS
    assert mesh.tags.partner.tolist() == [[9, -1, -1, -1], [-1] * 4, [-1, 0, -1, -1]]


def test_a_rea_changes_its_columns_at_a_thousand_elements(tmp_path):
    corners = nek_corners(row_of_elements(1000, gll(2)))
    records, curves = [(1, 4, "P", 1000, 2), (1000, 2, "P", 1, 4)], [(1000, 3, "m", 999.5, 1.25)]
    mesh = built(rea_file(tmp_path / "a.rea", corners, records, curves), 2)
    assert mesh.tags.partner[0, 0] == 999 * 4 + 1 and mesh.nodes[999, :, 2, 1].tolist() == [999.5, 1.25]


def test_a_rea_may_leave_its_mesh_to_the_re2(tmp_path):
    rea, field = tmp_path / "a.rea", flow_file(tmp_path / "a", NODES)
    rea.write_text(" ****** PARAMETERS *****\n *** MESH DATA ***\n   -3  2  3 NEL,NDIM,NELV\n")
    with pytest.raises(InputError, match=r"leaves its mesh to .*a\.re2"):
        load(field, tags=rea)
    re2 = WRITERS["re2"](tmp_path / "a.re2")
    source, mesh, _ = load(field, tags=rea)
    assert tag_names(mesh) == TAGS and re2 in source.paths


@pytest.mark.parametrize("kind", ["re2", "rea", "nmsh"])
def test_a_2d_mesh_tags_the_slab_that_neko_makes_of_it(tmp_path, kind):
    slab, tags = row_of_elements(3, gll(4), 3), WRITERS[kind](tmp_path / "case")
    mesh = load(flow_file(tmp_path / "a", slab), tags=tags)[1]
    assert tag_names(mesh) == [[*row, "P", "P"] for row in TAGS]
    assert mesh.tags.partner.tolist() == [
        [13, -1, -1, -1, 5, 4],
        [-1] * 4 + [11, 10],
        [-1, 0, -1, -1, 17, 16],
    ]
    with pytest.raises(InputError, match="not the single layer"):
        load(flow_file(tmp_path / "a", slab[:, [1, 2, 0]]), tags=tags)


@pytest.mark.parametrize(("kind", "dim"), [("re2", 2), ("rea", 2), ("re2", 3)])
def test_a_case_lends_its_mesh_and_tags_with_a_warning(tmp_path, kind, dim):
    nodes = row_of_elements(3, gll(5), dim, bend=0)
    field = flow_file(tmp_path / "a", nodes, letters="U", ids=[2, 3, 1])
    with pytest.warns(InputWarning, match="case code"):
        source, mesh, _ = load(field, mesh=WRITERS[kind](tmp_path / "case"))
    assert_allclose(mesh.nodes, nodes, atol=1e-15)
    assert [row[:4] for row in tag_names(mesh)] == TAGS
    assert source.mesh(np.arange(0)).nodes.shape == (0, *nodes.shape[1:])


def test_the_solvers_own_coordinates_win_over_the_cases(tmp_path):
    with pytest.warns(InputWarning, match="are not used"):
        mesh = load(flow_file(tmp_path / "a", 2 * NODES), mesh=WRITERS["re2"](tmp_path / "case"))[1]
    assert_array_equal(mesh.nodes, 2 * NODES)


def test_a_nmsh_gives_no_coordinates(tmp_path):
    with pytest.raises(InputError, match="only boundary tags"):
        load(flow_file(tmp_path / "a", NODES, letters="U"), mesh=WRITERS["nmsh"](tmp_path / "case"))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("turn", [0, 1])
def test_two_arcs_make_a_sector_of_a_ring(tmp_path, dim, turn):
    r, s, *t = np.meshgrid(*[(gll(6) + 1) / 2] * dim, indexing="ij")[::-1]
    radius, angle = (2 - s, 1.2 * r) if turn else (1 + r, 1.2 * s)
    ring = np.array([[radius * np.cos(angle), radius * np.sin(angle), *t]])
    sides = [(2 - turn, 2.0), (4 - turn, -1.0)]
    curves = [(1, side + layer, "C", value) for side, value in sides for layer in (0, 4)[: dim - 1]]
    path = re2_file(tmp_path / "a.re2", 1, [], dim=dim, corners=nek_corners(ring), curves=curves)
    assert_allclose(built(path, 5).nodes, ring, atol=1e-14)


@pytest.mark.parametrize("kind", ["re2", "rea"])
def test_midside_points_give_any_serendipity_hexahedron(tmp_path, kind):
    def bent(r, s, t):
        return np.array([r + s * s * t / 8, s + t * t * r / 4 - r * r / 8, t + r * r * s * t / 8 + s * s / 4])

    ring = [(0, -1), (1, 0), (0, 1), (-1, 0)]
    middles = [(*edge, t) for t in (-1, 1) for edge in ring] + [
        (-1, -1, 0),
        (1, -1, 0),
        (1, 1, 0),
        (-1, 1, 0),
    ]
    curves = [(1, side, "m", *bent(*middle)) for side, middle in enumerate(middles, 1)]
    nodes = bent(*np.meshgrid(*[gll(5)] * 3, indexing="ij")[::-1])[None]
    path = re2_file(tmp_path / "a", 1, [], dim=3, corners=nek_corners(nodes), curves=curves)
    if kind == "rea":
        rea_file(path, nek_corners(nodes), [], curves)
    assert_allclose(built(path, 4).nodes, nodes, atol=1e-14)


@pytest.mark.parametrize(("face", "ours"), [(1, 2), (2, 1), (3, 3), (4, 0), (5, 4), (6, 5)])
def test_a_spherical_face_is_an_equiangular_patch(tmp_path, face, ours):
    axis, side = divmod(ours, 2)
    grids = np.array(np.meshgrid(*[gll(5)] * 3, indexing="ij")[::-1])[None]
    curves = [(1, face, "s", 0, 0, 0, np.sqrt(3))]
    mesh = built(re2_file(tmp_path / "a", 1, [], dim=3, corners=nek_corners(grids), curves=curves), 4)
    patch, flat = (mesh.face_values(x, np.array([0]), np.array([ours]))[0] for x in (mesh.nodes, grids))
    rays = np.sqrt(2) * np.tan(flat * np.arctan(np.sqrt(0.5)))  # equal angles along each edge of the cube
    rays[axis] = 2 * side - 1
    assert_allclose(patch, np.sqrt(3) * rays / np.linalg.norm(rays, axis=0), atol=1e-14)


@pytest.mark.parametrize(
    ("curve", "cause"),
    [((2, 1, "C", 0.4), "element 2 .* cannot lie"), ((3, 1, "e"), "type 'e'"), ((1, 5, "m"), "side 5")],
)
def test_a_curve_that_cannot_be_built_is_refused(tmp_path, curve, cause):
    with pytest.raises(InputError, match=cause):
        built(re2_file(tmp_path / "a", 3, [], corners=nek_corners(NODES), curves=[curve]), 3)


def refined(nodes, cuts):
    """Of parallelograms, with their corners alone."""
    dim = nodes.shape[1]
    for cut in cuts:
        children = []
        for element, place in product(nodes, product(range(cut), repeat=dim)):
            origin = element[(slice(None), *[slice(1)] * dim)]
            steps = [np.diff(element, axis=1 + axis) for axis in range(dim)]
            children.append(origin + (element - origin + sum(map(np.multiply, place, steps))) / cut)
        nodes = np.array(children)
    return nodes


@pytest.mark.parametrize(("code", "cuts"), [("2000", [2]), ("3", [3]), ("23", [2, 3])])
@pytest.mark.parametrize(("dim", "quarters"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2), (3, 3)])
def test_a_coarse_mesh_gives_tags_partners_and_nodes_after_hrefine(tmp_path, code, cuts, dim, quarters):
    coarse = row_of_elements(2, gll(2), dim)
    coarse[1] = np.rot90(coarse[1], quarters, (1, 2))  # about x in 3D, so that the periodic faces are turned
    far = 2 if dim == 3 or not quarters else 1
    records = [(1, 4, "P", 2, far), (2, far, "P", 1, 4), (1, 3, "W")]
    case = re2_file(tmp_path / "a.re2", 2, records, dim=dim, corners=nek_corners(coarse), curves=[])
    fine = refined(coarse, cuts)
    source, mesh, _ = load(flow_file(tmp_path / "a", fine, letters="U", tail=f" 1.0E+00 F {code}"), mesh=case)
    assert_allclose(mesh.nodes, fine, atol=1e-14)

    centres = face_centres(mesh, np.arange(mesh.tags.index.size))
    names, partner = np.ravel(tag_names(mesh)), mesh.tags.partner.ravel()
    assert_array_equal(names == "W", np.isclose(centres[:, 1], 1) & (centres[:, 0] < 1))
    assert_array_equal(names == "P", np.isclose(abs(centres[:, 0] - 1), 1))
    assert_array_equal(names == "P", partner >= 0)
    shifts = abs(centres[partner] - centres)[partner >= 0]
    assert_allclose(shifts - [2, 0, 0][:dim], 0, atol=1e-14)
    share = np.arange(1, mesh.count, 3)
    assert_array_equal(source.mesh(share).tags.partner, mesh.tags.partner[share])


def test_refined_faces_pair_across_a_rotation(tmp_path):
    r, s, t = np.meshgrid(*[[0.0, 1.0]] * 3, indexing="ij")[::-1]
    sector = np.array([[(1 + r) * np.cos(1.5 * s), (1 + r) * np.sin(1.5 * s), t]])
    records = [(1, 1, "P", 1, 3), (1, 3, "P", 1, 1)]
    case = re2_file(tmp_path / "a.re2", 1, records, dim=3, corners=nek_corners(sector), curves=[])
    field = flow_file(tmp_path / "a", row_of_elements(8, gll(2), 3), letters="U", tail=" 1.0E+00 F 2")
    assert load(field, mesh=case)[1].tags.partner[[0, 1, 4, 5], 2].tolist() == [15, 21, 39, 45]


@pytest.mark.parametrize("code", ["", "3000", "F"])
def test_a_finer_mesh_needs_the_schedule_that_explains_it(tmp_path, code):
    field = flow_file(tmp_path / "a", row_of_elements(12, gll(2)), tail=f" 1.0E+00 F {code}")
    with pytest.raises(InputError, match="tags another mesh"):
        open_source([field], tags=WRITERS["re2"](tmp_path / "case"))


@needs_data
@pytest.mark.parametrize(
    ("case", "field"),
    [
        ("wake/ext_cyl.rea", "wake/wake0.f00001"),
        ("hemi/hemi.re2", "hemi/hemi0.f00001"),
        ("cylinder2d/1cyl.re2", "cylinder2d/1cyl0.f00001"),
        ("thermosyphon/tsyphon.re2", "thermosyphon/BF_tsyphon0.f00001"),
        ("swirl/v2d.re2", "swirl/v2d0.f00001"),
    ],
)
def test_built_nodes_are_the_solvers_own_to_single_precision(case, field):
    source = open_source([DATA / field])
    theirs = source.mesh(np.arange(source.element_count))
    assert abs(built(DATA / case, theirs.order).nodes - theirs.nodes).max() < 3e-7 * abs(theirs.nodes).max()
