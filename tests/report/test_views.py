"""Which plane the maps show, which way round, and in what colours."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from particles.output.boundary import ACTIONS
from particles.report.groups import Groups
from particles.report.landings import WallMap
from particles.report.surface import Surface
from particles.report.survey import Extent
from particles.report.view import Plane, View, choose_view
from particles.report.wall_views import Side
from particles.report.window import Window, outline


def block(place, periodic=""):
    """The surface of the unit cube, moved by a map that keeps its handedness."""
    faces, actions = [], []
    b, a = np.meshgrid(*[np.linspace(0, 1, 8)] * 2, indexing="ij")
    for axis in range(3):
        for side in (0, 1):
            cube = np.roll([np.full_like(a, side), *((a, b) if side else (b, a))], axis, axis=0)
            faces.append(np.stack(place(*cube), axis=-1))
            actions.append(ACTIONS.index("periodic" if "xyz"[axis] in periodic else "stick"))
    return Surface(np.array(faces), np.zeros(6, int), np.array(actions))


def view_of(surface, gravity=None, plane=None, axis=None):
    extent = Extent.of([surface.points.reshape(-1, 3)], 3)
    summary = {"mesh": {"lower": extent.lower, "upper": extent.upper}, "physics": {"gravity": gravity}}
    return choose_view(summary, surface, extent, plane and Plane.named(plane), axis)


def test_the_view_follows_the_geometry():
    bend = block(lambda a, b, c: ((3 + b) * np.sin(a * np.pi / 2), (3 + b) * np.cos(a * np.pi / 2), c / 2))
    assert view_of(bend) == view_of(bend, gravity=[0, -1, 0]) == View(0, 1, 0.25)
    channel = block(lambda a, b, c: (12 * a, 2 * b, 4 * c), periodic="xz")
    assert view_of(channel) == View(0, 1, 2)  # both walls, although the plane along them is larger
    duct = block(lambda a, b, c: (9 * a, b, c))
    assert view_of(duct, gravity=[0, 0, -1]) == view_of(duct, axis=2) == View(0, 2, 0.5)
    assert view_of(duct, plane="x = 7") == View(1, 2, 7)
    assert view_of(duct, plane="ZX").normal == 1
    wedge = block(lambda a, b, c: (9 * a, b * (4 - 3 * c), c))
    assert view_of(wedge).offset == 0  # where it is widest


@pytest.mark.parametrize(("across", "up"), [(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)])
def test_no_map_is_a_mirror_image(across, up):
    view, axes = View(across, up, 0.0), Figure().subplots()
    Window(np.zeros(3), np.ones(3), view).frame(axes)
    right, top = np.eye(3)[across] * np.diff(axes.get_xlim()), np.eye(3)[up] * np.diff(axes.get_ylim())
    eye = np.eye(3)["xyz".index(view.seen_from[1])] * (1 if view.seen_from[0] == "+" else -1)
    assert np.cross(right, top) @ eye > 0


@pytest.mark.parametrize("eye", [(1, 0, 0), (0, 1, 0), (0, 0, -1), (1, 1, 0), (-1, 0, 1), (0, -1, -1)])
def test_a_wall_is_seen_from_outside_and_not_mirrored(eye):
    surface = block(lambda a, b, c: (a, 2 * b, 9 * c))
    wall = WallMap(surface, 1, surface.cells(1), np.ones((1, 6), int), np.ones(1))
    side = Side.of(wall, np.array(eye) / np.linalg.norm(eye))
    assert len(set(side.cell[side.light > 1e-9])) == np.count_nonzero(eye)
    first, second, _, last = np.moveaxis(side.polygons[side.light > 1e-9] * np.diff(side.limits).T, 1, 0)
    (a, b), (c, d) = (second - first).T, (last - first).T
    assert (a * d - b * c > 0).all()  # corners go anticlockwise about the outward normal


def test_the_outline_is_the_plane_s_cut_through_the_walls():
    walls, openings = outline(block(lambda a, b, c: (9 * a, b * (4 - 3 * c), c), "x"), View(0, 1, 0.5))
    lengths = [np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum() for lines in (walls, openings)]
    assert lengths == pytest.approx([18, 5])


def test_groups_of_different_sizes_get_ever_lighter_colours_in_order_of_size():
    taus = np.random.default_rng(0).permutation(14) / 10
    settings = [{"tau": tau, "diameter": None} for tau in taus.tolist()]
    groups = Groups({"groups": list("abcdefghijklmn"), "physics": {"particles": settings, "fluid": None}})
    assert taus[groups.order].tolist() == sorted(taus)
    assert (np.diff(groups.colours[groups.order, :3] ** 2.2 @ [0.2126, 0.7152, 0.0722]) > 0).all()
