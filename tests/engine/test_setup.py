import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from particles import InputError, Locator, Mesh
from solvers.mesh.basis import apply_tensor, gll_nodes, interpolation_matrix, tensor_points
from solvers.mesh.generators import Box, Pipe, spiral
from tests.meshes import joined, scatter, unit_box


def geometry(mesh):
    return Locator(mesh, backend="cpu")._engine.geometry


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    shape=st.sampled_from(
        [(2, 1, 5), (2, 2, 1), (2, 2, 5), (2, 2, 15), (3, 1, 3), (3, 2, 3), (3, 3, 3), (3, 3, 7)]
    ),
    roughness=st.sampled_from([0, 1e-9, 1e-3, 0.1, 3]),
    scale=st.floats(-7, 7),
    seed=st.integers(0, 2**32),
)
def test_both_boxes_hold_the_whole_element_however_rough(shape, roughness, scale, seed):
    dim, rdim, order = shape
    random = np.random.default_rng(seed)
    ref = tensor_points(gll_nodes(order + 1), rdim)
    x = ref @ random.normal(size=(rdim, dim)) + roughness * random.normal(size=(len(ref), dim))
    nodes = (10**scale * (x + 100 * random.normal(size=dim))).T.reshape(1, dim, *[order + 1] * rdim)
    dense = apply_tensor(interpolation_matrix(gll_nodes(order + 1), np.linspace(-1, 1, 41)), nodes, rdim)
    dense = dense.reshape(dim, -1).T
    found = geometry(Mesh(nodes))
    (element,), (box,) = found.elements, found.boxes
    framed = (dense - element["center"]) @ element["frame"].T
    for points, (lower, upper) in ((dense, box), (framed, (element["lower"], element["upper"]))):
        margin = (upper - lower) / 102 * (1 - 1e-4)  # the bounds must hold before they are widened by 1%
        assert (lower + margin * (rdim == dim) <= points).all() and (
            points <= upper - margin * (rdim == dim)
        ).all()


def test_boxes_of_smooth_elements_are_tight():
    mesh = unit_box(3, 7, 4)
    extent = np.ptp(mesh.nodes.reshape(mesh.count, 3, -1), axis=2)
    assert (np.diff(geometry(mesh).boxes, axis=1)[:, 0] < 1.1 * extent).all()


def test_elements_pay_only_for_the_geometry_they_have():
    pipe = geometry(Pipe(1, [2, 1, 1], 7, length=2).whole()).elements
    assert (pipe["shape"][:4] == 0).all() and (pipe["terms"][:4] == 2).all()
    assert (pipe["terms"][4:] == [2, 8, 2]).all()  # straight along the radius and the axis
    trilinear = Box([0, 0, 0], [1, 1, 1], [2, 2, 2], 7, warp=["x + 0.1*x*y*z", "y", "z"]).whole()
    assert (geometry(trilinear).elements["terms"] == 2).all()
    assert geometry(spiral()).elements["shape"] == 2


def _nested_squares():
    """Rings of twelve squares, each ring half the size of the last: sizes differ by two million."""
    rings = [Box([-(0.5**k)] * 2, [0.5**k] * 2, [4, 4], 3).whole().nodes for k in range(22)]
    return Mesh(np.concatenate([np.delete(ring, [5, 6, 9, 10], axis=0) for ring in rings]))


@pytest.mark.parametrize(
    "build",
    [
        _nested_squares,
        lambda: unit_box(3, 1, 20, warped=False, grading=dict.fromkeys("xyz", "exp(14.6 * s)")),
        lambda: joined(
            Box([0, 0, 0], [1e-5] * 3, [15] * 3, 1).whole(), Box([1, 1, 1], [9] * 3, [8] * 3, 1).whole()
        ),
    ],
)
def test_the_map_stays_small_and_its_lists_short_when_sizes_differ_a_millionfold(build):
    mesh = build()
    locator = Locator(mesh, backend="cpu")
    grid = locator._engine.local.grid.members
    assert len(grid["members"]) + len(grid["start"]) < 100 * mesh.count
    assert np.diff(grid["start"]).max() < 100
    element, _, x = scatter(mesh, 5000)
    assert (locator.find(x).element == element).all()


def test_a_folded_element_is_named_and_a_left_handed_mesh_is_not():
    nodes = unit_box(2, 3).nodes
    Locator(Mesh(nodes[..., ::-1]))._engine.require_untangled("mirrored")
    nodes[4, :, :, [1, 2]] = nodes[4, :, :, [2, 1]]
    with pytest.raises(InputError, match="folded: 1 tangled element, first element 5"):
        Locator(Mesh(nodes))._engine.require_untangled("folded")
