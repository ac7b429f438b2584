"""Particles that meet walls at a distance from their centres, and conditions for sticking."""

import numpy as np
import pytest

from particles import InputError, Locator, Mesh, run
from solvers.mesh import FaceTags
from solvers.mesh.generators import Annulus, Box
from tests.cases import FREE, assert_same, bent_inside, box, formulas, point, spread, still, until
from tests.meshes import Given, joined, shuffled, stored, unit_box
from tests.parallel.test_runs import on_ranks
from tests.support import DATA, ROOT, needs_data, needs_mpi, slow

pytestmark = pytest.mark.filterwarnings("ignore:.*overlap")

DISC = {"kind": "pipe", "radius": 1, "elements": [4, 2], "order": 7}
LAYERS = {"x": "s^4", "y": "1 - (1 - s)^4"}  # of six elements, the two at a wall are thinner than 0.013


def shot(position, velocity, contact):
    return point(*position, tau=FREE, velocity=list(velocity), contact=contact)


def blocks(dim, *corners):
    """Unit squares or cubes with these lower corners in x and y."""
    depth = [0] * (dim - 2)
    lowers = (np.array([*corner, *depth]) for corner in corners)
    return joined(*(Box(list(lower), list(lower + 1), [2] * dim, 5).whole() for lower in lowers))


def wall_distances(mesh, x, tags=None):
    """By the engine's search for the closest point, which shares nothing with the walls' own."""
    return Locator(Locator(mesh).boundary(tags)).closest(x).distance


@pytest.mark.parametrize("dt", [0.03, 3])
@pytest.mark.parametrize(
    "mesh",
    [box(2, 6, grading=LAYERS), bent_inside(2), slow(box(3, 6, grading=LAYERS)), slow(bent_inside(3))],
    ids=["layers", "bent", "layers 3D", "bent 3D"],
)
def test_free_flight_in_a_box_is_that_of_a_point_in_a_smaller_box(simulate, backend, mesh, dt):
    dim, radius = len(mesh["lower"]), 0.07
    shots = [([0.5] * 3, [1, 1, 1]), ([radius] * 3, [0.3, 0, 0]), ([1 - radius] * 3, [1, 2, 3])]
    groups = [shot(x[:dim], v[:dim], radius) for x, v in shots]
    groups.append(spread(100, FREE, velocity=[1.3, -0.7, 0.45][:dim], contact=radius))
    config = {"flow": still(dim), "mesh": mesh, "particles": groups, "time": until(3, dt)}
    result = simulate(config, backend=backend)
    start, width = result.frame(0), 1 - 2 * radius
    exact = radius + width - abs((start.x + 3 * start.v - radius) % (2 * width) - width)
    assert len(start) > 50 and abs(result.frame(-1).x - exact).max() < 1e-8


@pytest.mark.parametrize("depth", [1e-2, 1e-7])
def test_a_particle_that_barely_clips_a_cylinder_sticks_and_one_that_barely_misses_does_not(
    simulate, backend, depth
):
    ring = {"kind": "annulus", "inner_radius": 1, "outer_radius": 3, "elements": [5, 18], "order": 7}
    shots = [shot([-2, 1.2 + side * depth], [4, 0], 0.2) for side in (-1, 1)]
    config = {"flow": still(), "mesh": ring | {"grading": {"radial": "s^3"}}, "particles": shots}
    result = simulate(config | {"boundaries": {"default": "stick"}, "time": until(1, 1)}, backend=backend)
    assert result.fates.id.tolist() == [0] and result.fates.tag == "inner"
    assert result.fates.time[0] == pytest.approx((2 - np.sqrt(1.2**2 - (1.2 - depth) ** 2)) / 4, abs=1e-6)
    assert np.hypot(*result.fates.x[0]) == pytest.approx(1.2, abs=1e-9)


