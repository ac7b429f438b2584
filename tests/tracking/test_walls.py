import numpy as np
import pytest

from particles import InputError, Locator, Mesh, run
from solvers.files.nek_writer import write_field
from solvers.mesh import FaceTags
from solvers.mesh.generators import Annulus, Box
from tests.cases import (
    FREE,
    assert_same,
    bent_inside,
    box,
    formulas,
    listed,
    point,
    spread,
    still,
    until,
    wavy,
)
from tests.files.builders import re2_file
from tests.meshes import Given, joined, shuffled, unit_box
from tests.support import DATA, needs_data, slow

DISC = {"kind": "pipe", "radius": 1, "elements": [4, 2], "order": 7}


def folded(x):
    """Where free flight in the unit box ends, if it would have ended at x with no walls."""
    return 1 - abs(x % 2 - 1)


@pytest.mark.parametrize("dt", [0.01, 7])
@pytest.mark.parametrize(
    "mesh",
    [box(2), bent_inside(2), slow(box(3)), slow(bent_inside(3))],
    ids=["box", "bent", "box 3D", "bent 3D"],
)
def test_free_flight_in_a_box_is_exact_through_corners_and_along_edges(simulate, backend, mesh, dt):
    dim = len(mesh["lower"])
    shots = [
        ([0.5] * 3, [1, 1, 1]),
        ([1 / 3] * 3, [1, 0, 0]),
        ([0, 0, 0], [0.3, 0, 0]),
        ([1, 1, 1], [1, 2, 3]),
        ([0.2, 1e-9, 0.4], [1, -1e-9, 0]),
    ]
    groups = [point(*x[:dim], tau=FREE, velocity=v[:dim]) for x, v in shots] + [
        spread(200, FREE, velocity=[1.3, -0.7, 0.45][:dim])
    ]
    result = simulate(
        {"flow": still(dim), "mesh": mesh, "particles": groups, "time": until(7, dt)}, backend=backend
    )
    start = result.frame(0)
    assert abs(result.frame(-1).x - folded(start.x + 7 * start.v)).max() < 1e-9


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_elements_may_be_turned_and_mirrored_in_any_way(simulate, backend, dim):
    bump = " * ".join(f"sin(pi*{a})" for a in "xyz"[:dim])
    mesh = shuffled(
        Box([0] * dim, [1] * dim, [4] * dim, 5, warp=[f"{a} + 0.05*{bump}" for a in "xyz"[:dim]]).whole()
    )
    config = {"flow": Given(mesh), "boundaries": {"periodic": ["x"]}, "time": until(3, 0.1)}
    result = simulate(
        config | {"particles": [spread(300, FREE, velocity=[1.3, -0.7, 0.45][:dim])]}, backend=backend
    )
    free = result.frame(0).x + 3 * result.frame(0).v
    assert abs(result.frame(-1).x - np.column_stack([free[:, 0] % 1, folded(free[:, 1:])])).max() < 1e-10


@pytest.mark.parametrize("thickness", [1e-5, 0])
def test_no_step_is_long_enough_to_tunnel_through_a_thin_plate(simulate, backend, thickness):
    left, right = (Box([a, 0], [b, 1], [2, 2], 5).whole() for a, b in ((0, 1), (1 + thickness, 2)))
    index = np.zeros((8, 4), np.int32)
    index[[1, 3], 1] = index[[4, 6], 0] = thickness == 0  # with no thickness, only its tag makes it a wall
    mesh = Mesh(joined(left, right).nodes, tags=FaceTags(("", "W"), index, np.full((8, 4), -1)))
    config = {
        "flow": Given(mesh),
        "particles": [point(0.3, 0.4, tau=FREE, velocity=[1.4, 0.1])],
        "time": until(1, 1),
    }
    assert simulate(config, backend=backend).frame(-1).x[0] == pytest.approx([0.3, 0.5], abs=1e-12)


