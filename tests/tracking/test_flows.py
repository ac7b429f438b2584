import numpy as np
import pytest

from particles import InputError, Stepper
from solvers.files.nek_writer import write_field
from solvers.mesh.generators import Box
from tests.cases import point, spread, until
from tests.meshes import Given, unit_box


def on_host(array):
    return array.get() if hasattr(array, "get") else array


@pytest.fixture
def series(tmp_path):
    """Unevenly spaced snapshots of a uniform flow whose speed is t^3 / 10."""
    mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
    for number, time in enumerate([0, 0.3, 0.5, 1.1, 1.5]):
        velocity = np.stack([0 * mesh.nodes[:, 0] + time**3 / 10, 0 * mesh.nodes[:, 0]], axis=1)
        write_field(
            tmp_path / f"case0.f{number + 1:05d}",
            mesh,
            time,
            {"velocity": velocity, "pressure": mesh.nodes[:, 1:] * time},
        )
    return {"kind": "nek", "files": str(tmp_path / "case0.f*")}


@pytest.mark.parametrize("count", [3, 3000], ids=["blended at the particles", "blended at the nodes"])
def test_a_series_is_cubic_in_time(simulate, backend, series, count):
    config = {
        "flow": series,
        "boundaries": {"periodic": ["x"]},
        "particles": [spread(count)],
        "time": until(1.4, 0.1, "rk4"),
    }
    last = simulate(config | {"output": {"fields": ["displacement", "scalars"]}}, backend=backend).frame(-1)
    assert abs(last.displacement - [1.4**4 / 40, 0]).max() < 1e-14
    assert abs(last.scalars["pressure"] - 1.4 * last.x[:, 1]).max() < 1e-14


@pytest.mark.parametrize("time", [until(1.6, 0.1), until(1, 0.1, start=-0.1), until(-1, 0.1, start=1)])
def test_running_past_the_data_is_refused_before_the_first_step(simulate, tmp_path, series, time):
    with pytest.raises(InputError, match=r"outside the flow's data, which run from t = 0 to 1\.5"):
        simulate({"flow": series, "particles": [point(0.5, 0.5)], "time": time}, out=tmp_path / "refused")
    assert not (tmp_path / "refused").exists()


def test_an_initial_condition_and_its_first_step_invent_no_speed(simulate, tmp_path, capsys):
    mesh = Box([0, 0], [100, 1], [3, 3], 5).whole()
    for number, time in enumerate([0, 0.01, 1, 2, 3]):
        velocity = np.stack([0 * mesh.nodes[:, 0] + (time > 0), 0 * mesh.nodes[:, 0]], axis=1)
        write_field(tmp_path / f"start0.f{number + 1:05d}", mesh, time, {"velocity": velocity})
    flow = {"kind": "nek", "files": str(tmp_path / "start0.f*")}
    result = simulate(
        {"flow": flow, "particles": [point(10, 0.5)], "time": until(1, 0.01, "rk4")}, verbose=True
    )
    assert result.frame(-1).x[0, 0] - 10 == pytest.approx(0.995, abs=1e-4)
    assert "the order drops to quadratic for t = 0.01 to 1," in capsys.readouterr().out


def swirl(x, t):
    return [-(x[1] - 0.5) * (1 + t), (x[0] - 0.5) * (1 + t)]


def test_a_stepper_gives_what_a_run_gives(simulate, backend):
    flow = Given(unit_box(2, 5), swirl)
    groups = [spread(300, 0.5), point(0.5, 0.7, tau=0.2, release={"rate": 20})]
    config = {
        "particles": groups,
        "boundaries": {"default": "stick"},
        "time": {"dt": 1 / 64, "scheme": "ab3"},
    }
    stepper, velocity, ended = Stepper(flow.mesh, flow.at(0), config, backend=backend), flow.at(0), []
    for step in range(128):
        velocity[...] = flow.at(stepper.time)  # the solver's own array, changed in place
        stepper.step(velocity)
        if step % 50 == 0:
            stepper.particles()
            ended += stepper.take_fates().id.tolist()
    result = simulate(config | {"flow": flow, "time": until(2, 1 / 64, "ab3")}, backend=backend)
    live, stored = stepper.particles(), result.frame(-1)
    assert live.time == 2 and stepper.ledger == result.ledger and result.ledger.stuck > 50
    assert (on_host(live.id) == stored.id).all() and (on_host(live.x) == stored.x).all()
    assert sorted(ended + stepper.take_fates().id.tolist()) == result.fates.id.tolist()


def test_a_stepper_keeps_its_order_when_the_solver_varies_its_step():
    flow, errors = Given(unit_box(2, 5, warped=False), swirl), []
    for steps in (50, 100):
        stepper = Stepper(
            flow.mesh, flow.at(0), {"particles": [point(0.7, 0.5)], "time": {"dt": 1, "scheme": "ab3"}}
        )
        for step in range(steps):
            stepper.step(flow.at(stepper.time).astype(np.longdouble), dt=(0.6, 1.4)[step % 2] / steps)
        errors.append(
            abs(on_host(stepper.particles().x)[0] - 0.5 - 0.2 * np.array([np.cos(1.5), np.sin(1.5)])).max()
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


def test_a_refused_step_changes_nothing():
    mesh = unit_box(2, 5)
    config = {"particles": [point(0.5, 0.5, tau=0.1)], "time": {"dt": 0.01}}
    stepper = Stepper(mesh, 0 * mesh.nodes, config)
    for arguments, message in [
        ((mesh.nodes[:, :1],), "1 components"),
        ((mesh.nodes[1:],), "9 elements"),
        ((mesh.nodes, 1), "etd2"),
        ((mesh.nodes, -1), "positive"),
    ]:
        with pytest.raises(InputError, match=message):
            stepper.step(*arguments)
    assert stepper.time == 0 and on_host(stepper.particles().x).tolist() == [[0.5, 0.5]]
    with pytest.raises(InputError, match="rk4 needs the flow between steps"):
        Stepper(mesh, mesh.nodes, config | {"time": {"dt": 0.01, "scheme": "rk4"}})


def test_a_series_starts_at_its_first_time_and_a_frozen_snapshot_at_zero(simulate, series):
    config = {"particles": [point(0.5, 0.5)], "time": until(1.2, 0.1)}
    for pattern, start in (("0000[345]", 0.5), ("00005", 0)):
        assert (
            simulate(config | {"flow": series | {"files": series["files"].replace("*", pattern)}}).times[0]
            == start
        )


def test_a_damaged_snapshot_late_in_a_series_does_not_cost_the_earlier_run(simulate, tmp_path, series):
    config = {"flow": series | {"interpolation": "linear"}, "boundaries": {"default": "reflect"}}
    config |= {"particles": [point(0.5, 0.5)], "time": until(1.5, 0.1)}
    out = simulate(config).path
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    mesh = Box([0, 0], [1, 1], [3, 3], 5).whole()
    write_field(tmp_path / "case0.f00004", mesh, 1.1, {"velocity": np.nan * mesh.nodes})
    for options in ({"out": out, "overwrite": True}, {"out": tmp_path / "fresh"}):
        with pytest.raises(InputError, match=r"case0\.f00004"):
            simulate(config, **options)
    assert {path: path.read_bytes() for path in out.rglob("*.*")} == before
    assert '"status": "failed"' in (tmp_path / "fresh/run.json").read_text()