def test_a_ball_in_a_disc_follows_the_billiard_path_of_a_smaller_disc(simulate, backend):
    group = spread(20, FREE, velocity=[0.6, 0.8], contact=0.4)
    result = simulate(
        {"flow": still(), "mesh": DISC, "particles": [group], "time": until(10, 0.5)}, backend=backend
    )
    first, exact = result.frame(0), []
    for x, v in zip(first.x, first.v, strict=True):
        left = 10.0
        while (flight := -x @ v + np.sqrt((x @ v) ** 2 + 0.6**2 - x @ x)) < left:
            x, left = x + flight * v, left - flight
            v = v - 2 * (v @ x) / (x @ x) * x
        exact.append(x + left * v)
    assert len(exact) > 3 and abs(result.frame(-1).x - exact).max() < 1e-6


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_a_ball_bounces_off_a_convex_edge_along_the_line_of_centres(simulate, backend, dim):
    step = shuffled(blocks(dim, (0, 0), (0, 1), (1, 1)))  # with its edge at (1, 1)
    middle = [0.5] * (dim - 2)
    shots = [shot([0.5, y, *middle], [1, 0, 0][:dim], 0.1) for y in (1.06, 1.1 + 1e-6)]
    config = {"flow": Given(step), "particles": shots, "time": until(0.8, 0.4)}
    last = simulate(config, backend=backend).frame(-1)
    # The first touches at (0.92, 1.06), where the normal is (-0.8, 0.6), at t = 0.42.
    assert last.v[:, :2] == pytest.approx(np.array([[-0.28, 0.96], [1, 0]]), abs=1e-8)
    assert last.x[0, :2] == pytest.approx([0.92 - 0.38 * 0.28, 1.06 + 0.38 * 0.96], abs=1e-8)


@pytest.mark.parametrize(
    ("mesh", "gravity", "rest"),
    [
        (DISC, [0, -5], [0, -0.98]),
        (box(warp=["x + 0.8*y", "y + 0.8*x"]), [-3, -3], [0.1 * np.hypot(1, 0.8)] * 2),  # 13 degrees
        slow(bent_inside(3), [1, -2, 3], [0.98, 0.02, 0.98]),
        slow(
            box(3, warp=["x + 0.8*y", "y + 0.8*x", "z"]), [-3, -3, -2], [0.1 * np.hypot(1, 0.8)] * 2 + [0.02]
        ),
    ],
    ids=["bowl", "wedge", "corner", "groove"],
)
def test_particles_come_to_rest_as_low_as_their_size_lets_them(simulate, backend, mesh, gravity, rest):
    config = {"flow": still(len(rest)), "mesh": mesh, "gravity": gravity, "boundaries": {"restitution": 0.6}}
    config |= {"particles": [spread(30, 0.3, contact=0.02)], "time": until(15, 0.02, "etd2")}
    last = simulate(config, backend=backend).frame(-1)
    assert len(last) > 10 and abs(last.x - rest).max() < 1e-4 and abs(last.v).max() < 1e-4


@pytest.mark.slow
def test_a_ball_slides_off_a_cylinder_where_it_should(simulate):
    """Without friction, it leaves at two thirds of its first height, with the speed of that fall."""
    ring = {"kind": "annulus", "inner_radius": 1, "outer_radius": 4, "elements": [3, 12], "order": 7}
    start = 1.2 * np.array([np.sin(0.1), np.cos(0.1)])
    config = {"flow": still(), "mesh": ring, "gravity": [0, -1], "boundaries": {"restitution": 0}}
    config |= {"particles": [shot(start, [0, 0], 0.2)], "time": until(4, 0.002)}
    last, height = simulate(config).frame(-1), 2 / 3 * start[1]
    assert last.x[0, 1] < 0 and last.v[0, 0] == pytest.approx(np.sqrt(height) * height / 1.2, rel=5e-3)


