import h5py
import numpy as np
import pytest

from particles import InputError, Stepper, open_run
from solvers.mesh.generators import Box
from tests.cases import box, formulas, point, spread, still, until, write
from tests.support import needs_mpi, particles


def along(of, count, lower=0, upper=1):
    return {"of": of, "lower": lower, "upper": upper, "count": count}


def mixed(end=0.5, scheme="ab2", count=300):
    """Tracers, particles with a variable, and a steady release, in an unsteady flow that some leave."""
    return {
        "flow": formulas("1 + y^2 * sin(3*t)", "0.3 * sin(3*x) * y * (1 - y)", scalars={"heat": "x * t"}),
        "mesh": box(),
        "particles": [
            spread(count),
            spread(count, 0.3, variables={"dose": {"rate": "uy"}}),
            point(0.1, 0.5, tau=0.2, release={"rate": 40}),
        ],
        "time": until(end, 0.05, scheme),
        "output": {"every": 0.05, "fields": ["fluid_velocity", "scalars"]},
        "statistics": [
            {
                "name": "a/b",
                "bins": [along("y", 4), along("hypot(vx, vy)", 3, 0.9, 1.5)],
                "means": {"slip": "ux - vx", "dose": "dose", "warmth": "heat * t", "shear": "dux_dy"},
                "where": "x < 0.9",
                "start": 0.15,
            }
        ],
    }


