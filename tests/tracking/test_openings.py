"""What `auto` makes of faces that neither a rule nor a Nek code decides."""

import numpy as np
import pytest

from particles import Stepper, open_run
from solvers.files.nek_writer import write_field
from solvers.mesh import Mesh
from solvers.mesh.basis import gll_nodes
from solvers.mesh.generators import Box
from tests.cases import FREE, assert_same, box, formulas, point, spread, until, write
from tests.files.builders import re2_file
from tests.meshes import Given
from tests.support import DATA, needs_data, needs_mpi, particles

SQUARE = Box([0, 0], [1, 1], [3, 3], 5).whole()


def along_x(mesh, speed):
    return np.stack([speed + 0 * mesh.nodes[:, 0], 0 * mesh.nodes[:, 0]], axis=1)


def open_faces(mesh, velocity):
    config = {"particles": [spread(1)], "time": {"dt": 1}}
    lines = Stepper(mesh, Given(mesh, lambda x, _: velocity(*x)).at(0), config).boundaries
    return sum(int(line.split()[0]) for line in lines if "escape" in line)


def ring(sides, degree, dim=2):
    """Between radii 1 and 2, with each side the polynomial of that degree through points of the circle."""
    r, knots = gll_nodes(6), np.linspace(-1, 1, degree + 1)
    elements = []
    for side in range(sides):
        angles = (side + (knots + 1) / 2) * 2 * np.pi / sides
        arc = [np.polyval(np.polyfit(knots, f(angles), degree), r) for f in (np.cos, np.sin)]
        plane = [np.outer(coordinate, 1.5 + r / 2) for coordinate in arc]
        elements.append(np.broadcast_arrays(*plane, r[:, None, None]) if dim == 3 else plane)
    return Mesh(np.array(elements))


@pytest.mark.parametrize(("sides", "degree"), [(12, 2), (4, 2), (8, 1), (40, 1)])
def test_a_turning_wall_is_closed_though_its_faces_only_come_near_the_circle(sides, degree):
    mesh = ring(sides, degree)
    assert open_faces(mesh, lambda x, y: [-y, x]) == 0
    assert open_faces(mesh, lambda x, y: [-y + 0.05 * x, x + 0.05 * y]) == 2 * sides  # with suction


@pytest.mark.slow
def test_a_turning_prism_is_closed_and_its_ends_open_to_a_slow_flow_along_it():
    mesh = ring(12, 1, dim=3)
    assert open_faces(mesh, lambda x, y, z: [-y, x, 0 * z]) == 0
    assert open_faces(mesh, lambda x, y, z: [-y, x, 0.01 + 0 * z]) == 24


def test_an_outlet_whose_backflow_cancels_its_flux_on_every_face_is_open():
    assert open_faces(SQUARE, lambda x, y: [0.02 * x * np.sin(6 * np.pi * y), y * (1 - y)]) == 3


@pytest.mark.parametrize(
    ("speed", "escapes"), [(lambda x, y: 4 * x * (1 - x) * y, False), (lambda x, y: 1, True)]
)
def test_a_face_tagged_v_is_open_only_if_it_is_no_moving_wall(simulate, tmp_path, speed, escapes):
    mesh = Box([0, 0], [1, 1], [1, 1], 5).whole()
    write_field(tmp_path / "a0.f00001", mesh, 0, {"velocity": along_x(mesh, speed(*mesh.nodes[0]))})
    sides = [(1, face, "v") for face in (1, 2, 3, 4)]
    config = {
        "flow": {"kind": "nek", "files": str(tmp_path / "a0.f00001")},
        "boundaries": {"tags": str(re2_file(tmp_path / "a.re2", 1, sides))},
        "particles": [point(0.5, 0.5, tau=FREE, velocity=v) for v in ([0, 1], [-1, 0])],
        "time": until(1, 0.1),
    }
    assert simulate(config).fates.id.tolist() == [1] * escapes


def pulse(folder, count):
    """Snapshots half a unit apart, of which only that of t = 1 moves."""
    for k in range(count):
        write_field(folder / f"p0.f{k + 1:05d}", SQUARE, k / 2, {"velocity": along_x(SQUARE, float(k == 2))})
    return {"kind": "nek", "files": str(folder / "p0.f*"), "interpolation": "linear"}


def test_a_pulse_opens_the_outlet_whenever_the_run_ends(simulate, backend, tmp_path):
    config = {"flow": pulse(tmp_path, 13), "particles": [point(0.7, 0.5), point(0.3, 0.5)]}
    for end in (1.5, 6):
        fates = simulate(config | {"time": until(end, 0.05, "rk4")}, backend=backend).fates
        assert fates.id.tolist() == [0] and fates.time[0] == pytest.approx(1.5 - 0.2**0.5, abs=1e-3)