def test_surface_means_each_particles_own_radius(simulate, backend):
    sizes = {"kind": "lognormal", "median": 0.05, "geometric_std": 1.5}
    seed = {"kind": "point", "position": [0.5, 0.5], "count": 100}
    group = {"diameter": sizes, "density": 1e9, "contact": "surface", "velocity": [0, -1], "seed": seed}
    config = {"flow": still(), "mesh": box(2, 6, grading={"y": "s^4"}), "boundaries": {"default": "stick"}}
    config |= {"fluid": {"density": 1, "viscosity": 1}, "particles": [group], "time": until(1, 0.1)}
    result = simulate(config, backend=backend)
    assert result.fates.x[:, 1] == pytest.approx(result.frame(0).diameter / 2, abs=1e-9)


def test_each_side_of_a_baffle_acts_on_the_particles_that_it_faces(simulate):
    squares = joined(*(Box([x, 0], [x + 1, 1], [1, 1], 5).whole() for x in (0, 1)))
    tags = FaceTags(("", "left", "right"), np.array([[0, 1, 0, 0], [2, 0, 0, 0]]), np.full((2, 4), -1))
    rules = [{"tag": side, "action": "stick"} for side in ("left", "right")]
    shots = [shot([1 - 0.5 * u, 0.5], [u, 0], 0.1) for u in (1, -1)]
    config = {"flow": Given(Mesh(squares.nodes, tags=tags)), "boundaries": {"rules": rules}}
    fates = simulate(config | {"particles": shots, "time": until(1, 0.3)}).fates
    assert fates.tag.tolist() == ["left", "right"] and fates.x[:, 0] == pytest.approx([0.9, 1.1], abs=1e-9)


@pytest.mark.parametrize("by", ["code", "rule"])
def test_openings_and_symmetry_planes_act_on_the_centre(simulate, backend, by):
    square = Box([0, 0], [1, 1], [1, 1], 5).whole()
    names = ("", "W", "O", "SYM" if by == "code" else "7")
    mesh = Mesh(square.nodes, tags=FaceTags(names, np.array([[1, 2, 3, 1]]), np.full((1, 4), -1)))
    rules = [{"tag": "7", "action": "reflect", "symmetry": True}] if by == "rule" else []
    shots = [shot([0.5, 0.5], v, 0.1) for v in ([1, 0], [0, -1], [0, 1])]
    config = {"flow": Given(mesh), "boundaries": {"rules": rules}, "particles": shots}
    result = simulate(config | {"time": until(0.7, 0.1)}, backend=backend)
    assert result.fates.x == pytest.approx(np.array([[1, 0.5]]), abs=1e-12)
    assert result.frame(-1).x[:, 1] == pytest.approx([0.2, 0.6], abs=1e-9)


@pytest.mark.slow
def test_the_axis_acts_on_the_centre(simulate):
    config = {"flow": still() | {"axisymmetric": True}, "mesh": box(), "time": until(0.45, 0.05)}
    last = simulate(config | {"particles": [shot([0.5, 0.5], [0, v], 0.1) for v in (-1, 1)]}).frame(-1)
    assert last.x[:, 1] == pytest.approx([0.05, 0.85], abs=1e-8)


def test_a_face_is_no_longer_solid_once_fluid_has_opened_it(simulate):
    config = {"flow": formulas("max(t - 0.2, 0)", 0), "mesh": box(), "time": until(2, 0.05)}
    result = simulate(config | {"particles": [point(0.5, 0.5, contact=0.1)]})
    assert result.fates.tag == "xmax" and result.fates.x[0] == pytest.approx([1, 0.5], abs=1e-12)


@pytest.mark.parametrize(
    ("corners", "periodic", "start", "velocity", "touch"),
    [
        ([(0, 1), (1, 1), (1, 0)], ["x"], [1.5, 1.5], [1, -1], None),
        ([(0, 1), (1, 1), (1, 0)], ["x", "y"], [1.6, 1.6], [1, 1], [2 - 0.2 / np.sqrt(2)] * 2),
    ],
    ids=["beyond a face", "beyond a corner"],
)
def test_a_wall_beyond_a_periodic_face_is_felt(simulate, backend, corners, periodic, start, velocity, touch):
    """The square from (0, 0) to (1, 1) is solid, and so are its images."""
    config = {"flow": Given(blocks(2, *corners)), "particles": [shot(start, velocity, 0.2)]}
    config |= {"boundaries": {"periodic": periodic, "default": "stick"}, "time": until(1, 0.1)}
    touch = touch or [2 - 0.2 / np.sqrt(2), 1 + 0.2 / np.sqrt(2)]
    assert simulate(config, backend=backend).fates.x[0] == pytest.approx(touch, abs=1e-9)


