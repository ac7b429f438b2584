import numpy as np
import pytest
from scipy.spatial import KDTree

from particles import InputError, Locator, Mesh
from solvers.mesh.basis import apply_tensor, gll_nodes, interpolation_matrix
from solvers.mesh.generators import Annulus, Box, Pipe, spiral
from tests.meshes import forward, joined, scatter, stored, unit_box
from tests.support import needs_data, needs_mfem

INTERIOR, BORDER, NOT_FOUND = range(3)


def line(curve, elements, order):
    s = (np.arange(elements)[:, None] + (gll_nodes(order + 1) + 1) / 2) / elements
    return Mesh(np.stack(curve(s), axis=1))


def circle():
    return line(lambda s: (np.cos(2 * np.pi * s), np.sin(2 * np.pi * s)), 24, 7)


def helix():
    return line(lambda s: (np.cos(12 * s), np.sin(12 * s), s), 9, 7)


def sphere():
    cube = Locator(Box([-1] * 3, [1] * 3, [8] * 3, 7).whole()).boundary().nodes
    return Mesh(cube / np.linalg.norm(cube, axis=1, keepdims=True))


def torus():
    a, b = Box([0, 0], [2 * np.pi] * 2, [24, 24], 7).whole().nodes.swapaxes(0, 1)
    return Mesh(
        np.stack([(2 + np.cos(b) / 2) * np.cos(a), (2 + np.cos(b) / 2) * np.sin(a), np.sin(b) / 2], axis=1)
    )


def flat():
    return Locator(unit_box(3, 3, warped=False)).boundary("zmax")


@pytest.mark.parametrize("build", [circle, helix, sphere, torus, flat])
def test_points_on_a_surface_are_interior_and_points_beside_it_are_not(build, backend):
    mesh = build()
    element, ref, x = scatter(mesh, 1000)
    locator = Locator(mesh, backend=backend)
    found = locator.find(x)
    assert (found.code == INTERIOR).all() and (found.element == element).all()
    assert abs(found.ref - ref).max() < 1e-12
    assert abs(locator.interpolate(mesh.nodes, found) - x).max() < 1e-13
    beside = locator.find(x * 1.0001)
    assert (beside.code[beside.distance > 1e-8] == BORDER).all() and np.median(beside.distance) > 1e-5


def test_the_distance_that_counts_as_on_the_surface_is_absolute_or_relative(backend):
    points = [[0.4, 0.5, 1 + gap] for gap in (1e-4, 1e-2, 0.2, 0.6)]
    for options, codes in [
        ({}, [BORDER, BORDER, NOT_FOUND, NOT_FOUND]),
        ({"tolerance": 0.3}, [INTERIOR, INTERIOR, INTERIOR, NOT_FOUND]),
        ({"relative_tolerance": 0.01}, [INTERIOR, BORDER, NOT_FOUND, NOT_FOUND]),  # elements are 1/3 across
    ]:
        assert Locator(flat(), backend=backend, **options).find(points).code.tolist() == codes


@pytest.mark.parametrize(
    ("build", "distance"),
    [
        (circle, lambda x: np.linalg.norm(x, axis=1) - 1),
        (sphere, lambda x: np.linalg.norm(x, axis=1) - 1),
        (torus, lambda x: np.hypot(np.hypot(x[:, 0], x[:, 1]) - 2, x[:, 2]) - 0.5),
        (lambda: Annulus(1, 2, [2, 24], 7).whole(), lambda x: np.maximum(abs(np.hypot(*x.T) - 1.5) - 0.5, 0)),
    ],
)
def test_closest_points_match_exact_geometry_at_any_distance(build, distance, backend):
    mesh = build()
    random = np.random.default_rng(0)
    x = random.normal(size=(600, mesh.dim)) * 10 ** random.uniform(-1.5, 3, (600, 1))
    locator = Locator(mesh, backend=backend)
    found = locator.closest(x)
    assert abs(found.distance - abs(distance(x))).max() < 1e-8
    foot = locator.interpolate(mesh.nodes, found)
    assert abs(np.linalg.norm(foot - x, axis=1) - found.distance).max() < 1e-11
    assert locator.closest([[np.nan] * mesh.dim]).code == NOT_FOUND


def _never_beaten_by_brute_force(mesh, samples, backend):
    dense = apply_tensor(
        interpolation_matrix(gll_nodes(mesh.order + 1), np.linspace(-1, 1, samples)), mesh.nodes, mesh.rdim
    )
    dense = np.moveaxis(dense, 1, -1).reshape(-1, mesh.dim)
    x = dense.mean(axis=0) + np.ptp(dense, axis=0) * np.random.default_rng(0).uniform(
        -0.8, 0.8, (2000, mesh.dim)
    )
    found = Locator(mesh, backend=backend).closest(x)
    assert (found.distance <= KDTree(dense).query(x)[0] + 1e-12).all()
    foot = forward(mesh.nodes, found.element, found.ref)
    assert abs(np.linalg.norm(foot - x, axis=1) - found.distance).max() < 1e-11 and abs(found.ref).max() <= 1


@pytest.mark.parametrize(("build", "samples"), [(helix, 2000), (spiral, 60), (lambda: unit_box(3, 3), 20)])
def test_no_sampled_point_is_closer_than_the_closest(build, samples, backend):
    _never_beaten_by_brute_force(build(), samples, backend)


@needs_data
@needs_mfem
def test_closest_on_the_blade_and_the_mobius_strip(backend):
    _never_beaten_by_brute_force(Locator(stored("mfem/blade.mesh")).boundary(), 3000, backend)
    _never_beaten_by_brute_force(stored("mfem/mobius-strip.mesh"), 150, backend)


def test_the_boundary_is_taken_whole_or_by_tag(backend):
    locator = Locator(Pipe(1, [2, 1, 3], 5, length=2).whole(), backend=backend)
    assert locator.boundary().count == 8 * 3 + 2 * 12
    assert locator.boundary(["inlet", "outlet"]).count == 2 * 12
    wall = locator.boundary("wall").points()
    assert np.hypot(wall[:, 1], wall[:, 2]) == pytest.approx(1, abs=1e-14)
    with pytest.raises(InputError, match="the tags present are wall, inlet, outlet"):
        locator.boundary("W")


def test_a_nonconforming_interface_is_no_boundary():
    mesh = joined(Box([0, 0], [1, 1], [1, 2], 3).whole(), Box([1, 0], [2, 1], [1, 5], 3).whole())
    assert Locator(mesh).boundary().count == 4 + 7


def test_closest_points_round_a_collapsed_edge(backend):
    _never_beaten_by_brute_force(Box([0, 0], [1, 1], [1, 1], 3, warp=["x", "x*y"]).whole(), 400, backend)
