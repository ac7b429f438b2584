import numpy as np
import pytest

from particles import InputError, Locator, Mesh
from solvers.mesh.basis import apply_tensor, gll_nodes, interpolation_matrix, tensor_points
from solvers.mesh.generators import Annulus, Box, Pipe, spiral
from tests.meshes import forward, scatter, shuffled, stored, unit_box
from tests.support import DATA, needs_data, slow

INTERIOR, BORDER, NOT_FOUND = range(3)

MESHES = {
    "spiral": spiral,
    "affine": lambda: unit_box(3, 7, warped=False),
    "trilinear": lambda: unit_box(3, 1),
    "warped hexes": lambda: unit_box(3, 7),
    "warped cubic hexes": lambda: shuffled(unit_box(3, 3)),
    "extruded": lambda: Pipe(1, [2, 2, 2], 5, length=3).whole(),
    "warped quads": lambda: unit_box(2, 5, 4),
    "order 15": lambda: unit_box(2, 15, 2),
    "thin ring": lambda: Annulus(1, 1.002, [2, 4], 7).whole(),
}


@pytest.mark.parametrize("name", MESHES)
def test_points_of_the_forward_map_are_found_where_they_were_made(name, backend):
    mesh = MESHES[name]()
    element, ref, x = scatter(mesh, 3000)
    locator = Locator(mesh, backend=backend)
    found = locator.find(x)
    assert (found.code == INTERIOR).all() and (found.rank == 0).all()
    assert (found.element == element).all()
    assert abs(found.ref - ref).max() < (1e-11 if name == "thin ring" else 1e-12)  # 1000 times thinner
    field = np.sin(mesh.nodes)
    assert abs(locator.interpolate(field, found) - forward(field, element, ref)).max() < 1e-12


@pytest.mark.parametrize("name", MESHES)
def test_every_node_edge_and_corner_is_found(name, backend):
    mesh = MESHES[name]()
    locator = Locator(mesh, backend=backend)
    found = locator.find(mesh.points())
    on_face = np.tile(abs(tensor_points(gll_nodes(mesh.order + 1), mesh.rdim)).max(axis=1) == 1, mesh.count)
    assert (found.code == on_face).all()
    assert found.distance.max() < 1e-13
    assert abs(locator.interpolate(mesh.nodes, found) - mesh.points()).max() < 1e-12


@pytest.mark.parametrize("warped", [False, True])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1000), (1e-7, 0), (1e7, 0)])
def test_tolerances_follow_the_mesh_when_it_is_moved_or_scaled(scale, shift, warped, backend):
    unit = unit_box(3, 7, warped=warped)
    x = np.concatenate([scatter(unit, 2000)[2], unit.points()[::7]])
    locator = Locator(Mesh(unit.nodes * scale + shift), backend=backend)
    found = locator.find(x * scale + shift)
    assert (found.code[:2000] == INTERIOR).all()
    assert abs(locator.interpolate(unit.nodes, found) - x).max() < 1e-12


@pytest.mark.parametrize("order", [n if n in (1, 2, 3, 5, 7, 9) else slow(n) for n in range(1, 16)])
def test_hexes_of_every_order(order):
    mesh = unit_box(3, order, 2)
    x = scatter(mesh, 200)[2]
    locator = Locator(mesh)
    assert abs(locator.interpolate(mesh.nodes, locator.find(x)) - x).max() < 1e-12


@needs_data
@pytest.mark.parametrize(
    "path", ["hemi/hemi0.f00001", "wake/wake0.f00001", "torus/BF_torus0.f00001", "nekrs_ktau/r.fld"]
)
def test_nothing_falls_through_the_cracks_of_single_precision_files(path, backend):
    mesh = stored(path)
    x = np.concatenate([scatter(mesh, 20000)[2], mesh.points()[::11]])
    locator = Locator(mesh, backend=backend)
    found = locator.find(x)
    precision = 8 * 2.0**-23 * abs(x).max()
    assert found.distance.max() < precision
    assert abs(locator.interpolate(mesh.nodes, found) - x).max() < precision


@pytest.mark.parametrize("noise", [0, 3e-15])  # the second is what a restart of Nek5000 adds
def test_a_rounded_mesh_is_as_simple_as_it_was_and_loses_nothing(noise, backend):
    exact = Box([10, 20], [13, 21], [7, 5], 5).whole()
    wobble = 1 + np.random.default_rng(0).uniform(-noise, noise, exact.nodes.shape)
    locator = Locator(Mesh(exact.nodes.astype(np.float32) * wobble), backend=backend)
    assert exact.epsilon == np.finfo(float).eps
    assert (locator._engine.geometry.elements["shape"] == 0).all()
    assert locator.find(exact.points()).distance.max() < 4e-6


@needs_data
@pytest.mark.parametrize(("case", "outside"), [("hemi", 43), ("wake", 0)])
def test_values_match_the_solvers_own_probes(case, outside, backend):
    from solvers.files import open_source

    source = open_source([DATA / case / f"{case}0.f*"])
    everything = np.arange(source.element_count)
    locator = Locator(source.mesh(everything), backend=backend)
    count = int((DATA / case / f"{case}.his").read_text().split()[0])
    found = locator.find(np.loadtxt(DATA / case / f"{case}.his", skiprows=1, max_rows=count))
    inside = found.distance < 1e-5
    assert (~inside).sum() == outside
    probes = np.loadtxt(DATA / case / f"{case}.his", skiprows=1 + count).reshape(len(source.times), count, -1)
    for snapshot, expected in enumerate(probes):
        values = locator.interpolate(source.read(snapshot, "velocity", everything), found)
        assert abs(values - expected[:, 1:-1])[inside].max() < 5e-6


