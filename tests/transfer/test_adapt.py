import re
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import legendre

from particles import Mesh
from particles.transfer.adapt import RemappedTarget
from particles.transfer.domain import Domain
from solvers.fem.quality import Quality
from solvers.files import open_source
from solvers.files.hdf5 import write_flow
from solvers.mesh.generators import Annulus
from tests.support import DATA, ROOT, needs_data, needs_mfem
from tests.transfer.builders import flow, is_picture, square, stored, tangled


def basis(n, at, derivative=0):
    """From NumPy's polynomials, not ours."""
    nodes = np.r_[-1, legendre.Legendre.basis(n - 1).deriv().roots(), 1]
    return legendre.legval(at, legendre.legder(np.linalg.inv(legendre.legvander(nodes, n - 1)), derivative)).T


def determinants(nodes, at):
    b, d = (basis(nodes.shape[-1], at, k) for k in (0, 1))
    (xr, yr), (xs, ys) = (b @ nodes @ d.T).swapaxes(0, 1), (d @ nodes @ b.T).swapaxes(0, 1)
    return xr * ys - xs * yr


def never_folds(nodes):
    return determinants(nodes, np.linspace(-1, 1, 41)).min() > 0


def front(x, y):
    return np.arctan(200 * (np.hypot(x + 0.05, y + 0.05) - 0.7))


def front_error(nodes):
    at, weights = legendre.leggauss(64)
    b = basis(nodes.shape[-1], at)
    error = b @ front(*nodes.swapaxes(0, 1)) @ b.T - front(*(b @ nodes @ b.T).swapaxes(0, 1))
    return np.sqrt((weights @ (determinants(nodes, at) * error**2) @ weights).sum())


def figures(said, row):
    return [float(x) for x in re.search(rf"{row} +(\S+) to (\S+)", said).groups()]


@pytest.mark.slow
def test_the_error_on_the_wave_front_falls_threefold(cli):
    said = cli("adapt", ROOT / "configs/adapt-front.yaml")
    first, (nodes, fields) = square(16, 2).nodes, stored("runs/adapt-front/adapted.h5")
    assert nodes.shape == first.shape and never_folds(nodes)
    assert front_error(first) > 3 * front_error(nodes)
    assert figures(said, "L2 error") == pytest.approx([front_error(first), front_error(nodes)], rel=2e-3)
    assert abs(fields["solution"][:, 0] - front(*nodes.swapaxes(0, 1))).max() < 1e-12
    walls = (first == 0) | (first == 1)
    assert abs(nodes - first)[walls].max() < 1e-14
    assert is_picture("runs/adapt-front/adapt.png")


@pytest.mark.slow
def test_a_variable_of_a_file_draws_the_nodes_and_is_remapped(cli):
    flow("flow.h5", square(6), f=lambda t, x, y: [x**3])
    Path("a.yaml").write_text("mesh: {kind: file, files: flow.h5}\nvariable: f")
    cli("adapt", "a.yaml")
    nodes, fields = stored("runs/a/adapted.h5")
    assert np.median(nodes[:, 0]) > 0.6
    assert abs(fields["solution"][:, 0] - nodes[:, 0] ** 3).max() < 1e-12


def test_the_gradient_of_the_measure_matches_differences():
    domain = Domain(Annulus(1, 2, [2, 3], 3, angle=90).whole(), "ring")
    space, random = domain.space(), np.random.default_rng(0)
    quality = Quality(space, RemappedTarget(domain, np.sin(domain.mesh.nodes.sum(axis=1, keepdims=True)) - 1))
    points = 0.9 * space.points + 0.12  # clear of the boundary, where the target has a kink
    direction = random.normal(size=points.shape)
    for floor in 0.0, 1.0:
        ahead, behind = (quality(points + h * direction, floor)[0] for h in (1e-7, -1e-7))
        assert (quality(points, floor)[1] * direction).sum() == pytest.approx(
            (ahead - behind) / 2e-7, rel=1e-5
        )


def test_the_measure_of_rectangles_is_as_defined():
    space = Domain(square(2, warp=["2 * x", "y"]), "box").space()
    quality = Quality(space, lambda x: (np.full(len(x), np.log(0.25)), 0 * x))  # T = diag(2, 1)
    assert quality(space.points)[0] == pytest.approx(4 * (0.2 * (5 / 4 - 1) + 0.8 * ((2 + 1 / 2) / 2 - 1)))


def slide_and_fix(cli, config):
    said = [cli("adapt", config, "--set", f"boundary={how}", "--out", how) for how in ("slide", "fixed")]
    (start, slid), (same_start, fixed) = (figures(text, "measure") for text in said)
    assert slid < fixed < start == same_start
    return stored("slide/adapted.h5")[0], stored("fixed/adapted.h5")[0]


def edges(nodes):
    """[element][face][coordinate][node]"""
    return np.stack([nodes[..., 0], nodes[..., -1], nodes[:, :, 0], nodes[:, :, -1]], axis=1)


