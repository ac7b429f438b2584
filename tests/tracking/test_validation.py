"""The cases of docs/validation.md. With -s, each prints the figures that stand there."""

import numpy as np
import pytest

from particles import Locator
from particles.schema import load_config
from tests.cases import listed, spread, until
from tests.meshes import stored
from tests.support import DATA, ROOT, needs_data, slow

CONFIGS = ROOT / "configs"


def share_stuck(result):
    stuck = result.fates.group[result.fates.fate == "stuck"]
    return np.bincount(stuck, minlength=len(result.groups)) / np.bincount(result.frame(0).group)


@pytest.mark.parametrize("dt", [0.05, 10])
def test_free_flight_in_a_disc_follows_the_exact_billiard_path(simulate, backend, dt):
    result = simulate(CONFIGS / "billiard.yaml", f"time.dt={dt}", backend=backend)
    last, bounces = result.frame(-1), []
    exact = []
    for x, v in zip(result.frame(0).x, result.frame(0).v, strict=True):
        left, count = 200.0, 0
        while (flight := -x @ v + np.sqrt((x @ v) ** 2 + 1 - x @ x)) < left:
            x, left, count = x + flight * v, left - flight, count + 1
            v = v - 2 * (v @ x) / (x @ x) * x
        exact.append(x + left * v)
        bounces.append(count)
    error, drift = abs(last.x - exact).max(), abs(np.linalg.norm(last.v, axis=1) - 1).max()
    print(f"{min(bounces)} to {max(bounces)} bounces: position {error:.1e}, speed {drift:.1e}")
    assert error < 1e-6 and drift < 1e-12 and min(bounces) >= 100


@pytest.mark.parametrize("scheme", ["etd2", "etd3"])
def test_settling_from_rest_is_exact_for_any_step(simulate, backend, scheme):
    result = simulate(CONFIGS / "settling.yaml", f"time.scheme={scheme}", backend=backend)
    errors = []
    for frame in map(result.frame, range(1, len(result.times))):
        approach = -np.expm1(-frame.time / frame.tau)
        errors.append(frame.v[:, 1] / (-9.81 * frame.tau * approach) - 1)
        errors.append(frame.x[:, 1] / (-9.81 * frame.tau * (frame.time - frame.tau * approach)) - 1)
    print(f"relative error {np.abs(errors).max():.1e}")
    assert np.abs(errors).max() < 1e-12


def test_impaction_on_a_cylinder_matches_the_ode_solution(simulate):
    result = simulate(CONFIGS / "impaction.yaml")
    efficiency = share_stuck(result)
    print(efficiency)
    assert efficiency[0] == 0
    assert efficiency[1:] == pytest.approx([0.0427, 0.1301, 0.3520, 0.5169, 0.7134, 0.8718], abs=0.003)
    assert np.hypot(*result.fates.x[result.fates.fate == "stuck"].T) == pytest.approx(1, abs=1e-9)


def test_settling_in_a_pipe_deposits_the_known_fraction(simulate):
    result = simulate(CONFIGS / "pipe-settling.yaml")
    exact, deposited = np.array([0.1583, 0.3696, 0.6636]), share_stuck(result)
    deviations = (deposited - exact) / np.sqrt(exact * (1 - exact) / 40000)
    print(deposited, deviations)
    assert result.ledger.in_flight == 0 and abs(deviations).max() < 3
    assert set(zip(result.fates.fate, result.fates.tag, strict=True)) == {
        ("stuck", "wall"),
        ("escaped", "outlet"),
    }


def test_particles_leave_their_cell_only_above_the_critical_response_time(simulate):
    result = simulate(CONFIGS / "cellular.yaml")
    start, left = result.frame(0), False
    for frame in map(result.frame, range(len(result.times))):
        left |= (abs(start.x + frame.displacement - np.pi / 2) > np.pi / 2 + 1e-6).any(axis=1)
    share = np.bincount(start.group, left) / 1000
    print(share)
    assert share[0] == share[1] == 0 and share[2] > 0.9


@pytest.mark.parametrize(
    ("scheme", "order"),
    [slow("ab1", 1), ("ab2", 2), slow("ab3", 3), slow("etd2", 2), ("etd3", 3), ("rk4", 4)],
)
def test_a_tracer_run_forward_and_back_returns_at_the_schemes_order(simulate, tmp_path, scheme, order):
    config, errors = load_config(CONFIGS / "double-gyre.yaml").resolved(), []
    for dt in (0.2, 0.1) if scheme == "rk4" else (0.02, 0.01):
        there = simulate(config | {"time": until(5, dt, scheme)})
        seeds = listed(tmp_path / "ends.csv", there.frame(-1).x)
        back = simulate(config | {"time": until(0, dt, scheme, start=5), "particles": [seeds]})
        errors.append(abs(back.frame(-1).x - there.frame(0).x).max())
    assert back.times.tolist() == [5, 4, 3, 2, 1, 0]
    measured = np.log2(errors[0] / errors[1])
    print(f"{scheme}: {errors[1]:.1e} at dt {dt}, order {measured:.2f}")
    assert measured > order - 0.1  # an even order's leading error cancels on the way back


@needs_data
@pytest.mark.parametrize(
    ("case", "flow", "time"),
    [
        ("hemi", {"files": str(DATA / "hemi/hemi0.f00001")}, until(2, 1e-3, start=0)),
        ("wake", {"files": str(DATA / "wake/wake0.f*"), "interpolation": "linear"}, until(126, 1e-3)),
    ],
)
def test_paths_through_real_output_match_the_reference(simulate, tmp_path, backend, case, flow, time):
    table = np.loadtxt(DATA / case / "paths.csv", delimiter=",", skiprows=1)
    table = table[np.argsort(table[:, 0], kind="stable")]
    tau, (start, end) = table[:, 0], np.hsplit(table[:, 1:], 2)
    groups = [listed(tmp_path / f"{t}.csv", start[tau == t], float(t)) for t in np.unique(tau)]
    result = simulate({"flow": {"kind": "nek", **flow}, "particles": groups, "time": time}, backend=backend)
    error = abs(result.frame(-1).x - end).max()
    print(f"{case}: {error:.1e}")
    assert error < 1e-6  # the files' single precision leaves 4e-7


@needs_data
@pytest.mark.parametrize(
    ("field", "tags", "boundaries"),
    [
        ("torus/BF_torus0.f00001", "torus/torus.re2", {}),
        ("hemi/hemi0.f00001", "hemi/hemi.re2", {"default": "reflect"}),
    ],
)
@pytest.mark.parametrize("count", [2000, slow(100_000)])
def test_heavy_particles_stay_inside_real_meshes(simulate, field, tags, boundaries, count):
    result = simulate(
        {
            "flow": {"kind": "nek", "files": str(DATA / field)},
            "boundaries": {"tags": str(DATA / tags), **boundaries},
            "particles": [spread(count, tau=1)],
            "time": until(10, 5e-3, start=0),
            "output": {"every": 2},
        }
    )
    locator = Locator(stored(field))
    outside = max(locator.find(result.frame(number).x).distance.max() for number in range(len(result.times)))
    print(
        f"{field}: {result.ledger}; furthest outside {outside:.1e}; {result.timings['ParticleSolve']:.0f} s"
    )
    assert result.ledger.in_flight == count and outside < 1e-6
