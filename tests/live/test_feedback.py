import itertools
import warnings

import numpy as np
import pytest
from scipy.spatial import KDTree

from particles import InputError, Stepper
from solvers.mesh.generators import Box
from tests.cases import spread
from tests.live.dust import (
    MASS,
    VOLUME,
    dust,
    gusts,
    integral,
    laden,
    on_host,
    placed,
    rows,
    scattered,
    volumes,
)
from tests.meshes import shuffled, unit_box
from tests.support import ROOT, needs_mpi, python, slow

PERIODIC = {"periodic": ["x", "y"]}


def momentum(particles):
    return MASS * on_host(particles.v).sum(axis=0)


@pytest.mark.parametrize(
    ("scheme", "dt", "width"), [("ab2", 0.02, 0), ("etd2", 0.3, 0.1), slow("ab3", 0.02, 1e-3)]
)
def test_the_fluid_gets_the_momentum_that_particles_lose_also_as_they_stick(backend, scheme, dt, width):
    mesh, walls = unit_box(2, 5), {"periodic": ["x"], "default": "stick"}
    groups = scattered(200, weight=0.3, velocity=[-1, 0.5]), spread(20, 0.5)  # the second has no mass
    config = laden(*groups, dt=dt, scheme=scheme, width=width, boundaries=walls)
    stepper, given = Stepper(mesh, gusts(mesh), config, backend=backend), 0
    assert not on_host(stepper.feedback()).any()
    for step in range(8):
        length = dt * (1, 0.6)[step % 2]
        stepper.step(gusts(mesh, stepper.time), length)
        if step == 4:
            stepper.particles()  # which sorts the ended away
        given += length * integral(mesh, stepper.feedback())
    flying, fates = stepper.particles(), stepper.take_fates()
    final = on_host(flying.v)[on_host(flying.group) == 0].sum(axis=0) + fates.v[fates.group == 0].sum(axis=0)
    assert (fates.group == 0).sum() > 5
    np.testing.assert_allclose(given, 0.3 * MASS * (200 * np.array([-1, 0.5]) - final), rtol=1e-12)


@pytest.mark.parametrize("scheme", ["ab2", "etd2"])
def test_neither_gravity_nor_a_bounce_is_fed_back(tmp_path, scheme):
    """In still fluid, the drag's impulse is the mass times the displacement over tau, whatever else acts."""
    mesh, seeds = unit_box(2, 5, warped=False), np.array([[0.5, 0.003], [0.3, 0.6]])
    group = placed(tmp_path / "seeds.csv", seeds, velocity=[0.2, -1])
    stepper = Stepper(mesh, 0 * mesh.nodes, laden(group, scheme=scheme, gravity=[0, -2]))
    stepper.step(0 * mesh.nodes)
    frame = stepper.particles()
    assert frame.v[0, 1] > 0
    drag = MASS * (frame.x - seeds).sum(axis=0) / 0.2
    np.testing.assert_allclose(0.01 * integral(mesh, stepper.feedback()), drag, rtol=1e-11)


def test_the_transpose_of_interpolation_keeps_the_first_moment():
    mesh = unit_box(2, 5)
    group = dust({"kind": "ball", "center": [0.5, 0.5], "radius": 0.3, "count": 50}, velocity=[0, 0])
    stepper = Stepper(mesh, gusts(mesh), laden(group))
    stepper.step(gusts(mesh))
    frame = stepper.particles()
    moment = integral(mesh, stepper.feedback() * mesh.nodes)
    np.testing.assert_allclose(moment, -MASS * (frame.v * frame.x).sum(axis=0) / 0.01, rtol=1e-11)


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_the_force_is_continuous_across_faces_however_they_are_turned(dim):
    mesh = shuffled(unit_box(dim, 5, across=2, warped=False))
    config = laden(scattered(60, velocity=[0] * dim), boundaries={"periodic": list("xyz"[:dim])})
    stepper = Stepper(mesh, gusts(mesh), config)
    stepper.step(gusts(mesh))
    force = stepper.feedback()
    first, second = KDTree((mesh.points() + 0.01) % 1).query_pairs(1e-9, output_type="ndarray").T
    assert len(first) > 40 and rows(force)[first].all() and (rows(force)[first] == rows(force)[second]).all()
    np.testing.assert_allclose(integral(mesh, force), -momentum(stepper.particles()) / 0.01, rtol=1e-12)


@pytest.mark.parametrize("width", [0.06, 0.45])  # the second reaches twice round the box
def test_the_gaussian_is_the_sum_over_all_periodic_images(width):
    mesh = unit_box(2, 5)
    config = laden(scattered(12, velocity=[0, 0], weight=2), width=width, boundaries=PERIODIC)
    stepper = Stepper(mesh, gusts(mesh), config)
    stepper.step(gusts(mesh))
    frame, shifts = stepper.particles(), np.array(list(itertools.product(range(-4, 5), repeat=2)))
    gaps = mesh.points()[:, None, None] - frame.x[:, None] - shifts
    shapes = np.exp(-(gaps**2).sum(axis=3) / (2 * width**2)).sum(axis=2)
    shapes /= rows(volumes(mesh)).T @ shapes
    for ours, exact in (
        (rows(stepper.feedback()), -2 * MASS * shapes @ frame.v / 0.01),
        (stepper.volume_fraction().ravel(), 2 * VOLUME * shapes.sum(axis=1)),
    ):
        np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-4 * abs(exact).max())  # it is cut off