@pytest.mark.parametrize("depth", [1e-2, 1e-5, 1e-8])
def test_a_path_that_barely_clips_a_cylinder_hits_it_and_one_that_barely_misses_does_not(
    simulate, backend, depth
):
    ring = {"kind": "annulus", "inner_radius": 1, "outer_radius": 3, "elements": [1, 18], "order": 7}
    shots = [point(-2, 1 + side * depth, tau=FREE, velocity=[4, 0]) for side in (-1, 1)]
    config = {
        "flow": still(),
        "mesh": ring,
        "boundaries": {"default": "stick"},
        "particles": shots,
        "time": until(1, 1),
    }
    result = simulate(config, backend=backend)
    assert result.fates.id.tolist() == [0] and result.fates.tag == "inner"
    assert result.fates.time[0] == pytest.approx((2 - np.sqrt(1 - (1 - depth) ** 2)) / 4, abs=1e-7)
    assert result.frame(-1).x[0] == pytest.approx([2, 1 + depth], abs=1e-13)


def test_restitution_scales_the_normal_and_the_tangential_velocity(simulate, backend):
    rule = {"tag": "ymin", "action": "reflect", "restitution": {"normal": 0.5, "tangential": 0.8}}
    config = {"flow": still(), "mesh": bent_inside(), "boundaries": {"rules": [rule]}, "time": until(1, 0.07)}
    last = simulate(
        config | {"particles": [point(0.1, 0.4, tau=FREE, velocity=[0.5, -1])]}, backend=backend
    ).frame(-1)
    assert last.v[0] == pytest.approx([0.4, 0.5], abs=1e-12)
    assert last.x[0] == pytest.approx([0.3 + 0.6 * 0.4, 0.3], abs=1e-12)


@pytest.mark.parametrize("scheme", ["ab2", slow("ab3"), "etd2", slow("rk4")])
def test_a_bounce_under_drag_and_gravity_stays_second_order(simulate, scheme):
    from scipy.optimize import brentq

    def flight(y, v, t):  # tau 0.5, g 3
        return y - 1.5 * t - 0.5 * (v + 1.5) * np.expm1(-2 * t), (v + 1.5) * np.exp(-2 * t) - 1.5

    heights = np.linspace(0.3, 0.4, 30)
    hits = [brentq(lambda t, y=y: flight(y, -1, t)[0], 0, 1) for y in heights]
    exact = [flight(0, -flight(y, -1, t)[1], 0.6 - t) for y, t in zip(heights, hits, strict=True)]
    group = {
        "tau": 0.5,
        "velocity": [0, -1],
        "seed": {"kind": "line", "start": [0.5, 0.3], "end": [0.5, 0.4], "count": 30},
    }
    config = {"flow": still(), "mesh": box(), "gravity": [0, -3], "particles": [group]}
    frames = [simulate(config | {"time": until(0.6, dt, scheme)}).frame(-1) for dt in (0.02, 0.005)]
    errors = [abs(np.column_stack([frame.x[:, 1], frame.v[:, 1]]) - exact).max() for frame in frames]
    assert errors[0] / errors[1] > 12 and errors[1] < 1e-4


WEDGE = ["x + 0.8*y", "y + 0.8*x"]  # of 13 degrees


@pytest.mark.parametrize(
    ("mesh", "gravity", "rest", "scheme"),
    [
        (DISC, [0, -5], [0, -1], "etd2"),
        slow(DISC, [0, -5], [0, -1], "rk4"),
        slow(bent_inside(3), [1, -2, 3], [1, 0, 1], "ab3"),
        (box(warp=WEDGE), [-3, -3], [0, 0], "ab2"),
        slow(box(3, warp=[*WEDGE, "z"]), [-3, -3, -2], [0, 0, 0], "etd2"),
        slow(box(3, warp=[*WEDGE, "z"]), [-3, -3, -2], [0, 0, 0], "rk4"),
    ],
    ids=["bowl", "bowl rk4", "corner", "wedge", "groove", "groove rk4"],
)
def test_particles_come_to_rest_at_the_lowest_point(simulate, backend, mesh, gravity, rest, scheme):
    config = {"flow": still(len(rest)), "mesh": mesh, "gravity": gravity, "boundaries": {"restitution": 0.6}}
    last = simulate(
        config | {"particles": [spread(30, 0.3)], "time": until(15, 0.02, scheme)}, backend=backend
    ).frame(-1)
    assert abs(last.x - rest).max() < 1e-4 and abs(last.v).max() < 1e-4


