"""Targets that are no field files: a case's mesh, and meshes in text."""

import numpy as np
import pytest

from particles import Locator, open_flow
from tests.files.builders import flow_file, nek_corners, re2_file, rea_file
from tests.support import needs_mfem, python
from tests.transfer.builders import flow, square, stored

# A cubic mesh with wavy walls, its refinement, and that refinement a little larger.
WAVY = """
import sys
import mfem.ser as mfem
import numpy as np

digits = int(sys.argv[1])
mesh = mfem.Mesh.MakeCartesian2D(2, 2, mfem.Element.QUADRILATERAL)
mesh.SetCurvature(3)
nodes = mesh.GetNodes().GetDataArray().reshape(-1, 2)
nodes += 1 + 0.1 * np.sin(3 * nodes[:, ::-1])
mesh.Print("coarse.mesh", digits)
mesh.GetNodes().Save("place.gf", 17)
mesh.UniformRefinement()
mesh.Print("fine.mesh", digits)
mesh.GetNodes().GetDataArray()[:] *= 1 + 10.0 ** (3 - digits)
mesh.Print("larger.mesh", digits)
"""


@pytest.mark.slow
@needs_mfem
@pytest.mark.parametrize("digits", [8])
def test_a_text_mesh_is_as_precise_as_its_digits(cli, digits):
    python("-c", WAVY, digits, check=True)
    source = ("remap", "coarse.mesh", "place.gf", "--to")
    assert "outside    0 of" in cli(*source, "fine.mesh", "--out", "fine.h5")
    nodes, fields = stored("fine.h5")
    assert abs(fields["velocity"] - nodes).max() < 2 * 10.0 ** (1 - digits)
    assert "outside    0 of" not in cli(*source, "larger.mesh", "--out", "larger.h5")


def test_a_listed_point_is_as_precise_as_its_digits(cli, tmp_path):
    flow("old.h5", square(warp=["x * 2 / 3", "y"]), f=lambda t, x, y: [x])
    (tmp_path / "points.csv").write_text("0.6666667,0.5\n0.6666669,0.5\n")
    assert "of which 1 are outside" in cli("probe", "old.h5", "--points", "points.csv", "--out", "out.csv")


def test_a_re2_is_a_target_at_the_sources_order_with_its_arcs_and_its_solid(cli, tmp_path):
    mesh = square()
    flow("old.h5", mesh, f=lambda t, x, y: [x * y])
    cell = np.array([[[0.1, 0.5], [0.1, 0.5]], [[0.2, 0.2], [0.6, 0.6]]])
    corners = nek_corners(np.array([cell, cell + np.reshape([0.4, 0], (2, 1, 1))]))
    re2_file(tmp_path / "new.re2", 2, [], fluid=1, corners=corners, curves=[(1, 3, "C", 0.25)])
    assert cli("remap", "old.h5", "--to", "new.re2", "--out", "out.h5").count("case code") == 1
    nodes, fields = stored("out.h5")
    assert nodes.shape == (2, 2, mesh.order + 1, mesh.order + 1)
    assert abs(np.hypot(nodes[0, 0, -1] - 0.3, nodes[0, 1, -1] - 0.45) - 0.25).max() < 1e-15
    assert abs(fields["f"][:, 0] - nodes[:, 0] * nodes[:, 1]).max() < 1e-14


def cracked():
    """Two small cells whose shared corners differ in the last of seven digits, as in many a .rea."""
    left = [[[0.7123456, 0.7223456]] * 2, [[0.5, 0.5], [0.51, 0.51]]]
    right = [[[0.7223457, 0.7323457]] * 2, left[1]]
    return np.array([left, right])


def test_the_cracks_of_a_rea_do_not_become_walls_in_the_output(cli, tmp_path):
    flow("old.h5", square(), velocity=lambda t, x, y: [x, y])
    rea_file(tmp_path / "new.rea", nek_corners(cracked()), [])
    cli("remap", "old.h5", "--to", "new.rea", "--out", "out.h5")
    assert Locator(open_flow("out.h5").mesh, threads=1).boundary().count == 6


def test_the_cracks_of_a_rea_do_not_become_walls_in_a_solvers_doubles(tmp_path):
    assert Locator(open_flow(flow_file(tmp_path / "a", cracked())).mesh, threads=1).boundary().count == 6
