"""The numbers behind the plots, against exact solutions and against whole frames held in memory."""

import numpy as np
import pytest

from particles.report import survey as surveying
from particles.report.backdrop import slab_volumes
from particles.report.paths import jumps, plot_paths
from particles.report.scene import Scene
from particles.report.spread import Profile, plot_concentration
from particles.report.survey import fair_sample, look_up, lots
from solvers.mesh.generators import Box
from tests.report.reading import backdrop_of, seeds, studied
from tests.support import slow

DISC = {"kind": "pipe", "radius": 1, "elements": [2, 2], "order": 5}
SPIN = {"kind": "expression", "velocity": ["-y", "x"]}


@pytest.mark.parametrize("fields", [[], ["displacement"]])
def test_variance_gathered_in_pieces_is_that_of_whole_frames(simulate, monkeypatch, fields):
    monkeypatch.setattr(surveying, "ROWS", 50)
    result = simulate(
        flow={"kind": "expression", "velocity": ["3 * y", 0]},
        boundaries={"periodic": "x"},
        particles=[seeds(130), seeds(70, tau=1, velocity=[0, 0])],
        output={"every": 0.5, "fields": fields},
    )
    frame, survey = result.frame(-1), studied(result).survey
    values = frame.displacement if fields else frame.x
    expected = [values[frame.group == group].var(axis=0) for group in (0, 1)]
    np.testing.assert_allclose(survey.variance()[-1], expected, rtol=1e-12, atol=1e-25)
    assert survey.in_flight.tolist() == [[130, 70]] * 3


@pytest.mark.parametrize("end", [1, -1])
def test_particles_in_flight_and_ended_add_up_at_every_frame(simulate, end):
    survey = studied(simulate(time={"start": 0, "end": end, "dt": 0.05})).survey
    assert survey.ended.sum() > 20
    assert (survey.in_flight[:, 0] + survey.ended.sum(axis=1).cumsum()[:-1] == 200).all()


def test_sample_paths_are_whole_and_end_where_the_particle_did(simulate, monkeypatch):
    monkeypatch.setattr(surveying, "ROWS", 64)
    result = simulate(time={"end": 5, "dt": 0.05})
    paths, first = studied(result).survey.paths(), result.frame(0)
    assert len(paths) == 16
    for path in paths:
        assert (first.x == path["x"][0]).all(axis=1).any()
        np.testing.assert_allclose(path["x"], path["x"][0] + np.outer(path["time"], [1, 0]), atol=1e-9)
        assert path["x"][-1, 0] == pytest.approx(4)


@pytest.mark.parametrize("fields", [[], ["displacement"]])
@pytest.mark.parametrize("every", [0.25, 2])
def test_no_line_is_drawn_across_a_periodic_jump(simulate, fields, every):
    output = {"every": every, "fields": fields}
    study = studied(simulate(boundaries={"periodic": "x"}, time={"end": 8, "dt": 0.25}, output=output))
    lines = plot_paths(study, study.survey.paths(), None, "").figure.axes[0].lines[::2]
    steps = np.concatenate([np.diff(line.get_xdata()) for line in lines])
    np.testing.assert_allclose(steps[np.isfinite(steps)], every)
    assert np.isfinite(steps).sum() == len(lines) * (8 / every - 2)  # two crossings each


@pytest.mark.parametrize("fields", [[], ["displacement"]])
def test_paths_break_only_at_the_crossings_of_a_rotated_period(simulate, fields):
    sector = {
        "kind": "annulus",
        "inner_radius": 1,
        "outer_radius": 2,
        "angle": 60,
        "elements": [1, 2],
        "order": 5,
    }
    result = simulate(
        flow=SPIN,
        mesh=sector,
        boundaries={"periodic": {"angle": 60}},
        time={"end": 3, "dt": 0.02},
        output={"every": 0.2, "fields": fields},
    )
    for path in studied(result).survey.paths():
        went_back = np.diff(np.arctan2(*path["x"].T[::-1])) < 0
        assert went_back.sum() >= 2
        assert (jumps(path, np.array([1.5, 1.73])) == went_back).all()


@pytest.mark.parametrize("length", [None, slow(3)])
def test_slab_volumes_are_those_of_a_circle_s_segments(simulate, length):
    pipe = DISC | {"length": length, "elements": [2, 2, 1]} if length else DISC
    flow = {"kind": "expression", "velocity": [0] * len(pipe["elements"])}
    mesh = backdrop_of(simulate(flow=flow, mesh=pipe, time={"end": 0.05, "dt": 0.05})).mesh
    y = np.linspace(-1, 1, 41)
    exact = np.diff(y * np.sqrt(1 - y**2) + np.arcsin(y)) * (length or 1)
    np.testing.assert_allclose(slab_volumes(mesh, 1, y), exact, rtol=5e-3)


def test_an_even_cloud_in_a_disc_has_a_flat_profile(simulate):
    result = simulate(flow=SPIN, mesh=DISC, particles=[seeds(40_000)], time={"end": 0.01, "dt": 0.01})
    profile = Profile.of(studied(result), [0], 1, backdrop_of(result).mesh)
    errors = profile.relative(np.sqrt(profile.counts))
    assert (abs(profile.relative(profile.counts) - 1) < 4.5 * errors).all()
    assert profile.counts[0, 0] < profile.counts[0, 40] / 4


def test_the_slice_is_the_flow_s_speed_and_blank_outside_the_mesh(simulate):
    flow = {"kind": "expression", "velocity": ["(2 + x) * t", 0]}
    result = simulate(flow=flow, mesh=DISC)
    speed = Scene(studied(result), backdrop_of(result)).speed(2)
    x, y = np.meshgrid(*((2 * np.arange(n) + 1) / n - 1 for n in speed.shape[::-1]))
    radius = np.hypot(x, y)
    assert np.isnan(speed[radius > 1.001]).all()
    np.testing.assert_allclose(speed[radius < 0.999], (2 + x[radius < 0.999]) * 0.5, rtol=1e-7)


def test_slabs_of_an_axisymmetric_mesh_are_shells():
    radii = np.linspace(0, 0.5, 14)
    volumes = slab_volumes(Box([0, 0], [4, 0.5], [3, 2], 3).whole(), 1, radii, axisymmetric=True)
    np.testing.assert_allclose(volumes, 4 * np.pi * np.diff(radii**2), rtol=1e-3)


def test_the_concentration_of_a_run_that_empties_is_that_of_all_its_frames(simulate):
    result = simulate(time={"end": 3.5, "dt": 0.25})
    table = plot_concentration(studied(result), 0, None).numbers
    counts = [row.cells[table.header.index("count") - 1] for row in table.rows]
    assert sum(counts) == sum(len(result.frame(k)) for k in range(len(result.times)))


def test_a_sample_is_the_same_however_the_rows_come():
    ids = np.random.default_rng(0).permutation(1000)
    chunks = [{"id": part, "group": part % 3, "x": part / 2} for part in np.array_split(ids, 7)]
    by_lot = ids[np.argsort(lots(ids))]
    assert fair_sample(chunks, 20)["id"].tolist() == by_lot[:20].tolist()
    expected = {int(k) for group in range(3) for k in by_lot[by_lot % 3 == group][:5]}
    assert set(fair_sample(chunks, 5, by_group=True)["id"].tolist()) == expected
    np.testing.assert_array_equal(look_up(chunks, np.array([900, 5000, 3]), "x"), [450, np.nan, 1.5])