def test_a_tracer_slides_along_a_reflecting_wall(simulate, backend):
    config = {
        "flow": formulas(0.5, -1),
        "mesh": bent_inside(),
        "boundaries": {"default": "reflect"},
        "time": until(1, 0.03),
    }
    assert simulate(config | {"particles": [point(0.1, 0.4)]}, backend=backend).frame(-1).x[
        0
    ] == pytest.approx([0.6, 0], abs=1e-9)
    # Pressed against a round wall, it goes round with the tangential velocity.
    config |= {"flow": formulas("x - y", "y + x"), "mesh": DISC, "time": until(3, 1e-3)}
    x, y = simulate(config | {"particles": [point(0.9, 0)]}, backend=backend).frame(-1).x[0]
    assert 1 - 1e-6 < np.hypot(x, y) < 1 + 1e-9 and np.arctan2(y, x) == pytest.approx(3, abs=5e-3)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-6, 1e-3])
def test_a_grazing_shot_runs_round_a_bowl_at_its_own_speed(simulate, backend, angle):
    shot = point(1 - 1e-9, 0, tau=FREE, velocity=[-np.sin(angle), np.cos(angle)])
    last = simulate(
        {"flow": still(), "mesh": DISC, "particles": [shot], "time": until(3, 0.01)}, backend=backend
    ).frame(-1)
    assert last.x[0] == pytest.approx([np.cos(3), np.sin(3)], abs=1e-3)
    assert np.hypot(*last.v[0]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("dt", "restitution"), [(0.01, 0), (0.3, 1), slow(0.3, 0.3)])
@pytest.mark.parametrize("dim", [2, slow(3)])
def test_nothing_leaves_a_box_with_wavy_walls(simulate, backend, dim, dt, restitution, single):
    mesh = Mesh(unit_box(dim, 5).nodes.astype(np.float32 if single else float))
    flow = Given(mesh, lambda x, t: 2 * np.sin(3 * x[::-1] + t))
    config = {
        "flow": flow,
        "gravity": [1, -3, 2][:dim],
        "boundaries": {"default": "reflect", "restitution": restitution},
    }
    groups = [spread(150, tau) for tau in (0, 1e-3, 0.2, 5)]
    result = simulate(
        config | {"particles": groups, "time": until(3, dt, "etd2"), "output": {"every": 0.6}},
        backend=backend,
    )
    x = np.concatenate([result.frame(number).x for number in range(6)])
    assert len(x) == 3600 and Locator(mesh).find(x).distance.max() < (1e-6 if single else 1e-12)


@pytest.mark.parametrize("dim", [2, slow(3)])
@pytest.mark.parametrize("dt", [0.02, 1.5])
def test_nonconforming_interfaces_and_periodic_ends_are_not_walls(simulate, backend, dim, dt):
    halves = [
        Box([a] + [0] * (dim - 1), [a + 0.5] + [1] * (dim - 1), [n] * dim, 5).whole()
        for a, n in ((0, 2), (0.5, 3))
    ]
    groups = [
        spread(100, FREE, velocity=[1.3, -0.7, 0.45][:dim]),
        point(*[0.1, 0, 0][:dim], tau=FREE, velocity=[-1.1, 0, 0][:dim]),
    ]
    config = {
        "flow": Given(joined(*halves)),
        "boundaries": {"periodic": ["x"]},
        "particles": groups,
        "time": until(3, dt),
    }
    result = simulate(config, backend=backend)
    free = result.frame(0).x + 3 * result.frame(0).v
    assert abs(result.frame(-1).x - np.column_stack([free[:, 0] % 1, folded(free[:, 1:])])).max() < 1e-7


def test_the_bare_part_of_a_nonconforming_face_is_a_wall(simulate, backend):
    mesh = joined(Box([0, 0], [1, 1], [1, 1], 5).whole(), Box([1, 0.3], [2, 0.4], [1, 1], 5).whole())
    shots = [point(0.5, y, tau=FREE, velocity=[1, 0]) for y in (0.35, 0.7)]
    result = simulate({"flow": Given(mesh), "particles": shots, "time": until(0.8, 0.3)}, backend=backend)
    assert result.frame(-1).x[:, 0] == pytest.approx([1.3, 0.7], abs=1e-12)


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_curved_periodic_faces_pass_particles_on_and_displacement_is_unwrapped(simulate, backend, dim):
    config = {
        "flow": formulas(*[1.3, -0.7, 0.45][:dim]),
        "mesh": wavy(dim),
        "boundaries": {"periodic": list("xyz"[:dim])},
    }
    config |= {"particles": [spread(200)], "time": until(4, 0.05), "output": {"fields": ["displacement"]}}
    result = simulate(config, backend=backend)
    last, moved = result.frame(-1), 4 * np.array([1.3, -0.7, 0.45][:dim])
    assert abs(last.displacement - moved).max() < 1e-12
    periods = last.x - result.frame(0).x - moved
    assert abs(periods - periods.round()).max() < 1e-12 and abs(last.x - 0.5).max() < 0.55


