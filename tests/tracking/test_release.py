import numpy as np
import pytest
from scipy import stats

from particles import InputError, Stepper, run
from solvers.mesh.generators import Box
from tests.cases import assert_same, bent_inside, box, formulas, listed, point, spread, still, until
from tests.support import DATA, needs_data

LIKELY = 1e-3  # the p-value below which a sample is taken not to follow its law; the seeds are fixed


@pytest.fixture
def first_frame(simulate, backend):
    def first_frame(*groups, **sections):
        config = {
            "flow": still(),
            "mesh": box(),
            "particles": list(groups),
            "time": until(0, 1e-9),
        } | sections
        return simulate(config, backend=backend).frame(0)

    return first_frame


def seeded(kind, **keys):
    return {"tau": 0, "seed": {"kind": kind, **keys}}


def test_the_lattice_is_two_by_one_by_one_as_in_the_paper(first_frame):
    frame = first_frame(seeded("lattice", per_grid_point=0.23), flow=still(3), mesh=box(3))
    across = int(np.ceil((0.5 * 0.23 * 27 * 6**3) ** (1 / 3)))
    assert len(frame) == 2 * across**3
    for axis, count in enumerate([2 * across, across, across]):
        assert np.unique(frame.x[:, axis]) == pytest.approx((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize("dim", [2, 3])
def test_random_seeds_are_uniform_in_space_whatever_the_elements(first_frame, dim):
    frame = first_frame(spread(40000), flow=still(dim), mesh=bent_inside(dim, grading={"x": "s^3"}))
    assert frame.id.tolist() == list(range(40000))
    assert stats.chisquare(np.histogramdd(frame.x, 6, [(0, 1)] * dim)[0].ravel()).pvalue > LIKELY


def test_boxes_balls_lines_and_points(first_frame):
    groups = [
        seeded("box", lower=[0.2, 0.5, 0], upper=[0.4, 0.5, 1], count=3000),
        seeded("ball", center=[0.5] * 3, radius=0.25, count=3000),
        seeded("line", start=[0, 0, 0], end=[1, 1, 0.5], count=3),
        seeded("point", position=[0.1, 0.2, 0.3], count=2),
    ]
    frame = first_frame(*groups, flow=still(3), mesh=box(3))
    in_box, in_ball, on_line, at_point = (frame.x[frame.group == g] for g in range(4))
    radius = np.linalg.norm(in_ball - 0.5, axis=1)
    for uniform in (
        (in_box[:, 0] - 0.2) / 0.2,
        (radius / 0.25) ** 3,
        ((in_ball[:, 2] - 0.5) / radius + 1) / 2,
    ):
        assert stats.kstest(uniform, "uniform").pvalue > LIKELY
    assert (in_box[:, 1] == 0.5).all()
    assert on_line.tolist() == [[0, 0, 0], [0.5, 0.5, 0.25], [1, 1, 0.5]]
    assert at_point.tolist() == [[0.1, 0.2, 0.3]] * 2


def test_inlet_seeds_follow_the_inward_flux(first_frame):
    frame = first_frame(
        seeded("inlet", tag="xmin", count=20000), flow=formulas("y - 0.2", 1), mesh=box(grading={"y": "s^2"})
    )
    assert abs(frame.x[:, 0]).max() < 1e-15 and frame.x[:, 1].min() > 0.2
    assert stats.kstest(((frame.x[:, 1] - 0.2) / 0.8) ** 2, "uniform").pvalue > LIKELY
    with pytest.raises(InputError, match="no fluid enters"):
        first_frame(seeded("inlet", tag="xmax", count=5), flow=formulas(1, 0))


def swinging_jet(end):
    """The inflow is y until t = 0.5, nothing until 0.75, and then 1 - y. Particles keep their y."""
    return {
        "flow": formulas("where(t < 0.5, y, where(t < 0.75, 0, 1 - y))", 0),
        "mesh": box(),
        "particles": [seeded("inlet", tag="xmin") | {"release": {"rate": 8000}}],
        "time": until(end, 1 / 16),
        "output": {"every": 0.125},
    }


@pytest.mark.filterwarnings("ignore:no fluid enters")
def test_inlet_seeds_follow_the_flux_of_their_own_release_and_wait_for_some(simulate):
    with pytest.warns(UserWarning, match="no fluid enters .* at t = 0.5; its seeds wait"):
        result = simulate(swinging_jet(1))
    assert [len(result.frame(k)) for k in range(3, 9)] == [3000, 3500, 3500, 6000, 7000, 8000]
    early, late = np.split(result.frame(-1).x[:, 1], [3500])
    assert stats.kstest(early**2, "uniform").pvalue > LIKELY
    assert stats.kstest((1 - late) ** 2, "uniform").pvalue > LIKELY
    assert_same(result, simulate(swinging_jet(1), out=simulate(swinging_jet(0.625)).path, resume=True))


def test_a_steppers_steady_release_stops_at_the_end_though_its_steps_go_on():
    mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
    config = {"particles": [point(0.5, 0.5, release={"rate": 100})], "time": until(0.25, 0.1)}
    stepper = Stepper(mesh, 0 * mesh.nodes, config)
    for _ in range(4):
        stepper.step(0 * mesh.nodes)
    assert stepper.ledger.released == 25


def test_axisymmetric_seeds_are_uniform_in_the_true_volume_and_flux(first_frame):
    groups = [
        spread(5000),
        seeded("box", lower=[0, 0.2], upper=[1, 0.6], count=5000),
        seeded("ball", center=[0.5, 0], radius=0.3, count=5000),
        seeded("ball", center=[0.5, 0.4], radius=0.3, count=5000),
        seeded("inlet", tag="xmin", count=5000),
    ]
    frame = first_frame(*groups, flow=formulas("1 - y^2", 0, axisymmetric=True))
    cylinder, tube, sphere, torus, inlet = frame.x.reshape(5, 5000, 2)
    for uniform in (
        cylinder[:, 1] ** 2,
        (tube[:, 1] ** 2 - 0.04) / 0.32,
        (np.linalg.norm(sphere - [0.5, 0], axis=1) / 0.3) ** 3,
        (1 - inlet[:, 1] ** 2) ** 2,
    ):
        assert stats.kstest(uniform, "uniform").pvalue > LIKELY
    assert torus[:, 1].mean() == pytest.approx(0.4 + 0.3**2 / (4 * 0.4), abs=0.006)


@needs_data
@pytest.mark.slow
def test_a_face_tagged_a_makes_a_real_pipe_axisymmetric(simulate, capsys):
    config = {
        "flow": {"kind": "nek", "files": str(DATA / "axi_pipe/axi0.f00001")},
        "boundaries": {"tags": str(DATA / "axi_pipe/axi.re2"), "default": "escape"},
        "particles": [seeded("inlet", tag="v", count=100000)],
        "time": until(0.01, 0.01),
    }
    assert (simulate(config, verbose=True).frame(0).x[:, 1] < 0.25).mean() == pytest.approx(0.4375, abs=0.005)
    plan = capsys.readouterr().out
    assert "axisymmetric about x" in plan and "5 faces tagged A reflect (the axis)" in plan


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ({"kind": "lognormal", "median": 0.02, "geometric_std": 1.5}, stats.lognorm(np.log(1.5), scale=0.02)),
        ({"kind": "rosin-rammler", "scale": 0.02, "shape": 2.5}, stats.weibull_min(2.5, scale=0.02)),
        (
            {"kind": "rosin-rammler", "scale": 1, "shape": 2, "min": 0.5, "max": 0.9},
            stats.truncweibull_min(2, 0.5, 0.9),
        ),
    ],
)
def test_diameters_follow_their_law_and_set_the_response_time(first_frame, law, expected):
    frame = first_frame(
        spread(20000, None, diameter=law, density=900), fluid={"density": 1, "viscosity": 0.01}
    )
    assert stats.kstest(frame.diameter, expected.cdf).pvalue > LIKELY
    assert frame.tau == pytest.approx(900 * frame.diameter**2 / 0.18)