@pytest.mark.parametrize("width", [0, 0.15])
def test_a_periodic_sector_feels_what_the_whole_does_also_on_its_axis(tmp_path, backend, width):
    quarter, whole = Box([0, 0], [1, 1], [2, 2], 5).whole(), Box([-1, -1], [1, 1], [4, 4], 5).whole()
    seeds, forces = np.array([0.05 + 0.1j, 0.02 + 0.7j, 0.8 + 0.001j, 0.4 + 0.3j]), []
    for mesh, turns, periodic in ((quarter, [1], [{"angle": 90}]), (whole, [1, 1j, -1, -1j], [])):
        points = np.outer(turns, seeds).ravel()
        group = placed(tmp_path / "seeds.csv", np.column_stack([points.real, points.imag]), velocity=[0, 0])
        config = laden(group, dt=0.05, width=width, boundaries={"periodic": periodic, "default": "reflect"})
        swirl = np.stack([mesh.nodes[:, 1], -mesh.nodes[:, 0]], axis=1) - 0.3 * mesh.nodes
        stepper = Stepper(mesh, swirl, config, backend=backend)
        for _ in range(3):  # the third seed crosses the periodic face
            stepper.step(swirl)
        forces.append(rows(stepper.feedback()))
    same = KDTree(whole.points()).query(quarter.points())[1]
    np.testing.assert_allclose(forces[0], forces[1][same], rtol=0, atol=1e-10 * abs(forces[1]).max())


@pytest.mark.parametrize(
    ("width", "exact"), [(0, (0.66059143, 0.64153710)), slow(0.3, (0.67038945, 0.65013200))]
)
def test_a_dusty_shear_wave_decays_as_its_two_equations_say(width, exact):
    mesh = Box([0, 0], [2 * np.pi] * 2, [2, 6], 5).whole()
    weight = 0.5 * (2 * np.pi) ** 2 / (2 * 24**2 * MASS)
    group = dust({"kind": "lattice", "per_grid_point": 2.6}, weight=weight, velocity=[0, 0])
    wave = np.stack([np.cos(mesh.nodes[:, 1]), 0 * mesh.nodes[:, 1]], axis=1)
    stepper = Stepper(mesh, wave, laden(group, dt=1e-3, scheme="etd2", width=width, boundaries=PERIODIC))
    amplitude, mode = 1, volumes(mesh) * wave / (2 * np.pi**2)
    for _ in range(500):
        stepper.step(amplitude * wave)
        amplitude += 1e-3 * ((mode * stepper.feedback()).sum() - 0.05 * amplitude)
    frame = stepper.particles()
    assert (amplitude, 2 * np.mean(frame.v[:, 0] * np.cos(frame.x[:, 1]))) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("load", "unstable"), [(3, False), (60, True)])
def test_a_load_that_makes_the_coupling_blow_up_is_warned_of_once(load, unstable):
    mesh = unit_box(2, 5, warped=False)
    group = dust({"kind": "lattice", "per_grid_point": 1}, weight=load / (338 * MASS), velocity=[0, 0])
    speed, stream = 1, np.ones_like(mesh.nodes)
    stepper = Stepper(mesh, stream, laden(group, scheme="etd2", width=0.1, boundaries=PERIODIC))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(8):
            stepper.step(speed * stream)
            speed += 0.01 * stepper.feedback().mean()
    assert (abs(speed) > 1) == unstable
    assert [(w.filename, "unstable" in str(w.message)) for w in caught] == [(__file__, True)] * unstable


def test_feedback_needs_a_mass_and_a_two_way_run(tmp_path):
    mesh = unit_box(2, 5)
    with pytest.raises(InputError, match="a diameter and a density"):
        Stepper(mesh, gusts(mesh), laden(spread(5, 0.1))).feedback()
    with Stepper(mesh, gusts(mesh), laden(scattered(5)), out=tmp_path, two_way=False) as stepper:
        assert integral(mesh, stepper.volume_fraction()[:, None]) == pytest.approx(5 * VOLUME, rel=1e-12)
        with pytest.raises(InputError, match="one-way"):
            stepper.feedback()
    with pytest.raises(InputError, match="was one-way"):
        Stepper(mesh, gusts(mesh), laden(scattered(5)), out=tmp_path, resume=True)


@needs_mpi
def test_ranks_give_the_force_of_one_process_and_resume_on_another_partition(tmp_path):
    assert (
        "all checks held"
        in python("-m", "tests.live.on_ranks", tmp_path, ranks=3, cwd=ROOT, check=True).stdout
    )