@pytest.mark.parametrize(
    ("dim", "angle", "paired_by", "scheme"),
    [
        (2, 60, "config", "ab3"),
        (2, 60, "tags", "rk4"),
        slow(3, 60, "config", "rk4"),
        slow(3, 60, "tags", "etd3"),
        slow(3, 180, "config", "etd3"),
        slow(3, 180, "tags", "ab3"),
    ],
)
def test_a_sector_that_is_periodic_by_rotation_acts_as_the_whole_ring(
    simulate, tmp_path, backend, dim, angle, paired_by, scheme
):
    def config(span):
        # The faces between sectors are square, so their shape alone cannot tell how they are turned.
        ring = Annulus(1, 2, [1, span // 15, 1][:dim], 7, angle=span, length=1 if dim == 3 else None).whole()
        if span < 360 and paired_by == "tags":
            ring.tags.partner[0, 2], ring.tags.partner[-1, 3] = (ring.count - 1) * 2 * dim + 3, 2
        periodic = [{"angle": span}] if span < 360 and paired_by == "config" else []
        return {
            "flow": Given(ring, lambda x, t: [-x[1] * (1 + t), x[0] * (1 + t), 0 * x[0]][:dim]),
            "boundaries": {"periodic": periodic},
            "particles": [
                listed(tmp_path / "seeds.csv", np.array([[1.2, 0.3, 0.2], [1.1, 0.9, 0.7]])[:, :dim], 0.4)
            ],
            "time": until(3, 0.03, scheme),
            "output": {"fields": ["displacement"]},
        }

    sector, whole = (simulate(config(span), backend=backend).frame(-1) for span in (angle, 360))
    assert abs(sector.displacement - whole.displacement).max() < 1e-9
    x, v, whole_x, whole_v = (a[:, 0] + 1j * a[:, 1] for a in (sector.x, sector.v, whole.x, whole.v))
    assert abs(v / x - whole_v / whole_x).max() < 1e-9 and (np.degrees(np.angle(x)) % 360 <= angle).all()


def test_fates_have_the_time_place_velocity_and_tag(simulate, backend):
    rules = [{"tag": "ymin", "where": "x < 0.34", "action": "escape"}, {"tag": "ymin", "action": "stick"}]
    shots = [point(x, 0.5, tau=2, velocity=[0, -1]) for x in (0.2, 0.8)]
    config = {"flow": still(), "mesh": bent_inside(), "boundaries": {"rules": rules}, "particles": shots}
    result = simulate(config | {"time": until(1, 0.002, start=0)}, backend=backend)
    fates = result.fates
    assert fates.fate.tolist() == ["escaped", "stuck"] and fates.tag.tolist() == ["ymin"] * 2
    assert fates.time == pytest.approx(-2 * np.log(0.75), abs=1e-6)
    assert abs(fates.x - [[0.2, 0], [0.8, 0]]).max() < 1e-13 and abs(fates.v - [0, -0.75]).max() < 1e-6
    assert str(result.ledger) == "released 2 = in flight 0 + stuck 1 + escaped 1 + lost 0"
    assert result.frame(-1).x.shape == (0, 2)


def test_auto_opens_the_faces_that_fluid_passes_even_if_it_starts_from_rest(simulate):
    config = {
        "flow": formulas("t * y * (1 - y)", 0),
        "mesh": box(grading={"y": "s^6"}),
        "gravity": [0, -0.01],
    }
    result = simulate(
        config
        | {
            "particles": [point(0.5, 0.5), point(1 - 1e-4, 1e-4), point(0.5, 0.01, tau=1)],
            "time": until(3, 0.01),
        }
    )
    assert result.fates.id.tolist() == [0, 1] and set(result.fates.tag) == {"xmax"}


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        (
            {"rules": [{"tag": "W", "action": "stick"}]},
            r"rules.0 \(tag 'W'\) matches no .* are xmin, xmax, ymin, ymax",
        ),
        ({"rules": [{"where": "x > 2", "action": "stick"}]}, "matches no boundary face"),
        ({"periodic": ["z"]}, "the mesh is 2D"),
        ({"periodic": [{"shift": [3, 0]}]}, "no boundary faces lie opposite"),
        ({"periodic": [{"angle": 33}]}, "no boundary faces lie opposite"),
    ],
)
def test_boundaries_that_fit_nothing_are_refused(simulate, boundaries, message):
    with pytest.raises(InputError, match=message):
        simulate(
            {
                "flow": still(),
                "mesh": box(),
                "boundaries": boundaries,
                "particles": [point(0.5, 0.5)],
                "time": until(1, 1),
            }
        )


