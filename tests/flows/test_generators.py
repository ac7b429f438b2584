from collections import Counter

import numpy as np
import pytest
from scipy.spatial import KDTree

from solvers.errors import InputError
from solvers.mesh.basis import apply_tensor, gll_nodes, interpolation_matrix
from solvers.mesh.generators import Annulus, Box, Pipe, spiral
from tests.flows.calculus import node_volumes, reference_gradient

PI = np.pi
SHEAR = ["x + 0.1*sin(y)", "y + 0.1*cos(z)", "z"]  # keeps volumes
VOLUMES = {
    "rectangle": (Box((0.1, -1), (0.7, 2), (3, 2), 3, grading={"y": "s^2"}), 1.8),
    "warped box": (Box((0, 0, 0), (1, 2, 3), (2, 3, 4), warp=SHEAR), 6),
    "ring": (Annulus(1, 2, (2, 7), grading={"radial": "40^s"}), 3 * PI),
    "sector": (Annulus(1, 2, (2, 3, 2), length=2, angle=90), 1.5 * PI),
    "disc": (Pipe(2, (3, 2), grading={"core": "tanh(2*s - 1)"}), 4 * PI),
    "pipe": (Pipe(0.5, (2, 3, 2), length=4, grading={"radial": "sqrt(s)", "axial": "exp(s)"}), PI),
    "warped pipe": (Pipe(1, (2, 1, 1), length=1, warp=SHEAR), PI),
}
every_generator = pytest.mark.parametrize("generator", [g for g, _ in VOLUMES.values()], ids=VOLUMES)


def faces(mesh):
    """Each face's tag, and its nodes as rows."""
    element, face = np.indices(mesh.tags.index.shape).reshape(2, -1)
    nodes = mesh.face_values(mesh.nodes, element, face).reshape(len(face), mesh.dim, -1).swapaxes(1, 2)
    return np.array(mesh.tags.names)[mesh.tags.index.ravel()], nodes


@pytest.mark.parametrize(("generator", "volume"), VOLUMES.values(), ids=VOLUMES)
def test_elements_are_right_handed_and_fill_the_shape(generator, volume):
    volumes = node_volumes(generator.whole())
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(volume, rel=1e-9)


@every_generator
def test_a_face_is_either_tagged_or_shared_to_the_last_bit(generator):
    tags, nodes = faces(generator.whole())
    keys = [frozenset(map(tuple, face)) for face in nodes]
    counts = Counter(keys)
    assert [counts[key] for key in keys] == [1 if tag else 2 for tag in tags]


@every_generator
@pytest.mark.parametrize("pick", [slice(1, None, 3), slice(0, 1), slice(-1, None), slice(0)])
def test_a_share_is_the_same_as_those_elements_of_the_whole(generator, pick):
    whole = generator.whole()
    share = generator.mesh(whole.ids[pick])
    np.testing.assert_array_equal(share.nodes, whole.nodes[pick])
    np.testing.assert_array_equal(share.tags.index, whole.tags.index[pick])
    assert share.tags.names == whole.tags.names and list(share.ids) == list(whole.ids[pick])


def test_tags_lie_on_the_surfaces_that_they_name():
    surfaces = {
        Box((0, 1, 2), (3, 4, 5), (2, 2, 2), 2): lambda x, y, z: {
            "xmin": x, "xmax": x - 3, "ymin": y - 1, "ymax": y - 4, "zmin": z - 2, "zmax": z - 5,
        },
        VOLUMES["sector"][0]: lambda x, y, z: {
            "inner": np.hypot(x, y) - 1, "outer": np.hypot(x, y) - 2,
            "start": y, "end": x, "zmin": z, "zmax": z - 2,
        },
        VOLUMES["pipe"][0]: lambda x, y, z: {"wall": np.hypot(y, z) - 0.5, "inlet": x, "outlet": x - 4},
    }  # fmt: skip
    for generator, distances in surfaces.items():
        tags, nodes = faces(generator.whole())
        for name, distance in distances(*np.moveaxis(nodes, -1, 0)).items():
            np.testing.assert_array_equal(abs(distance).max(axis=1) < 1e-14, tags == name)


def test_grading_moves_edges_and_leaves_elements_affine():
    mesh = Box((1, 0), (17, 1), (4, 1), 5, grading={"x": "3 + s^2"}).whole()
    np.testing.assert_allclose(mesh.nodes[:, 0, 0, -1], [2, 5, 10, 17])
    assert np.ptp(reference_gradient(mesh.nodes), axis=(1, 2)).max() < 1e-12


def test_one_element_of_a_vast_mesh_is_built_alone():
    box = Box((0, 0, 0), (1, 1, 1), (10_000,) * 3, 1)
    np.testing.assert_allclose(box.mesh([box.element_count - 1]).points()[[0, -1]], [[0.9999] * 3, [1] * 3])


def test_the_o_grid_has_no_flat_corner():
    tangents = reference_gradient(Pipe(1, (4, 2)).whole().nodes)
    sines = np.linalg.det(tangents / np.linalg.norm(tangents, axis=-2, keepdims=True))
    assert sines.min() > np.sin(np.radians(44.9))


def test_the_spiral_coils_one_and_a_half_times_without_touching_itself():
    samples = np.linspace(-1, 1, 41)
    fine = interpolation_matrix(gll_nodes(10), samples)
    slopes = apply_tensor(fine, np.moveaxis(reference_gradient(spiral().nodes)[0], (3, 4), (0, 1)), 3)
    assert np.linalg.det(np.moveaxis(slopes, (0, 1), (3, 4))).min() > 0.1
    x = apply_tensor(fine, spiral().nodes[0], 3)
    assert np.ptp(np.unwrap(np.arctan2(x[1, 20, :, 20], x[0, 20, :, 20]))) == pytest.approx(3 * PI)
    early, late = x[:, :, :14].reshape(3, -1).T, x[:, :, 24:].reshape(3, -1).T
    assert KDTree(early).query(late)[0].min() > 0.3


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Box((0, 0), (1, 0), (1, 1)), "upper must exceed"),
        (lambda: Box((0, 0), (1, 1), (1, 1, 1)), "elements needs 2"),
        (lambda: Box((0, 0), (1, 1), (4, 4), grading={"z": "s"}), "no direction z"),
        (lambda: Box((0, 0), (1, 1), (4, 4), grading={"x": "sin(4*s)"}), "rise or fall"),
        (lambda: Box((0, 0), (1, 1), (4, 4), grading={"x": "2"}), "rise or fall"),
        (lambda: Box((0, 0), (1, 1), (1, 1), warp=["x", "z"]), "unknown name z"),
        (lambda: Box((0, 0), (1, 1), (1, 1), warp=["x", "log(y)"]).whole(), r"infinite at \(0, 0\)"),
        (lambda: Annulus(2, 1, (1, 4)), "must exceed inner_radius"),
        (lambda: Annulus(1, 2, (1, 2)), "120 degrees"),
        (lambda: Pipe(1, (2, 2), length=1), "elements needs 3"),
        (lambda: Pipe(1, (2, 2), grading={"core": "s^2"}), "symmetric"),
    ],
)
def test_impossible_meshes_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