def assert_close(ours, theirs):
    assert (ours.count == theirs.count).all() and ours.samples == theirs.samples
    for name, mean in ours.means.items():
        np.testing.assert_allclose(theirs.means[name], mean, rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("scheme", ["ab2", pytest.param("rk4", marks=pytest.mark.slow)])
def test_statistics_equal_those_computed_from_frames(simulate, backend, scheme):
    result = simulate(mixed(scheme=scheme), backend=backend)
    statistic, edges = (
        result.statistics["a/b"],
        [np.arange(4) - 0.5, np.linspace(0, 1, 5), np.linspace(0.9, 1.5, 4)],
    )
    frames, totals = [result.frame(k) for k in range(4, 11)], {}
    for frame in frames:
        kept = frame.x[:, 0] < 0.9
        keys = np.column_stack([frame.group, frame.x[:, 1], np.hypot(*frame.v.T)])[kept]
        for name, values in {
            "count": np.ones(len(frame)),
            "slip": frame.fluid_velocity[:, 0] - frame.v[:, 0],
            "dose": frame.variables["dose"],
            "warmth": frame.scalars["heat"] * frame.time,
            "shear": 2 * frame.x[:, 1] * np.sin(3 * frame.time),
        }.items():
            totals[name] = totals.get(name, 0) + np.histogramdd(keys, edges, weights=values[kept])[0]
    assert result.ledger.escaped > 100 and statistic.samples == 7
    assert [each.tolist() for each in statistic.edges] == [each.tolist() for each in edges[1:]]
    assert (statistic.count == totals["count"] / 7).all() and statistic.count.sum(axis=(1, 2)).all()
    for name, mean in statistic.means.items():
        with np.errstate(invalid="ignore"):
            np.testing.assert_allclose(mean, totals[name] / totals["count"], atol=1e-12)


def test_statistics_survive_a_resume_and_change_no_path(simulate):
    whole, plain = simulate(mixed()), simulate(mixed() | {"statistics": []})
    resumed = simulate(mixed(), out=simulate(mixed(0.3)).path, resume=True)
    assert_close(whole.statistics["a/b"], resumed.statistics["a/b"])
    assert (whole.frame(-1).x == plain.frame(-1).x).all() and plain.statistics == {}


@needs_mpi
@pytest.mark.slow
def test_ranks_and_threads_agree(simulate, tmp_path):
    config = mixed(count=6000) | {"output": {"every": 0.25}}
    config["statistics"] += [
        {"name": "dense", "bins": along("x + y", 3), "concentration": True},
        {"name": "gate", "crossing": "x - 0.7", "bins": along("y", 3), "means": {"u": "vx"}},
    ]
    path, out = write(tmp_path / "case.yaml", config), tmp_path / "ranks"
    particles("run", path, "--set", "time.end=0.25", "--out", out, "--threads", 1, ranks=3, check=True)
    particles("run", path, "--out", out, "--resume", "--threads", 1, ranks=2, check=True)
    alone = simulate(config, threads=1)
    for other in (open_run(out), simulate(config, threads=3)):
        for name, statistic in alone.statistics.items():
            assert_close(statistic, other.statistics[name])
        assert (alone.statistics["dense"].volume == other.statistics["dense"].volume).all()
        assert (alone.crossings["gate"].time == other.crossings["gate"].time).all()


def at_rest(*groups, end=1, **statistic):
    config = {"flow": still(), "mesh": box(), "particles": list(groups), "time": until(end, 0.1)}
    return config | {
        "statistics": [{"name": "it", "bins": along("x", 10), "means": {"m": "0.1"}} | statistic]
    }


def test_a_particle_on_an_edge_is_where_numpy_puts_it(simulate):
    result = simulate(
        at_rest({"tau": 0, "seed": {"kind": "line", "start": [0, 0.5], "end": [1, 0.5], "count": 101}})
    )
    assert (result.statistics["it"].count[0] == np.histogram(result.frame(0).x[:, 0], 10, (0, 1))[0]).all()


def test_rounding_does_not_pile_up_in_a_long_sum(simulate):
    statistic = simulate(
        at_rest(point(0.55, 0.5, seed={"kind": "point", "position": [0.55, 0.5], "count": 20000}))
    )
    assert statistic.statistics["it"].means["m"][0, 5] == pytest.approx(0.1, abs=3e-17, rel=0)


def test_steps_with_no_particles_count_as_empty(simulate):
    statistic = simulate(at_rest(point(0.55, 0.5, release={"start": 0.7}))).statistics["it"]
    assert (
        statistic.count[0, 5] == 0.4 and statistic.count.sum() == 0.4 and np.isnan(statistic.means["m"][0, 0])
    )


def test_a_stepper_gathers_what_a_run_does(simulate):
    config = at_rest(spread(50, 1, velocity=[0.3, 0]))
    mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
    stepper = Stepper(mesh, 0 * mesh.nodes, {key: config[key] for key in ("particles", "time", "statistics")})
    for _ in range(10):
        stepper.statistics()
        stepper.step(0 * mesh.nodes)
    assert_close(simulate(config).statistics["it"], stepper.statistics()["it"])


@pytest.mark.parametrize("axisymmetric", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_concentration_is_by_the_meshs_true_volume(simulate, axisymmetric):
    config = at_rest(spread(20000, weight=3), end=0.1, bins=along("x", 10, 0, 2.5), concentration=True)
    config["flow"] |= {"axisymmetric": axisymmetric}
    config["mesh"] = {"kind": "annulus", "inner_radius": 1, "outer_radius": 2, "elements": [2, 3], "order": 5}
    config["mesh"] |= {"angle": 90}
    statistic = simulate(config).statistics["it"]

    def below(radius):
        x = statistic.edges[0].clip(max=radius)
        swept = np.pi * (radius**2 * x - x**3 / 3)
        return (
            swept if axisymmetric else (x * np.sqrt(radius**2 - x**2) + radius**2 * np.arcsin(x / radius)) / 2
        )

    exact = np.diff(below(2) - below(1))
    assert statistic.volume == pytest.approx(exact, rel=1e-3, abs=1e-6)
    assert statistic.concentration[0, :8] == pytest.approx(60000 / exact.sum(), rel=0.12)
    assert np.isnan(statistic.concentration[0, 9])


@pytest.mark.slow
def test_boxes_inside_the_mesh_are_exactly_full_but_for_one_with_an_obstacle(simulate):
    config = at_rest(
        spread(1), end=0.1, bins=[along("y", 3, -1, 1), along("x", 5, -1, 1)], concentration=True
    )
    config["mesh"] = {
        "kind": "annulus",
        "inner_radius": 0.05,
        "outer_radius": 2,
        "elements": [2, 6],
        "order": 5,
    }
    volume, full = simulate(config).statistics["it"].volume.ravel(), 4 / 15
    assert np.delete(volume, 7) == pytest.approx(full, rel=1e-14)
    assert volume[7] == pytest.approx(full - np.pi * 0.05**2, rel=2e-3)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ({"means": {"m": "vz"}}, r"statistics.0.means.m: .*unknown name vz.*The names here are x, y"),
        ({"means": {"m": "diameter"}}, "given by tau"),
        ({"bins": along("vx", 3), "concentration": True}, "bins.0.of uses vx, but a concentration's bins"),
        ({"bins": along("x", 3, 1, 1)}, "upper must exceed lower"),
        ({"bins": [along("x", 3)] * 4}, "statistics.0.bins"),
        ({"where": "x"}, "must be a condition"),
        ({"crossing": "x > 1"}, "zero on the surface"),
        ({"crossing": "x - t"}, "uses t, but a surface may use only x, y"),
    ],
)
def test_a_statistic_that_makes_no_sense_is_refused_by_its_key(simulate, statistic, message):
    with pytest.raises(InputError, match=message):
        simulate(at_rest(spread(1), **statistic))


def test_a_start_after_the_end_is_warned_of_and_a_later_format_refused(simulate):
    with pytest.warns(UserWarning, match="gathers nothing"):
        result = simulate(at_rest(spread(1), start=2))
    assert result.statistics["it"].samples == 0
    with h5py.File(result.path / "statistics.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        _ = open_run(result.path).statistics


@pytest.mark.slow
def test_a_statistic_converts_to_pandas_and_xarray(simulate):
    statistic = simulate(at_rest(point(0.55, 0.5), point(0.15, 0.5), means={"count": "0.1"})).statistics["it"]
    table = statistic.to_pandas().query("count > 0")
    assert table.to_numpy().tolist() == [
        ["group1", pytest.approx(0.55), 1, 0.1],
        ["group2", pytest.approx(0.15), 1, 0.1],
    ]
    assert statistic.to_xarray()["count"].sel(group="group2").sel(x=0.15, method="nearest") == 1