def test_a_particle_that_turns_to_nan_is_counted_and_warned_of(tmp_path, backend):
    flow = Given(unit_box(2, 5, warped=False), lambda x, t: np.where((x[0] > 0.7) & (t > 0.5), np.nan, 0 * x))
    config = {"flow": flow, "particles": [point(0.1, 0.5), point(0.9, 0.5)], "time": until(1, 0.1)}
    with pytest.warns(UserWarning, match="1 particles were lost"):
        result = run(config, out=tmp_path / "run", backend=backend)
    assert (
        result.fates.fate == "lost" and result.fates.x.tolist() == [[0.9, 0.5]] and result.frame(-1).id == 0
    )


def test_an_absurdly_long_step_is_cut_short_inside_the_mesh_and_warned_of(tmp_path, backend):
    config = {
        "flow": still(),
        "mesh": bent_inside(),
        "particles": [point(0.5, 0.4, tau=FREE, velocity=[1e9, 3e8])],
    }
    with pytest.warns(UserWarning, match="1 particle-steps were cut short"):
        result = run(config | {"time": until(1, 1)}, out=tmp_path / "run", backend=backend)
    assert abs(result.frame(-1).x - 0.5).max() <= 0.5 + 1e-12


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "tags", "periodic", "endings"),
    [
        ("torus/BF_torus0.f00001", "torus/torus.re2", [], set()),
        ("thermosyphon/BF_tsyphon0.f00001", "thermosyphon/tsyphon.re2", [], set()),
        ("thermosyphon/BF_tsyphon0.f00001", None, [], set()),
        ("rayben/BF_rayBen.nek5000", "rayben/rayBen.re2", ["x"], set()),
        ("hydrogym_channel/rs6phill0.f00001", "hydrogym_channel/phill.re2", [], set()),
        ("nekrs_ktau/r.fld", "nekrs_ktau/channel.re2", ["x", "z"], set()),
        ("cylinder2d/1cyl0.f00002", "cylinder2d/1cyl.re2", [], {"O"}),
        ("hemi/hemi0.f00001", "hemi/hemi.re2", [], {"O"}),
        ("wake/wake0.f00001", None, ["y"], {""}),
    ],
)
def test_real_cases_end_particles_only_at_their_outflow(simulate, field, tags, periodic, endings):
    boundaries = {"tags": tags and str(DATA / tags), "periodic": periodic}
    config = {"flow": {"kind": "nek", "files": str(DATA / field)}, "boundaries": boundaries}
    result = simulate(
        config | {"particles": [spread(500), spread(500, 0.5)], "time": until(5, 0.01, start=0)}
    )
    assert set(result.fates.tag) == endings


@needs_data
@pytest.mark.parametrize(
    ("field", "tags", "needed", "spare"),
    [
        ("rayben/BF_rayBen.nek5000", "rayben/rayBen.re2", [], "x"),
        ("nekrs_ktau/r.fld", "nekrs_ktau/channel.re2", ["z"], "x"),
        ("wake/wake0.f00001", "wake/ext_cyl.rea", [], "y"),
    ],
)
@pytest.mark.slow
def test_naming_a_direction_that_real_tags_pair_changes_nothing(simulate, field, tags, needed, spare):
    config = {"flow": {"kind": "nek", "files": str(DATA / field)}, "time": until(8, 0.02, start=0)}
    config["particles"] = [spread(300, FREE, velocity=[3, -1.3, 0.7][: 2 + len(needed)])]
    both = (
        config | {"boundaries": {"tags": str(DATA / tags), "periodic": p}} for p in (needed, [spare, *needed])
    )
    assert_same(*map(simulate, both))


SLAB = {"kind": "box", "lower": [0, 0], "upper": [2, 1], "elements": [4, 2], "order": 3}


