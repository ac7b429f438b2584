import re
from pathlib import Path

import numpy as np
import pytest

from particles import InputError, Overlap
from particles.config.loading import load_settings
from particles.transfer import schwarz
from particles.transfer.settings import OverlapSettings, open_mesh
from solvers.mesh.generators import Annulus, Box, Pipe
from tests.support import ROOT, needs_mpi, python
from tests.transfer.builders import flow, is_picture, square, stored, tangled

EXAMPLE = ROOT / "configs/overlap-square.yaml"


def largest_error(source, exact, overrides=()):
    settings = load_settings(OverlapSettings, source, overrides)
    domains = [open_mesh(mesh, "mesh", "cpu", None).domain for mesh in settings.meshes]
    solution = schwarz.solve(settings, domains, "cpu", None)
    pairs = zip(solution.meshes, solution.fields, strict=True)
    return max(abs(u - exact(*mesh.nodes.swapaxes(0, 1))).max() for mesh, u in pairs)


@pytest.mark.slow
def test_three_meshes_give_the_fourier_series_of_the_unit_square(cli):
    said = cli("overlap", EXAMPLE)
    assert float(re.search(r"u\(0.5, 0.5\) = (\S+)", said)[1]) == pytest.approx(0.07367135, abs=1e-6)
    nodes, fields = stored("runs/overlap-square/mesh2.h5")
    x, y, k = nodes[:, 0, ..., None], nodes[:, 1, ..., None], np.pi * np.arange(1, 99, 2)
    terms = 4 / k**3 * np.sin(k * x) * np.cosh(k * (y - 0.5)) / np.cosh(k / 2)
    assert abs(fields["u"][:, 0] - (x * (1 - x) / 2)[..., 0] + terms.sum(axis=-1)).max() < 1e-6
    assert is_picture("runs/overlap-square/overlap.png")
    assert "--overwrite" in cli("overlap", EXAMPLE, status=2)


def test_a_smooth_solution_converges_spectrally():
    problem = ["boundary=sin(5*x) * exp(2*y)", "forcing=21 * sin(5*x) * exp(2*y)"]
    errors = [
        largest_error(
            EXAMPLE,
            lambda x, y: np.sin(5 * x) * np.exp(2 * y),
            [*problem, *(f"meshes.{i}.order={order}" for i in range(3))],
        )
        for order in (3, 5, 7, 9)
    ]
    gains = np.divide(errors[:-1], errors[1:])  # at an algebraic rate, these would shrink
    assert 100 < gains[0] < gains[1] < gains[2] and errors[-1] < 1e-10


def test_a_curved_wall_that_two_meshes_share_stays_a_wall():
    arc = {"kind": "annulus", "inner_radius": 1, "outer_radius": 2, "angle": 220, "order": 7}
    meshes = [arc | {"elements": [2, 6]}, arc | {"elements": [3, 5], "warp": ["-x", "-y"]}]
    # The formula is u on the walls alone, so taking an interface for a wall would show.
    problem = {"meshes": meshes, "boundary": "log(2) * (hypot(x, y) > 1.5)"}
    assert largest_error(problem, lambda x, y: np.log(np.hypot(x, y))) < 1e-6


@pytest.mark.slow
def test_two_boxes_in_3d_hold_a_cubic_exactly(cli):
    Path("a.yaml").write_text("""
meshes:
  - {kind: box, lower: [0, 0, 0], upper: [0.7, 1, 1], elements: [2, 2, 1], order: 3}
  - {kind: box, lower: [0.4, 0, 0], upper: [1, 1, 1], elements: [1, 3, 2], order: 3}
exact: x^2 * y + z^2
forcing: -2 * y - 2
probes: [[0.5, 0.3, 0.2], [2, 2, 2]]""")
    said = cli("overlap", "a.yaml")
    assert float(re.search(r"L2 error +(\S+)", said)[1]) < 1e-12
    assert "u(0.5, 0.3, 0.2) = 0.115\n" in said and "= nan (outside every mesh)" in said


def test_the_donor_is_the_mesh_in_which_a_point_lies_deepest():
    meshes = [square(), Pipe(0.8, [2, 1]).whole(), Annulus(0.5, 1.2, [2, 12]).whole()]
    points = np.random.default_rng(0).uniform(-1.3, 1.3, (2000, 2))
    radius, overlap = np.hypot(*points.T), Overlap(meshes)
    depths = np.array([0.5 - abs(points - 0.5).max(axis=1), 0.8 - radius, 0.35 - abs(radius - 0.85)])
    for exclude in None, 1:
        if exclude:
            depths[exclude] = -1
        donors, covered = overlap.find(points, exclude), depths.max(axis=0) > 0
        assert np.array_equal(donors.mesh, np.where(covered, depths.argmax(axis=0), -1))
        np.testing.assert_allclose(donors.depth, np.where(covered, depths.max(axis=0), np.nan), atol=1e-6)
        values = overlap.interpolate([mesh.nodes + 10 * i for i, mesh in enumerate(meshes)], donors)
        expected = np.where(covered[:, None], points + 10 * donors.mesh[:, None], np.nan)
        np.testing.assert_allclose(values, expected, atol=1e-12)
    assert overlap.interpolate([mesh.nodes for mesh in meshes], overlap.find([])).shape == (0, 2)
    with pytest.raises(InputError, match="one field for each of the 3"):
        overlap.interpolate([meshes[0].nodes], donors)
    with pytest.raises(InputError, match="exclude must be"):
        overlap.find(points, exclude=3)


RANKS = """
import numpy as np
from mpi4py import MPI
from particles import Mesh, Overlap
from solvers.mesh.generators import Box

comm = MPI.COMM_WORLD
meshes = [Mesh(Box([x, 0], [x + 1, 1], [3, 3], 3).whole().nodes[comm.rank :: 2]) for x in (0, 0.6)]
x = np.linspace(-0.45, 2.05, 26)[: 26 * comm.rank]  # rank 0 has no points
overlap = Overlap(meshes, comm)
donors = overlap.find(np.column_stack([x, 0 * x + 0.5]))
values = overlap.interpolate([mesh.nodes[:, 0] for mesh in meshes], donors)
assert (donors.mesh == np.where(abs(x - 0.8) > 0.8, -1, x > 0.8)).all()
np.testing.assert_allclose(values, np.where(donors.mesh < 0, np.nan, x))
"""


@needs_mpi
@pytest.mark.slow
def test_donors_are_chosen_across_ranks():
    done = python("-m", "mpi4py", "-c", RANKS, ranks=2, cwd=ROOT)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (tangled, "b.h5: 1 tangled element"),
        (lambda: square(1, dim=3), "all 2D or all 3D"),
        (lambda: Box([1, 0], [2, 1], [2, 2], 3).whole(), "a.h5: touches another mesh near (1, "),
        (lambda: Box([0.99, 0], [2, 1], [2, 2], 3).whole(), "widen the meshes' overlap"),
    ],
)
def test_meshes_that_cannot_be_solved_together_are_refused(cli, monkeypatch, second, message):
    monkeypatch.setattr(schwarz, "MAX_SWEEPS", 50)
    flow("a.h5", square())
    flow("b.h5", second())
    Path("a.yaml").write_text("meshes: [{kind: file, files: a.h5}, {kind: file, files: b.h5}]\nforcing: 1")
    assert message in cli("overlap", "a.yaml", status=2)
