"""Values, gradients and spreading, against a forward map that shares no code with the kernels."""

import numpy as np
import pytest

from particles import InputError, Locator
from particles.backend import select_backend
from particles.findpts.interpolation import Field
from particles.parallel.team import Team
from solvers.mesh.basis import derivative_matrix
from tests.meshes import forward, scatter, unit_box
from tests.support import ROOT, needs_mpi, python, slow


def noise(mesh, components, order=None, seed=0):
    nodes = [(order or mesh.order) + 1] * mesh.rdim
    return np.random.default_rng(seed).normal(size=(mesh.count, components, *nodes))


def reference_slopes(values, element, ref):
    """(n, components, rdim), by the differentiation matrix."""
    matrix = derivative_matrix(values.shape[-1])
    along = [np.moveaxis(np.moveaxis(values, -1 - a, -1) @ matrix.T, -1, -1 - a) for a in range(ref.shape[1])]
    return np.stack([forward(slopes, element, ref) for slopes in along], axis=2)


def exact_gradient(mesh, field, found):
    tangents = reference_slopes(mesh.nodes, found.element, found.ref)
    return reference_slopes(field, found.element, found.ref) @ np.linalg.pinv(tangents)


@pytest.mark.parametrize(
    ("dim", "order", "field_order", "warped"),
    [(2, 5, 5, True), (2, 5, 5, False), slow(3, 7, 7, True), slow(3, 3, 4, True), slow(2, 12, 1, True)],
)
def test_gradients_match_the_differentiation_matrix(backend, dim, order, field_order, warped):
    mesh = unit_box(dim, order, warped=warped)
    locator, field = Locator(mesh, backend=backend), noise(mesh, 4, field_order)
    found = locator.find(scatter(mesh, 300)[2])
    expected = exact_gradient(mesh, field, found)
    assert abs(locator.gradient(field, found) - expected).max() < 1e-12 * abs(expected).max()
    assert abs(locator.gradient(mesh.nodes, found) - np.eye(dim)).max() < 1e-11
    np.testing.assert_array_equal(locator.gradient(field[:, 3], found), locator.gradient(field, found)[:, 3])


@pytest.mark.slow
def test_on_a_surface_the_gradient_lies_within_it(backend):
    mesh = Locator(unit_box(3, 3)).boundary()
    locator, field = Locator(mesh, backend=backend), noise(mesh, 2)
    found = locator.find(scatter(mesh, 100)[2])
    np.testing.assert_allclose(locator.gradient(field, found), exact_gradient(mesh, field, found), atol=1e-11)


@pytest.mark.parametrize(("dim", "order", "field_order"), [(2, 5, None), slow(3, 3, 4), slow(3, 7, None)])
def test_spread_is_the_transpose_of_interpolate(backend, dim, order, field_order):
    mesh = unit_box(dim, order)
    locator, field = Locator(mesh, backend=backend), noise(mesh, 2, field_order)
    found = locator.find(scatter(mesh, 200)[2])
    values = np.random.default_rng(1).normal(size=(200, 2))
    spread = locator.spread(values, found, field_order)
    products = values * locator.interpolate(field, found)
    assert abs((spread * field).sum() - products.sum()) < 1e-14 * abs(products).sum()
    np.testing.assert_array_equal(locator.spread(values[:, 1], found, field_order).shape, field[:, 1].shape)


def test_points_that_are_not_found_have_no_gradient_and_spread_nothing(backend):
    mesh = unit_box(2, 5)
    locator = Locator(mesh, backend=backend)
    found = locator.find([[0.5, 0.5], [9, 9]])
    assert np.isnan(locator.gradient(mesh.nodes, found)).reshape(2, -1).sum(axis=1).tolist() == [0, 4]
    assert locator.spread([2, np.nan], found).sum() == pytest.approx(2, abs=1e-14)
    nothing = locator.find(np.zeros((0, 2)))
    assert locator.gradient(mesh.nodes, nothing).shape == (0, 2, 2)
    np.testing.assert_array_equal(locator.spread(np.zeros((0, 2)), nothing), 0 * mesh.nodes)