def test_a_direction_that_is_periodic_already_leaves_the_walls_alone(simulate):
    config = {"flow": formulas(0, 0), "mesh": SLAB, "time": until(2, 0.1)}
    config["boundaries"] = {"periodic": [{"shift": [2, 0]}, "x"], "default": "stick"}
    result = simulate(config | {"particles": [spread(200, FREE, velocity=[1.3, -0.7])]})
    assert result.ledger.stuck == 200 and set(result.fates.tag) == {"ymin"}


def test_a_shift_that_slides_a_wall_along_itself_is_refused(simulate):
    config = {"flow": formulas(0, 0), "mesh": SLAB, "time": until(1, 0.1), "particles": [spread(5)]}
    with pytest.raises(InputError, match="no boundary faces lie opposite each other under the shift"):
        simulate(config | {"boundaries": {"periodic": [{"shift": [1.5, 0]}]}})


@needs_data
@pytest.mark.slow
def test_the_torus_turns_particles_about_its_own_axis(simulate):
    config = {
        "flow": {"kind": "nek", "files": str(DATA / "torus/BF_torus0.f00001")},
        "boundaries": {"tags": str(DATA / "torus/torus.re2")},
    }
    config |= {
        "particles": [spread(200)],
        "time": until(6, 0.005, "ab3", start=0),
        "output": {"fields": ["displacement"]},
    }
    result = simulate(config)
    first, last = result.frame(0), result.frame(-1)
    unwrapped = first.x + last.displacement
    assert np.median(np.linalg.norm(last.displacement, axis=1)) > 3
    assert abs(np.hypot(*unwrapped[:, :2].T) - np.hypot(*last.x[:, :2].T)).max() < 1e-3
    assert abs(unwrapped[:, 2] - last.x[:, 2]).max() < 1e-3


@pytest.mark.parametrize(("order", "around"), [slow(2, 8), slow(3, 16), (5, 8), slow(7, 8)])
@pytest.mark.parametrize("outward", [1, -1])
def test_a_curved_nonconforming_interface_lets_all_pass_though_its_sides_differ(
    simulate, backend, order, around, outward
):
    mesh = joined(
        Annulus(0.5, 0.75, [2, around], order).whole(), Annulus(0.75, 1, [2, 2 * around], order).whole()
    )
    config = {"flow": Given(mesh, lambda x, t: outward * x), "boundaries": {"default": "stick"}}
    result = simulate(config | {"particles": [spread(500)], "time": until(0.8, 0.002)}, backend=backend)
    assert result.ledger.stuck == 500
    assert np.hypot(*result.fates.x.T) == pytest.approx(0.75 + outward / 4, abs=1e-3)


def test_a_thin_curved_plate_with_unlike_meshes_on_its_sides_is_still_a_wall(simulate):
    mesh = joined(Annulus(0.5, 0.75, [2, 8], 7).whole(), Annulus(0.7501, 1, [2, 13], 7).whole())
    config = {"flow": Given(mesh, lambda x, t: x), "boundaries": {"default": "stick"}, "time": until(1, 0.1)}
    result = simulate(config | {"particles": [point(0.6, 0.1), point(-0.1, -0.6)]})
    assert np.hypot(*result.fates.x.T) == pytest.approx([0.75] * 2, abs=1e-8)


@pytest.mark.parametrize(
    "boundaries", [{"default": "stick"}, {"rules": [{"where": "x > 0.9", "action": "stick"}]}]
)
def test_the_bare_part_of_a_nonconforming_face_follows_the_rules(simulate, boundaries):
    mesh = joined(Box([0, 0], [1, 1], [1, 1], 5).whole(), Box([1, 0.3], [2, 0.4], [1, 1], 5).whole())
    shots = [point(0.5, y, tau=FREE, velocity=[1, 0]) for y in (0.35, 0.7)]
    result = simulate(
        {"flow": Given(mesh), "boundaries": boundaries, "particles": shots, "time": until(0.8, 0.3)}
    )
    assert result.fates.id.tolist() == [1] and result.fates.time == pytest.approx(0.5)


