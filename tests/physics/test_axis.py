"""Motion in three dimensions through an axisymmetric flow."""

import numpy as np
import pytest

from particles import InputError, run
from tests.cases import FREE, box, formulas, point, until
from tests.support import DATA, needs_data, slow


def about_x(*velocity, swirl="0"):
    return formulas(*velocity, axisymmetric=True, swirl="w", scalars={"w": swirl})


def cartesian(frame):
    turn = np.exp(1j * frame.variables["angle"])
    across, speed = frame.x[:, 1] * turn, (frame.v[:, 1] + 1j * frame.variables["swirl"]) * turn
    return np.stack([frame.x[:, 0], across.real, across.imag, frame.v[:, 0], speed.real, speed.imag], axis=1)


ALL = ["added-mass", "pressure-gradient", "saffman", "history"]


@pytest.mark.parametrize(("scheme", "forces"), [("ab2", []), slow("rk4", ALL[:3]), slow("etd3", ALL)])
def test_particles_move_as_in_the_same_flow_on_a_solid_mesh(simulate, backend, scheme, forces):
    spin = "(2 + x * sin(t))"
    body = {"diameter": 0.05, "density": 3, "forces": forces}
    config = {
        "fluid": {"density": 1, "viscosity": 1e-3},
        "time": until(1, 0.02, scheme),
        "output": {"fields": ["ftle"]},
    }

    def groups(*third):
        thrown = {"velocity": [0, -2, 0], "seed": {"kind": "point", "position": [0.1, 0.2, *third]}}
        return [
            point(0.1, 0.5, *third),
            body | thrown,
            body | {"seed": {"kind": "point", "position": [0, 0.6, *third]}},
        ]

    half = {"flow": about_x("0.4*x + y^2 / 4", "-0.2*y", swirl=f"{spin} * y"), "particles": groups()}
    half["mesh"] = box(order=3, lower=[-2, 0], upper=[2, 3])
    solid = {"flow": formulas("0.4*x + (y^2 + z^2) / 4", f"-0.2*y - {spin} * z", f"-0.2*z + {spin} * y")}
    solid |= {"mesh": box(3, 2, 3, lower=[-3] * 3, upper=[3] * 3), "particles": groups(0)}
    ours, theirs = (simulate(config | case, backend=backend).frame(-1) for case in (half, solid))
    np.testing.assert_allclose(cartesian(ours), np.hstack([theirs.x, theirs.v]), rtol=0, atol=1e-10)
    np.testing.assert_allclose(ours.ftle, theirs.ftle, rtol=0, atol=1e-10)


def drum(velocity, end, dt, **boundaries):
    group = point(0.5, 0.6, tau=FREE, velocity=velocity)
    config = {"flow": about_x(0, 0), "mesh": box(order=3), "particles": [group], "time": until(end, dt)}
    return config | {"boundaries": boundaries}


def test_a_particle_passes_through_the_axis(simulate):
    last = simulate(drum([0, -1], 1, 0.1)).frame(-1)
    np.testing.assert_allclose(cartesian(last), [[0.5, -0.4, 0, 0, -1, 0]], atol=1e-12)


def test_bounces_in_a_drum_keep_the_angular_momentum(simulate):
    last = simulate(drum([0, 0.3, 1], 20, 0.005)).frame(-1)
    assert last.x[0, 1] * last.variables["swirl"][0] == pytest.approx(0.6, abs=1e-9)
    assert np.linalg.norm(cartesian(last)[0, 3:]) == pytest.approx(np.hypot(0.3, 1), rel=1e-3)


def test_swirl_throws_a_particle_to_the_wall_and_feels_its_restitution(simulate):
    fates = simulate(drum([0, 0, 1], 1, 0.003, default="stick")).fates
    found = (fates.time[0], fates.variables["angle"][0], fates.variables["swirl"][0])
    assert found == pytest.approx((0.8, np.arctan2(0.8, 0.6), 0.6), abs=1e-5)
    last = simulate(drum([0, 0, 1], 1, 0.003, restitution={"normal": 1, "tangential": 0.5})).frame(-1)
    assert last.x[0, 1] * last.variables["swirl"][0] == pytest.approx(0.3, abs=1e-9)


@pytest.mark.slow
def test_diffusion_from_the_axis_is_that_of_three_dimensions(simulate):
    config = drum([0, 0], 1, 0.1) | {"particles": [point(0.5, 0, diffusivity=1e-3)]}
    radius = simulate(config, "particles.0.seed.count=1e4").frame(-1).x[:, 1]
    assert (radius**2).mean() == pytest.approx(4e-3, rel=3.5 / 100)


def test_gravity_across_the_axis_is_refused(tmp_path):
    with pytest.raises(InputError, match="gravity must lie along x"):
        run(drum([0, 0], 1, 0.1) | {"gravity": [0, -1]}, out=tmp_path / "run")


@needs_data
@pytest.mark.slow
def test_the_real_pipe_has_its_exact_residence_times(simulate):
    group = {"tau": 0, "seed": {"kind": "inlet", "tag": "v", "count": 4000}}
    flow = {"kind": "nek", "files": str(next((DATA / "axi_pipe").glob("*0.f0*")))}
    config = {"flow": flow, "boundaries": {"tags": str(DATA / "axi_pipe/axi.re2")}, "particles": [group]}
    result = simulate(config | {"time": until(40, 0.2, start=0)})
    radius = result.frame(0).x[:, 1]
    fastest = result.fates.time.min()
    print(f"{(radius < 0.25).mean():.4f} inside half the radius; the fastest takes {fastest:.4f}")
    assert (radius < 0.25).mean() == pytest.approx(0.4375, abs=3.5 * np.sqrt(0.25 / 4000))
    np.testing.assert_allclose(result.fates.time, 4 / (1 - 4 * result.fates.origin[:, 1] ** 2), rtol=5e-3)