def test_points_outside_get_their_distance_or_are_not_found(backend):
    mesh = Annulus(1, 2, [1, 6], 9).whole()
    angle = np.linspace(0, 6, 50)
    ring = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    locator = Locator(mesh, backend=backend)
    near = locator.find(np.concatenate([2.002 * ring, 0.998 * ring]))
    assert (near.code == BORDER).all()
    assert near.distance == pytest.approx(0.002, abs=1e-9)
    far = locator.find([[0, 0], [9, 9], [np.nan, 1.5], [1.5, np.inf], [1e308, -1e308]])
    assert (far.code == NOT_FOUND).all() and (far.element == -1).all() and (far.rank == -1).all()
    assert np.isinf(far.distance).all()
    assert np.isnan(locator.interpolate(mesh.nodes, far)).all()


def test_no_points_and_no_elements(backend):
    mesh = unit_box(2, 3)
    locator = Locator(mesh, backend=backend)
    for search in (locator.find, locator.closest):
        found = search(np.zeros((0, 2)))
        assert found.ref.shape == (0, 2)
        assert locator.interpolate(mesh.nodes[:, 0], found).shape == (0,)
    empty = Locator(Mesh(mesh.nodes[:0]), backend=backend)
    assert empty.find([[0.5, 0.5]]).code == empty.closest([[0.5, 0.5]]).code == NOT_FOUND


@pytest.mark.parametrize("name", ["affine", "warped hexes", "spiral"])
@pytest.mark.parametrize("move", [0, 1e-3, 0.3])
def test_a_hint_changes_no_answer(name, move, backend):
    mesh = MESHES[name]()
    x = scatter(mesh, 2000)[2]
    moved = x + move * np.random.default_rng(1).normal(size=x.shape)
    locator = Locator(mesh, backend=backend)
    cold, warm = locator.find(moved), locator.find(moved, hint=locator.find(x))
    assert (cold.code == warm.code).all() and (cold.element == warm.element).all()
    np.testing.assert_allclose(warm.ref, cold.ref, rtol=0, atol=1e-12)


def test_a_hint_saves_iterations():
    mesh = spiral()
    x, search = scatter(mesh, 1000)[2], Locator(mesh, backend="cpu")._engine.local
    cold, warm = np.zeros((2, 1000), np.int32)
    search.find(x * (1 - 1e-6), search.find(x, None, cold), warm)
    assert warm.mean() < 2.1 < 3.5 < cold.mean() < 5.5


@pytest.mark.parametrize(("order", "components"), [(1, 1), (2, 2), (3, 5), (7, 6)])
def test_a_field_has_its_own_order_and_any_number_of_components(order, components, backend):
    mesh = unit_box(3, 3)
    element, ref, x = scatter(mesh, 500)
    field = np.random.default_rng(2).normal(size=(mesh.count, components, *[order + 1] * 3))
    locator = Locator(mesh, backend=backend)
    found = locator.find(x)
    assert abs(locator.interpolate(field, found) - forward(field, element, ref)).max() < 1e-11
    assert abs(locator.interpolate(field[:, 0], found) - forward(field, element, ref)[:, 0]).max() < 1e-11


def test_interpolation_converges_spectrally():
    mesh = unit_box(2, 3, 2)
    x = scatter(mesh, 2000)[2]
    locator = Locator(mesh)
    found, errors = locator.find(x), []
    for order in (3, 7, 11, 15):
        nodes = apply_tensor(interpolation_matrix(gll_nodes(4), gll_nodes(order + 1)), mesh.nodes, 2)
        values = locator.interpolate(np.sin(5 * nodes[:, 0]) * np.exp(nodes[:, 1]), found)
        errors.append(abs(values - np.sin(5 * x[:, 0]) * np.exp(x[:, 1])).max())
    assert (np.diff(np.log10(errors)) < -2).all() and errors[-1] < 1e-9


def test_threads_change_no_bit():
    mesh = unit_box(3, 3)
    x = np.random.default_rng(0).uniform(-0.1, 1.1, (40000, 3))
    one, three = (Locator(mesh, backend="cpu", threads=threads).find(x) for threads in (1, 3))
    for name in ("code", "element", "ref", "distance"):
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda locator: locator.find(np.zeros((4, 3))), r"needs \(n, 2\)"),
        (lambda locator: locator.find([["a", "b"]]), "real numbers"),
        (lambda locator: locator.find([[0, 0]], hint=locator.find(np.zeros((2, 2)))), "hint is for 2 points"),
        (lambda locator: locator.interpolate(np.zeros((8, 4, 4)), locator.find([[0, 0]])), "9 elements"),
        (lambda locator: locator.interpolate(np.zeros((9, 17, 17)), locator.find([[0, 0]])), "order 16"),
        (lambda locator: locator.interpolate(np.zeros((9, 4, 4)), None), "result of find"),
        (
            lambda locator: locator.interpolate(
                np.zeros((9, 4, 4)), Locator(unit_box(2, 3, 9)).find([[0.9, 0.9]])
            ),
            "another locator",
        ),
        (lambda locator: Locator(locator.mesh.nodes), r"Mesh\(nodes\)"),
        (lambda locator: Locator(locator.mesh, backend="tpu"), "auto, cpu or gpu"),
        (lambda locator: Locator(locator.mesh, threads=0), "threads"),
        (lambda locator: Mesh(locator.mesh.nodes[..., :3]), "same node count"),
        (lambda locator: Mesh(locator.mesh.nodes * np.nan), "NaN"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(Locator(unit_box(2, 3)))