@pytest.mark.parametrize("shift", [6.2832, 6.28321, 6.28317])
def test_a_period_with_few_digits_works_both_ways_and_a_wrong_one_is_refused(simulate, shift):
    flow = Given(Mesh(Box([0, 0], [2 * np.pi, 1], [4, 2], 5).whole().nodes.astype(np.float32)))
    config = {
        "flow": flow,
        "particles": [point(3, y, tau=FREE, velocity=[u, 0]) for y, u in ((0.2, 1), (0.7, -1))],
        "time": until(5, 0.1),
    }
    result = simulate(config | {"boundaries": {"periodic": [{"shift": [shift, 0]}]}})
    assert result.frame(-1).x[:, 0] == pytest.approx([8 - shift, shift - 2], abs=1e-9)
    with pytest.raises(InputError, match="no boundary faces lie opposite"):
        simulate(config | {"boundaries": {"periodic": [{"shift": [6.28, 0]}]}})


@pytest.mark.parametrize("dt", [0.01, slow(0.001)])
@pytest.mark.parametrize("case", ["bowl", "single-precision slope"])
def test_tangential_restitution_does_not_brake_a_sliding_particle(simulate, case, dt):
    slope = Mesh(Box([0, 0], [4, 1], [5, 1], 5, warp=["x", "y - x/3"]).whole().nodes.astype(np.float32))
    config = {"flow": still(), "mesh": DISC} if case == "bowl" else {"flow": Given(slope)}
    start = [0.8, -0.6 + 1e-9] if case == "bowl" else [0.3, -0.1 + 1e-9]
    config |= {"gravity": [0, -2], "particles": [point(*start, tau=FREE)], "time": until(1.5, dt)}
    smooth, rough = (
        simulate(config | {"boundaries": {"restitution": {"normal": 0, "tangential": kept}}}).frame(-1).x
        for kept in (1, 0.5)
    )
    assert abs(smooth - start).max() > 0.5 and abs(rough - smooth).max() < 2 * dt


def test_seeds_at_rest_on_a_rounded_inlet_do_not_escape(simulate, tmp_path):
    exact = Box([10, 20], [11, 21], [2, 3], 5, warp=["x + y/7", "y"]).whole()
    inlet = exact.nodes[::2, :, 1:-1, 0].swapaxes(1, 2).reshape(-1, 2)
    flow = Given(Mesh(exact.nodes.astype(np.float32)), lambda x, t: [1 + 0 * x[0], 0 * x[0]])
    seeds = listed(tmp_path / "inlet.csv", inlet, 0.1, velocity=[0, 0])
    assert simulate({"flow": flow, "particles": [seeds], "time": until(0.1, 0.01)}).ledger.in_flight == 12


def nek_row(tmp_path, records, fluid=None):
    """Four squares in a row with fluid blowing along and across it. Nek's faces 1 to 4 are y-, x+, y+, x-."""
    mesh = Box([0, 0], [4, 1], [4, 1], 5).whole()
    write_field(tmp_path / "row0.f00001", mesh, 0, {"velocity": 0 * mesh.nodes + [[[1]], [[0.5]]]})
    tags = re2_file(tmp_path / "row.re2", 4, records, fluid=fluid)
    return {
        "flow": {"kind": "nek", "files": str(tmp_path / "row0.f00001")},
        "boundaries": {"tags": str(tags)},
    }


def test_nek_codes_decide_for_auto_and_solid_elements_are_walls(simulate, tmp_path):
    sides = [(element, face, "W") for element in (1, 2, 3) for face in (1, 3)]
    config = {"particles": [point(0.5, 0.5)], "time": until(5, 0.1)}
    result = simulate(
        config | nek_row(tmp_path, [*sides, (4, 1, "W"), (4, 3, "SYM"), (1, 4, "v"), (4, 2, "O")])
    )
    assert result.fates.tag == "O" and result.fates.x[0] == pytest.approx([4, 1], abs=1e-12)
    result = simulate(config | nek_row(tmp_path, [*sides, (1, 4, "v"), (3, 2, "W")], fluid=3))
    assert result.frame(-1).x[0] == pytest.approx([3, 1], abs=1e-12)


def test_tags_that_land_inside_the_mesh_are_another_meshs(simulate, tmp_path):
    config = nek_row(tmp_path, [(1, 1, "W"), (2, 4, "v"), (3, 2, "O")])
    with pytest.raises(InputError, match=r"row\.re2: 2 of its 3 tagged faces lie inside the mesh"):
        simulate(config | {"particles": [point(0.5, 0.5)], "time": until(1, 1)})