def distances(points, curves):
    """To the nearest of [curve][coordinate][node], by ever finer sampling."""
    n, best = curves.shape[-1], np.zeros((len(points), len(curves), 1))
    for width in 8.0 ** -np.arange(16):
        at = (best + width * np.linspace(-1, 1, 17)).clip(-1, 1)
        x = np.einsum("pckn,cin->pcki", basis(n, at.ravel()).reshape(*at.shape, n), curves)
        gap = np.linalg.norm(x - points[:, None, None], axis=-1)
        best = np.take_along_axis(at, gap.argmin(axis=2)[..., None], axis=2)
    return gap.min(axis=(1, 2))


def check_sliding(first, slid, fixed, corners):
    every = edges(first).reshape(-1, 2, first.shape[-1])
    middles = every.mean(axis=2)
    outer = (np.linalg.norm(middles[:, None] - middles, axis=2) < 1e-6).sum(axis=1) == 1
    before, after, held = (
        edges(x).reshape(every.shape)[outer].swapaxes(1, 2).reshape(-1, 2) for x in (first, slid, fixed)
    )
    assert abs(held - before).max() < 1e-14 and abs(after - before).max() > 0.02
    assert distances(after, every[outer]).max() < 1e-10
    for corner in corners:
        here = np.linalg.norm(before - corner, axis=1) < 1e-5
        assert here.any() and abs(after - before)[here].max() < 1e-14
    assert never_folds(slid) and never_folds(fixed)


@pytest.mark.slow
def test_nodes_slide_along_curved_walls_and_corners_stay(cli):
    config = ROOT / "configs/adapt-sliding.yaml"
    warp = re.findall(r'- "(.*)"', config.read_text())
    corners = np.outer([1, 2], [1, 0, -0.5, np.sqrt(0.75)]).reshape(4, 2)
    first = Annulus(1, 2, [4, 12], 3, angle=120, warp=warp).whole().nodes
    check_sliding(first, *slide_and_fix(cli, config), corners)


@needs_data
@needs_mfem
@pytest.mark.parametrize("name", ["triple-pt-1", "blade"])
@pytest.mark.slow
def test_real_meshes_keep_their_boundary_and_gain_by_sliding(cli, name):
    source = open_source([DATA / "mfem" / f"{name}.mesh"])
    first = source.mesh(np.arange(source.element_count))
    flow("first.h5", first)
    Path("a.yaml").write_text("mesh: {kind: file, files: first.h5}")
    x, y = first.points().T
    corners = [(end, pick(y[abs(x - end) < 1e-6])) for end in (x.min(), x.max()) for pick in (min, max)]
    check_sliding(first.nodes, *slide_and_fix(cli, "a.yaml"), corners)


def test_periodic_faces_and_changes_of_tag_stay_on_a_left_handed_mesh(cli):
    mesh = square(4, warp=["-x", "y"])
    left, right = np.arange(0, 16, 4), np.arange(3, 16, 4)
    mesh.tags.partner[left, 0], mesh.tags.partner[right, 1] = 4 * right + 1, 4 * left
    mesh.tags.index[:2, 2] = 1
    write_flow(Path("first.h5"), mesh, [])
    Path("a.yaml").write_text("mesh: {kind: file, files: first.h5}\nsolution: exp(3 * (y - x))")
    cli("adapt", "a.yaml")
    moves = abs(stored("runs/a/adapted.h5")[0] - mesh.nodes).max(axis=1)
    assert max(moves[left, :, 0].max(), moves[right, :, -1].max(), moves[1, 0, -1]) < 1e-14
    assert moves[13, -1, -1] > 0.02


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("mesh: {kind: file, files: bad.h5}", "bad.h5: 1 tangled element"),
        ("mesh: {kind: file, files: cube.h5}", "only 2D"),
        ("mesh: {kind: file, files: hanging.h5}", "hanging nodes"),
        (
            "mesh: {kind: file, files: ok.h5}\nsolutoin: x",
            "a.yaml:2: solutoin is not a setting; did you mean",
        ),
        ("mesh: {kind: file, files: ok.h5}\nsolution: 1 / x", "NaN or beyond 1e100 at (0, 0)"),
        ("mesh: {kind: file, files: ok.h5}\nsolution: x\nvariable: f", "remove one"),
        ("mesh: {kind: file, files: ok.h5}\nvariable: g", "no variable 'g'"),
        ("", "needs the sections mesh"),
    ],
)
def test_bad_input_is_refused(cli, config, message):
    flow("ok.h5", square(), f=lambda t, x, y: [x])
    flow("bad.h5", tangled())
    flow("cube.h5", square(1, dim=3))
    flow("hanging.h5", Mesh(np.concatenate([square(1).nodes, square(2, warp=["x + 1", "y"]).nodes])))
    Path("a.yaml").write_text(config)
    assert message in cli("adapt", "a.yaml", status=2)
    assert not list(Path().glob("runs/*/*"))