def coasting(flow, end):
    """It bounces off x = 1 at t = 0.25, before the flow starts, and reaches x = 0 at 2.25, after it has died."""
    return {
        "flow": flow,
        "particles": [point(0.875, 0.5, tau=FREE, velocity=[0.5, 0])],
        "time": until(end, 0.05),
    }


PUFF = formulas("max(0.5 - abs(t - 1), 0)", 0)


@pytest.mark.parametrize("stop", [0.5, 2])
def test_a_resumed_run_opens_the_faces_that_the_unbroken_one_does(simulate, stop):
    first, second = (coasting(PUFF, end) | {"mesh": box(), "output": {"every": 0.5}} for end in (stop, 3))
    whole = simulate(second)
    assert whole.fates.tag.tolist() == ["xmin"] and whole.fates.time[0] == pytest.approx(2.25)
    assert_same(whole, simulate(second, out=simulate(first).path, resume=True))


def test_snapshots_that_a_series_gains_change_no_earlier_fate(simulate, tmp_path):
    output = {"output": {"every": 0.5}}
    out = simulate(coasting(pulse(tmp_path, 2), 0.5) | output).path
    config = coasting(pulse(tmp_path, 7), 3) | output
    whole = simulate(config)
    assert whole.fates.time == pytest.approx([2.25])
    assert_same(whole, simulate(config, out=out, resume=True))


def test_a_pulse_before_any_particle_is_released_counts(simulate):
    late = point(0.9, 0.5, tau=FREE, velocity=[1, 0], release={"start": 2})
    assert simulate({"flow": PUFF, "mesh": box(), "particles": [late], "time": until(3, 0.05)}).ledger.escaped


def test_a_live_solver_that_starts_from_rest_opens_its_outlet(backend):
    stepper = Stepper(
        SQUARE, along_x(SQUARE, 0), {"particles": [point(0.9, 0.5)], "time": {"dt": 0.1}}, backend=backend
    )
    for _ in range(10):
        stepper.step(along_x(SQUARE, stepper.time))
    assert stepper.ledger.escaped == 1
    assert "3 faces tagged xmax escape (auto: fluid passes through)" in stepper.boundaries


def test_a_flow_objects_undocumented_members_do_not_count(simulate):
    flow = Given(SQUARE, lambda x, _: [1 + 0 * x[0], 0 * x[0]])
    for flow.periodic in (True, ("x",)):
        assert simulate({"flow": flow, "particles": [point(0.5, 0.5)], "time": until(1, 0.1)}).ledger.escaped


@needs_mpi
@pytest.mark.slow
def test_ranks_agree_on_a_faceted_wall_that_opens_late_and_resume_it(simulate, tmp_path):
    config = {
        "flow": formulas("-y + x * max(0.3 - abs(t - 0.5), 0)", "x + y * max(0.3 - abs(t - 0.5), 0)"),
        "mesh": {"kind": "annulus", "inner_radius": 1, "outer_radius": 2, "elements": [2, 12], "order": 1},
        "particles": [spread(200, 1)],
        "time": until(2, 0.05),
        "output": {"every": 1},
    }
    path, out = write(tmp_path / "case.yaml", config), tmp_path / "ranks"
    particles("run", path, "--set", "time.end=1", "--out", out, "--threads", 1, ranks=3, check=True)
    particles("run", path, "--out", out, "--resume", "--threads", 1, ranks=2, check=True)
    whole = simulate(config)
    assert 0.2 < whole.fates.time.min() < 1 < whole.fates.time.max()
    assert_same(whole, open_run(out))


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "tags", "line"),
    [
        ("swirl/v2d0.f00001", "swirl/v2d.re2", "9 faces tagged v reflect"),
        ("bend/bend0.f00001", "bend/bend.re2", "24 faces tagged v escape"),
        ("cylinder2d/1cyl0.f00002", "cylinder2d/1cyl.re2", "30 faces tagged v escape"),
    ],
)
def test_real_inlets_are_open_and_real_lids_closed(tmp_path, field, tags, line):
    config = {
        "flow": {"kind": "nek", "files": str(DATA / field)},
        "boundaries": {"tags": str(DATA / tags)},
        "particles": [spread(1)],
        "time": until(1, 1),
    }
    assert line in particles("check", write(tmp_path / "case.yaml", config), check=True).stdout
