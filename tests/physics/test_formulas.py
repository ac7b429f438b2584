"""Users' own accelerations and variables."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from particles import InputError, open_run, run
from particles.backend import compiler
from particles.physics.core.printing import _FORMS
from solvers.formula import FUNCTIONS, Formula
from tests.cases import FREE, assert_same, bent_inside, box, formulas, point, spread, still, until, write
from tests.support import ROOT, needs_mpi, particles, slow

CONFIGS = ROOT / "configs"
ORDERS = {"ab1": 1, "ab2": 2, "ab3": 3, "rk4": 4, "etd2": 2, "etd3": 3}

COUPLED = {
    "tau": 0.7,
    "variables": {
        "a": {"initial": "x + uy", "rate": "b * dux_dy - a * vx"},
        "b": {"initial": 1, "rate": "age - a"},
    },
    "acceleration": ["a * duy_dx * (uy - vy)", "sin(b + t) - dux_dx * vx"],
}


def coupled(scheme, dt, seed=None, **output):
    seed = seed or {"kind": "point", "position": [0.3, -0.2]}
    return {
        "flow": formulas("y^2 * cos(t) - x * y", "0.5 * x^2 - sin(t) * y"),
        "mesh": box(order=3, lower=[-3, -3], upper=[3, 3]),
        "particles": [COUPLED | {"seed": seed}],
        "time": until(1, dt, scheme),
        "output": output,
    }


def coupled_solution():
    def slope(t, state):
        x, y, vx, vy, a, b = state
        ux, uy = y**2 * np.cos(t) - x * y, 0.5 * x**2 - np.sin(t) * y
        ax, ay = (ux - vx) / 0.7 + a * x * (uy - vy), (uy - vy) / 0.7 + np.sin(b + t) + y * vx
        return vx, vy, ax, ay, b * (2 * y * np.cos(t) - x) - a * vx, t - a

    start = (0.3, -0.2, 0.1, 0.045, 0.345, 1)
    return solve_ivp(slope, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("scheme", ["etd2", *map(slow, ("ab1", "ab2", "ab3", "rk4", "etd3"))])
def test_a_gradient_force_and_coupled_variables_match_scipy_at_the_schemes_order(simulate, scheme):
    errors = []
    for dt in (0.02, 0.01):
        last = simulate(coupled(scheme, dt, every=0.315)).frame(-1)  # the frames make the steps uneven
        state = [*last.x[0], *last.v[0], last.variables["a"][0], last.variables["b"][0]]
        errors.append(np.linalg.norm((state - coupled_solution()).reshape(3, 2), axis=1))
    print(scheme, np.log2(errors[0] / errors[1]))
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), ORDERS[scheme], atol=0.2)


CLOUD = {"kind": "box", "lower": [-1, -1], "upper": [1, 1], "count": 300}


def crowd(scheme):
    walls = {"rules": [{"tag": "xmax", "action": "stick"}], "default": "reflect"}
    return coupled(scheme, 0.01, CLOUD, every=0.25) | {
        "boundaries": walls,
        "mesh": box(order=3, lower=[-1, -1]),
    }


@pytest.mark.parametrize("scheme", ["etd2", slow("rk4")])
def test_variables_resume_to_the_same_bits(simulate, tmp_path, scheme):
    whole = simulate(crowd(scheme))
    simulate(crowd(scheme), "time.end=0.5", out=tmp_path / "broken")
    assert_same(whole, simulate(crowd(scheme), out=tmp_path / "broken", resume=True))
    assert np.isfinite(whole.fates.variables["a"]).sum() > 10


@needs_mpi
@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "ranks"), [("etd2", 2), ("rk4", 3), ("etd2", 4)])
def test_variables_have_the_same_bits_on_any_ranks(simulate, tmp_path, scheme, ranks):
    config = write(tmp_path / "case.yaml", crowd(scheme))
    particles("run", config, "--out", tmp_path / "shared", ranks=ranks, check=True)
    assert_same(simulate(config), open_run(tmp_path / "shared"))


def carrying(variables, **group):
    return {"flow": still(), "mesh": box(order=3), "time": until(0.1, 0.1)} | {
        "particles": [point(0.3, 0.6, variables=variables, **group)]
    }


def test_every_function_of_a_formula_means_in_a_kernel_what_it_does_in_numpy(simulate, backend):
    arguments = {1: "(y)", 2: "(-x, y)", 3: "(x > y, x, y)"}
    texts = [
        name + ("(1 + y)" if name.endswith("cosh") else arguments[count])
        for name, (_, count) in FUNCTIONS.items()
    ]
    texts += [
        f"x {sign} y"
        for sign in ("+", "-", "*", "/", "%", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or")
    ]
    texts += ["-x", "+x", "not x", "x^1 + x^2 + x^3 + x^4 + x^0.5", "(-x)^2", "(x < y) + (y > x)", "sign(-x)"]
    assert {name for name, _ in FUNCTIONS.values()} <= _FORMS.keys()
    shown = (
        simulate(carrying({f"n{k}": text for k, text in enumerate(texts)}), backend=backend)
        .frame(-1)
        .variables
    )
    for k, text in enumerate(texts):
        assert shown[f"n{k}"][0] == pytest.approx(float(Formula(text)(x=0.3, y=0.6)), rel=1e-14), text


def test_no_text_of_a_user_reaches_the_compiler_and_no_number_changes_the_program(simulate, monkeypatch):
    texts, build = [], compiler.build
    monkeypatch.setattr(
        compiler, "build", lambda name, text, *more: texts.append(text) or build(name, text, *more)
    )
    first = simulate(carrying({"zebra": {"initial": 7, "rate": "1.25 * zebra * y"}}, name="quagga"))
    assert len([text for text in texts if "user0" in text]) == 1
    assert not any(word in text for text in texts for word in ("zebra", "quagga", "1.25"))
    texts.clear()
    other = carrying({"okapi": {"initial": 0, "rate": "0 * okapi * y"}}, tau=3) | {"gravity": [0, -1]}
    assert simulate(other).frame(-1).variables["okapi"][0] == 0 and not texts
    assert first.frame(-1).variables["zebra"][0] == pytest.approx(7 * 1.075)


@pytest.mark.parametrize(
    ("variables", "group", "message"),
    [
        (
            {"a": {"rate": "uz"}},
            {},
            r"particles.0.variables.a.rate: .*unknown name uz.* x, y, vx, .*duy_dy, a",
        ),
        ({"tau": 1}, {}, "tau already has a meaning"),
        ({"u": [1, 2]}, {}, "ux already has a meaning"),
        ({"a b": 1}, {}, "variables.a b is not a name"),
        ({"a": "b", "b": 1}, {}, "uses b, which has no value yet"),
        ({"a": "diameter"}, {}, "given by tau"),
        ({"a": [1, 2, 3]}, {}, "variables.a.initial has 3 components"),
        ({"a": {"bounce": "mirror"}}, {}, "only for a vector"),
        ({}, {"acceleration": [1, 0]}, "acceleration cannot act on a tracer"),
        ({}, {"tau": 1, "acceleration": [1, 0, 0]}, "acceleration has 3 components"),
        ({}, {"tau": 1, "acceleration": ["x; abort()", 0]}, "acceleration.0: .*cannot contain ';'"),
    ],
)
def test_a_bad_formula_is_refused_by_its_key(tmp_path, variables, group, message):
    with pytest.raises(InputError, match=message):
        run(carrying(variables, **group), out=tmp_path / "run")


def test_a_formula_that_turns_nan_names_itself_and_the_particle(tmp_path):
    config = carrying({"dose": {"rate": "sqrt(0.25 - t)"}}) | {"time": until(1, 0.1)}
    config["particles"].insert(0, point(0.5, 0.5))
    expected = (
        r"particles.1.variables.dose.rate: the formula 'sqrt\(0.25 - t\)' is NaN .* particle 1 .* t = 0.3"
    )
    with pytest.raises(InputError, match=expected):
        run(config, out=tmp_path / "run")


@pytest.mark.parametrize(
    "group",
    [
        {"variables": {"a": {"rate": "-50 * a * y"}}},
        slow({"variables": {}, "tau": FREE, "acceleration": ["-30 * vx", 0]}),
    ],
)
def test_a_formula_too_stiff_for_the_step_is_refused(tmp_path, group):
    with pytest.raises(InputError, match=r"unstable with ab2 for particle 0 .* safe dt for it is 0.03333"):
        run(carrying(**group), out=tmp_path / "run")


@pytest.mark.slow
def test_drag_as_a_formula_is_the_built_in_drag(simulate):
    config = {"flow": formulas("sin(3*y)", "cos(2*x)"), "mesh": bent_inside(), "time": until(1, 0.01)}
    config["boundaries"] = {"default": "stick"}
    own = spread(50, FREE, acceleration=["(ux - vx) / 0.3", "(uy - vy) / 0.3"])
    ours, theirs = (simulate(config | {"particles": [group]}) for group in (own, spread(50, 0.3)))
    np.testing.assert_allclose(ours.frame(-1).x, theirs.frame(-1).x, atol=1e-5)


@pytest.mark.slow
def test_a_bounce_keeps_resets_or_mirrors_a_variable_and_a_fate_has_its_last_value(simulate, backend):
    variables = {
        "total": {"rate": 1},
        "since": {"rate": 1, "bounce": "reset"},
        "p": {"initial": [3, 4], "bounce": "mirror"},
    }
    config = carrying(variables, tau=FREE, velocity=[1, 0]) | {"time": until(2, 0.03)}
    config["boundaries"] = {"rules": [{"tag": "xmin", "action": "stick"}], "default": "reflect"}
    config["particles"].append(point(0.5, 0.5))
    result = simulate(config, backend=backend)
    ended = result.fates.variables
    assert ended["total"][0] == pytest.approx(1.7, abs=1e-12) and ended["since"][0] == pytest.approx(
        1, abs=0.03
    )
    assert ended["p"].tolist() == [[-3, 4]] and np.isnan(result.frame(-1).variables["total"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["ab3", "rk4"])
def test_a_vector_variable_turns_at_a_rotated_periodic_face(simulate, scheme):
    sector = box(
        order=7, elements=4, lower=[1, 0], upper=[2, 1], warp=["x * cos(pi/2 * y)", "x * sin(pi/2 * y)"]
    )
    turned = {"initial": ["x", "y"], "rate": ["dux_dx * px + dux_dy * py", "duy_dx * px + duy_dy * py"]}
    config = {
        "flow": formulas("-y", "x"),
        "mesh": sector,
        "boundaries": {"periodic": [{"angle": 90}]},
        "particles": [
            point(1.2, 0.9, variables={"p": turned}),
            point(1.2, 0.9, tau=0.5, acceleration=["-x", "-y"]),
        ],
        "time": until(5, 0.01, scheme),
        "output": {"fields": ["ftle"]},
    }
    last = simulate(config).frame(-1)
    np.testing.assert_allclose(last.variables["p"][0], last.x[0], atol=1e-5)
    np.testing.assert_allclose(last.x[1], last.x[0], atol=1e-5)
    assert abs(last.ftle[0]) < 1e-6 and np.isnan(last.ftle[1])


@pytest.mark.slow
def test_ftle_does_not_overflow(simulate):
    config = {
        "flow": formulas("0.4 * x", 0, 0),  # it holds the tracer against a wall, and stretches by exp(800)
        "mesh": box(3, 2, 3),
        "particles": [point(1, 0.5, 0.5)],
        "time": until(2000, 0.5),
        "output": {"fields": ["ftle"]},
    }
    assert simulate(config, "boundaries.default=reflect").frame(-1).ftle[0] == pytest.approx(0.4, abs=1e-3)


@pytest.mark.slow
def test_the_centrifuge_seen_from_outside_is_drag_in_a_rotating_fluid(simulate):
    inside = simulate(CONFIGS / "rotating-frame.yaml", "time.end=1", "time.dt=0.002").frame(-1)
    fixed = ("flow.velocity=[-2*y, 2*x]", "particles.0.acceleration=null", "time.end=1", "time.dt=0.002")
    outside = simulate(CONFIGS / "rotating-frame.yaml", *fixed).frame(-1)
    np.testing.assert_allclose((inside.x @ [1, 1j]) * np.exp(2j), outside.x @ [1, 1j], atol=1e-6)


@pytest.mark.slow
def test_swimmers_keep_a_unit_direction_and_gather_in_downflow(simulate):
    last = simulate(CONFIGS / "swimmers.yaml", "particles.0.seed.count=1000", "time.end=20").frame(-1)
    np.testing.assert_allclose(np.linalg.norm(last.variables["p"], axis=1), 1, atol=1e-3)
    assert np.cos(last.x[:, 0]).mean() < -0.7


@pytest.mark.slow
def test_shear_exposure_is_the_stress_times_the_residence_time(simulate):
    fates = simulate(CONFIGS / "shear-exposure.yaml", "particles.0.seed.count=200").fates
    radius = np.hypot(*fates.x[:, 1:].T)
    np.testing.assert_allclose(fates.variables["exposure"], 3.5e-3 * 16 * radius * fates.time, rtol=1e-3)