def test_a_sector_acts_as_the_whole_ring(simulate):
    def last(span):
        ring = Annulus(1, 2, [2, span // 15], 7, angle=span).whole()
        shots = [shot([1.5, 0.4], [np.cos(angle), np.sin(angle)], 0.2) for angle in range(6)]
        config = {"flow": Given(ring), "boundaries": {"periodic": [{"angle": span}] * (span < 360)}}
        output = {"fields": ["displacement"]}
        return simulate(config | {"particles": shots, "time": until(3, 0.1), "output": output}).frame(-1)

    sector, whole = last(30), last(360)
    assert np.hypot(*sector.x.T) == pytest.approx(np.hypot(*whole.x.T), abs=1e-7)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("dt", "restitution"), [(0.02, 0), (0.3, 1), slow(0.3, 0.3)])
@pytest.mark.parametrize("dim", [2, slow(3)])
def test_none_comes_nearer_to_wavy_walls_than_its_radius(simulate, dim, dt, restitution, single):
    mesh = Mesh(unit_box(dim, 5).nodes.astype(np.float32 if single else float))
    config = {
        "flow": Given(mesh, lambda x, t: 2 * np.sin(3 * x[::-1] + t)),
        "gravity": [1, -3, 2][:dim],
        "boundaries": {"default": "reflect", "restitution": restitution},
        "particles": [spread(60, tau, contact=0.05) for tau in (0, 1e-3, 0.2, 5)],
    }
    result = simulate(config | {"time": until(3, dt, "etd2"), "output": {"every": 0.6}})
    distances = wall_distances(mesh, np.concatenate([result.frame(number).x for number in range(6)]))
    assert 0.05 - 1e-11 < distances.min() < 0.05 + 1e-5


@needs_data
@pytest.mark.slow
def test_none_comes_nearer_to_the_wall_of_the_torus_than_its_radius(simulate):
    files = ("torus/BF_torus0.f00001", "torus/torus.re2")
    config = {
        "flow": {"kind": "nek", "files": str(DATA / files[0])},
        "boundaries": {"tags": str(DATA / files[1]), "restitution": 0.5},
        "gravity": [0, 0, -1],
        "particles": [spread(500, 2, contact=0.1), spread(500, 0.5, contact=1e-3)],
    }
    result = simulate(config | {"time": until(8, 0.02, "etd2", start=0), "output": {"every": 1}})
    frames = [result.frame(number) for number in range(9)]
    radii = np.array([0.1, 1e-3])[np.concatenate([frame.group for frame in frames])]
    gaps = wall_distances(stored(*files), np.concatenate([frame.x for frame in frames]), "1") - radii
    print(gaps.min(), (gaps < 1e-4).mean())
    assert gaps.min() > -1e-9 and (gaps < 1e-4).mean() > 0.1


def test_seeds_that_overlap_a_wall_are_counted_and_not_released(tmp_path):
    line = {"kind": "line", "start": [0.5, -0.1], "end": [0.5, 0.9], "count": 11}
    group = {"tau": 0, "contact": 0.2, "seed": line}
    config = {"flow": still(), "mesh": box(), "particles": [group], "time": until(1, 1)}
    with pytest.warns(UserWarning, match="outside"), pytest.warns(UserWarning, match="3 seeds overlapped"):
        result = run(config, out=tmp_path / "run")
    assert (result.ledger.outside, result.ledger.overlapping) == (1, 3)
    assert result.frame(0).x[:, 1] == pytest.approx(np.arange(2, 9) / 10)


@pytest.mark.slow
def test_interception_by_a_cylinder_matches_the_ode_solution(simulate):
    result = simulate(ROOT / "configs/interception.yaml")
    stuck = result.fates.fate == "stuck"
    efficiency = np.bincount(result.fates.group[stuck]) / 500
    print(efficiency)
    thin = [0.019913, 0.012905, 0.148986, 0.365991, 0.724142]
    thick = [0.191028, 0.164924, 0.301026, 0.488378, 0.820938]
    assert efficiency == pytest.approx(thin + thick, abs=0.003)
    radii = np.where(result.fates.group[stuck] < 5, 1.01, 1.1)
    assert np.hypot(*result.fates.x[stuck].T) == pytest.approx(radii, abs=1e-8)


@pytest.mark.slow  # its condition is one more compilation
def test_a_particle_bounces_until_it_is_slow_enough_to_stick(simulate, backend):
    """Each impact is half as fast as the last: 1, 0.5, 0.25. Only small ones stick at the second."""
    when = "normal_speed < where(diameter < 0.03, 0.6, 0.3)"
    rule = {"tag": "ymin", "action": "stick", "when": when, "restitution": 0.5}
    drop = {"density": 1e30, "contact": "surface", "velocity": [0.1, 0]}
    seeds = {d: {"kind": "point", "position": [0.1, 0.5 + d / 2]} for d in (0.02, 0.04)}
    config = {"flow": still(), "mesh": box(), "fluid": {"density": 1, "viscosity": 1}, "gravity": [0, -1]}
    config |= {"particles": [drop | {"diameter": d, "seed": seed} for d, seed in seeds.items()]}
    fates = simulate(
        config | {"boundaries": {"rules": [rule]}, "time": until(3, 0.005)}, backend=backend
    ).fates
    assert fates.time == pytest.approx([2, 2.5], abs=1e-4)
    assert fates.v[:, 1] == pytest.approx([-0.5, -0.25], abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"action": "reflect", "when": "speed < 1"}, "when says which impacts stick"),
        ({"action": "stick", "when": "speed"}, "when must be a condition"),
        ({"action": "stick", "when": "normal_sped < 1"}, "did you mean normal_speed"),
        ({"action": "stick", "where": "normal_speed < 1"}, "goes in `when`"),
        ({"action": "stick", "when": "diameter < 1"}, "rules.0.when uses the diameter, but group"),
    ],
)
def test_a_condition_that_makes_no_sense_is_refused(simulate, rule, message):
    config = {"flow": still(), "mesh": box(), "particles": [point(0.5, 0.5)], "time": until(1, 1)}
    with pytest.raises(InputError, match=message):
        simulate(config | {"boundaries": {"rules": [rule | {"tag": "ymin"}]}})


@needs_mpi
def test_ranks_give_the_same_bits_when_the_wall_is_another_ranks(simulate, tmp_path):
    """The walls are wavy and periodic, and elements there are thinner than a radius or a random move."""
    mesh = box(2, order=5, grading={"y": "s^4"}, warp=["x", "y + 0.05*sin(2*pi*x)"]) | {"elements": [4, 6]}
    rules = [{"tag": "ymin", "where": "x < 0.5", "action": "stick", "when": "normal_speed < 0.2"}]
    groups = [spread(300, 0.3, contact=0.08), spread(300, diffusivity=0.02, contact=0.03)]
    config = {"flow": formulas(1, "0.1*sin(t)"), "mesh": mesh, "gravity": [0, -2], "particles": groups}
    config |= {"boundaries": {"periodic": ["x"], "rules": rules, "default": "reflect", "restitution": 0.7}}
    config |= {"time": until(2, 0.02, "etd2"), "output": {"every": 0.5}}
    alone = simulate(config)
    assert np.bincount(alone.fates.group).min() > 10 and alone.ledger.overlapping > 10
    for shared in on_ranks(tmp_path, 3, *(config | {"migration": {"threshold": t}} for t in (0, 1))):
        assert_same(alone, shared)