def test_the_random_seed_and_nothing_else_picks_the_particles(first_frame):
    few, many, other = (
        first_frame(spread(10)),
        first_frame(spread(50000)),
        first_frame(spread(10), random_seed=1),
    )
    assert (few.x == many.x[:10]).all() and (few.x != other.x).all()


def test_seeds_outside_are_counted_and_leave_gaps_in_the_ids(tmp_path, backend):
    seeds = listed(tmp_path / "seeds.csv", [[0.5, 0.5], [1.001, 0.5], [1, 1], [7, 7], [0.1, 0.1]])
    config = {"flow": still(), "mesh": box(), "time": until(1, 1)}
    with pytest.warns(UserWarning, match="2 seeds were outside"):
        result = run(config | {"particles": [seeds, point(0.3, 0.3)]}, out=tmp_path / "some", backend=backend)
    assert result.frame(0).id.tolist() == [0, 2, 4, 5] and result.ledger.released == 4
    with pytest.raises(
        InputError, match=r"all 1 seeds of group 'group1' are outside .* \(0, 0\) to \(1, 1\)"
    ):
        run(
            config | {"particles": [point(2, 2, release={"start": 0.5})]},
            out=tmp_path / "none",
            backend=backend,
        )


def test_a_steady_release_keeps_its_rate_and_window(simulate, backend):
    groups = [
        point(0.01, 0.3, release={"rate": 100, "start": 0.2, "end": 0.6}),
        point(0.01, 0.5),
        point(0.01, 0.7, tau=1, release={"rate": 10}),
    ]
    config = {
        "flow": formulas(0.5, 0),
        "mesh": box(),
        "particles": groups,
        "time": until(1, 0.005),
        "output": {"every": 0.2},
    }
    result = simulate(config, backend=backend)
    counts = [np.bincount(result.frame(k).group, minlength=3).tolist() for k in range(6)]
    assert counts == [[n, 1, 2 * k] for k, n in enumerate([0, 0, 20, 40, 40, 40])]
    last = result.frame(-1)
    assert last.id[last.group == 0].tolist() == list(range(1, 81, 2))
    assert last.x[last.group == 2, 0] == pytest.approx(0.01 + 0.5 * (1 - np.arange(0.05, 1, 0.1)))