@pytest.mark.parametrize(
    ("values", "order", "message"),
    [
        ([1, 2], None, "shape"),
        (3, None, "shape"),
        ([[[1]]], None, "shape"),
        ([1], 0, "order"),
        ([1], 2.5, "order"),
    ],
)
def test_values_that_do_not_fit_are_refused(values, order, message):
    locator = Locator(unit_box(2, 5))
    with pytest.raises(InputError, match=message):
        locator.spread(values, locator.find([[0.5, 0.5]]), order)


@pytest.mark.parametrize(
    ("dim", "order", "stored", "single"),
    [
        (2, 5, np.float64, False),
        (2, 5, np.float32, True),
        slow(3, 7, np.float32, False),
        slow(3, 4, np.float64, True),
        slow(3, 2, np.float32, False),
    ],
)
def test_a_points_bits_do_not_depend_on_its_company(backend, dim, order, stored, single):
    device, _ = select_backend(backend, 1, Team())
    mesh = unit_box(dim, order, across=2)
    terms = [(w, noise(mesh, 4, seed=k).astype(stored)) for k, w in enumerate([-0.06, 0.56, 0.7, -0.2])]
    element, ref, _ = scatter(mesh, 2500 if backend == "cpu" else 150)
    element = element.astype(np.int32)

    for used in (terms, terms[:3], [(1.0, terms[0][1])]):
        field = Field(device, [(w, device.upload(values)) for w, values in used], single)

        def values_at(rows, field=field):
            return device.download(field.evaluate(device.upload(element[rows]), device.upload(ref[rows])))

        shuffled, rows = values_at(slice(None)), np.argsort(element)
        expected = forward(sum(w * values.astype(float) for w, values in used), element, ref)
        assert abs(shuffled - expected).max() < (1e-5 if single else 2e-14)
        assert not single or abs(shuffled - expected).max() > 1e-9
        np.testing.assert_array_equal(values_at(rows), shuffled[rows])
        for count in range(1, 20):
            np.testing.assert_array_equal(values_at(rows[:count]), shuffled[rows[:count]])
        if backend == "gpu" and len(used) > 1:
            np.testing.assert_array_equal(values_at(rows, field.blended()), shuffled[rows])


@pytest.mark.slow
def test_a_field_may_start_anywhere_in_a_devices_memory(stand_in):
    import cupy

    mesh = unit_box(2, 5)
    locator, (element, ref, points) = Locator(mesh, backend="gpu"), scatter(mesh, 20)
    room = cupy.zeros(mesh.nodes.size + 1)
    field = room[1:].reshape(mesh.nodes.shape)
    field[...] = cupy.asarray(mesh.nodes)
    values = locator.interpolate(field, locator.find(points)).get()
    np.testing.assert_allclose(values, forward(mesh.nodes, element, ref), atol=1e-13)


def on_ranks():
    """Each rank has every third element, and points everywhere; the last has no points."""
    from mpi4py import MPI

    from particles import Mesh

    comm, whole = MPI.COMM_WORLD, unit_box(2, 5)
    mine, field = np.arange(whole.count)[comm.rank :: comm.size], noise(whole, 2)
    points = np.append(scatter(whole, 99)[2], [[9, 9]], axis=0)
    values, rows = np.random.default_rng(2).normal(size=(100, 2)), slice(50 * comm.rank, 50 * comm.rank + 50)
    alone, shared = Locator(whole, threads=1), Locator(Mesh(whole.nodes[mine], ids=mine), comm, threads=1)
    everywhere, found = alone.find(points), shared.find(points[rows])
    gradient = alone.gradient(field, everywhere)[rows]
    np.testing.assert_allclose(shared.gradient(field[mine], found), gradient, rtol=0, atol=1e-10)
    spread = alone.spread(values, everywhere)[mine]
    np.testing.assert_allclose(shared.spread(values[rows], found), spread, rtol=0, atol=1e-12)


@needs_mpi
def test_gradient_and_spread_on_three_ranks_are_those_of_one():
    code = "from tests.engine.test_fields import on_ranks; on_ranks()"
    python("-m", "mpi4py", "-c", code, ranks=3, cwd=ROOT, check=True)