def test_steady_injection_holds_only_the_particles_in_flight(tmp_path):
    import tracemalloc

    def peak(end):
        group = seeded("box", lower=[0, 0], upper=[0, 1]) | {"release": {"rate": 20000}}
        config = {"flow": formulas(1, 0), "mesh": box(), "particles": [group], "time": until(end, 0.1)}
        tracemalloc.start()
        result = run(config, out=tmp_path / str(end), backend="cpu")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(np.unique(result.fates.id)) == result.ledger.escaped >= 20000 * (end - 1.2)
        return used

    assert peak(30) < 1.1 * peak(10)


def test_frames_carry_the_fluids_velocity_and_scalars(simulate, backend):
    flow = formulas("y - 0.5", "0.5 - x", scalars={"heat": "x * y + t"})
    config = {
        "flow": flow,
        "mesh": box(),
        "particles": [point(0.6, 0.6, tau=1), point(0.4, 0.4)],
        "time": until(1, 0.01),
    }
    last = simulate(config | {"output": {"fields": ["fluid_velocity", "scalars"]}}, backend=backend).frame(-1)
    x, y = last.x.T
    assert last.fluid_velocity == pytest.approx(np.column_stack([y - 0.5, 0.5 - x]), abs=1e-14)
    assert last.scalars["heat"] == pytest.approx(x * y + 1, abs=1e-14)
    assert (last.v[1] == last.fluid_velocity[1]).all() and last.displacement is None


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"gravity": [0, 0, 1]}, "gravity has 3 components"),
        ({"particles": [point(0.5, 0.5, 0.5)]}, "particles.0.seed.position has 3"),
        ({"particles": [point(0.5, 0.5, release={"start": -1})]}, "before the run starts"),
        ({"particles": [spread(10**12)]}, "particles need about .* TB"),
        ({"mesh": box(3, 3000), "flow": still(3)}, "elements need about .* TB"),
        ({"mesh": box(warp=["x + 0.5*sin(9*x)", "y"])}, "tangled"),
        (
            {"flow": still() | {"axisymmetric": True}, "mesh": box(lower=[0, -0.1])},
            "y = -0.1, below the axis",
        ),
    ],
)
def test_a_run_that_cannot_work_is_refused_before_it_starts(first_frame, sections, message):
    with pytest.raises(InputError, match=message):
        first_frame(point(0.5, 0.5), **sections)
