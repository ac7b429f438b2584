"""Every flow's derivative in time, and its scalars, as the particles get them."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from particles.backend import select_backend
from particles.findpts.engine import Engine
from particles.parallel.team import Team
from particles.tracking.fluid import Fluid
from particles.tracking.schedule import Schedule
from solvers.derivative import differentiated, evaluated
from solvers.errors import InputError
from solvers.flows.channel import ChannelFlow
from solvers.flows.expression import ExpressionFlow
from solvers.flows.live import LiveFlow
from solvers.flows.stored import StoredFlow
from solvers.formula import FUNCTIONS, Formula
from solvers.mesh.generators import Box
from tests.flows.test_stored import BOX, UNEVEN, Series

MESH = BOX.whole()


def fluid_of(make, backend="cpu", start=1.0, end=4.0):
    device, _ = select_backend(backend, 1, Team())
    fluid = Fluid(make(device.xp), Engine(MESH, Team(), device))
    fluid.require_span(Schedule(start, end, 0.1, None))
    return fluid


def summed(field):
    return sum(weight * field.backend.download(values) for weight, values in field.terms)


def calls():
    arguments = {1: "0.3 + 0.2*x*t", 2: "1.1 + x*t, 0.7 + t*t", 3: "x < 0.5, t*t, sin(t)"}
    for name, (function, count) in FUNCTIONS.items():
        yield f"{name}({'1 + ' * (function == 'arccosh')}{arguments[count]})"


@pytest.mark.parametrize(
    "text",
    [*calls(), "+t - x/t", "-t^3 * x^t", "(x - 2)^2 * t", "(t > 0.1) * t", "min(t, x) + max(x*t, 0.2)"],
)
def test_every_function_is_differentiated(text):
    formula, x, h = Formula(text), np.array([0.15, 0.6, 0.9]), 1e-6
    slope = evaluated(differentiated(formula.tree, "t"), np, {"x": x, "t": 0.4})
    expected = (formula(x=x, t=0.4 + h) - formula(x=x, t=0.4 - h)) / (2 * h)
    np.testing.assert_allclose(slope + 0 * x, expected, atol=1e-8)


@pytest.mark.parametrize(
    "text", ["sqrt(x*t)", "(x*t)^0.5", "hypot(x*t, x)", "x^t", "sqrt(" * 150 + "x*t" + ")" * 150]
)
def test_a_root_that_stays_zero_has_no_slope(text):
    assert evaluated(differentiated(Formula(text).tree, "t"), np, {"x": np.zeros(1), "t": 2.0}) == 0


def test_formulas_give_their_exact_rate_and_each_scalar_alone(backend):
    scalars = {"heat": "y * t^2", "still": "x", "broken": "log(-t)"}
    fluid = fluid_of(lambda xp: ExpressionFlow(MESH, ["x * sin(t)", "y"], xp, scalars=scalars), backend)
    x, y = MESH.nodes.swapaxes(0, 1)
    np.testing.assert_allclose(summed(fluid.rate(2)), np.stack([x * np.cos(2), 0 * y], axis=1))
    np.testing.assert_allclose(summed(fluid.rate(2, "heat"))[:, 0], 4 * y)
    np.testing.assert_allclose(summed(fluid.scalar("heat", 3))[:, 0], 9 * y)
    assert fluid.rate(2, "still") is None and fluid.scalar_names == tuple(scalars)
    with pytest.raises(InputError, match="no scalar haet; did you mean heat"):
        fluid.scalar("haet", 0)


def test_a_steady_flow_has_no_rate_and_an_infinite_one_is_refused():
    assert fluid_of(lambda xp: ExpressionFlow(MESH, ["x", 1])).rate(1) is None
    with pytest.raises(InputError, match=r"velocity\.0 .* derivative in time that is NaN or infinite"):
        fluid_of(lambda xp: ExpressionFlow(MESH, ["sqrt(t - 1)", 1])).rate(1)


def test_the_channels_rate_is_the_limit_of_differences():
    box = Box((0, -1, 0), (6, 1, 3), (2, 2, 1), 3)
    flow, h = ChannelFlow(box, box.whole()), 1e-5
    expected = (flow.at(0.7 + h).copy() - flow.at(0.7 - h)) / (2 * h)
    assert abs(expected).max() > 0.05
    np.testing.assert_allclose(flow.rate_terms(0.7)[0][1], expected, atol=1e-9)


@pytest.mark.parametrize("time", [2.1, 2.0])
def test_a_series_gives_the_rate_of_its_interpolant(backend, time):
    fluid = fluid_of(lambda xp: StoredFlow(Series(UNEVEN), MESH, xp), backend)
    slope = BarycentricInterpolator(UNEVEN[1:5], np.sin(UNEVEN[1:5])).derivative(time)
    np.testing.assert_allclose(summed(fluid.rate(time)), slope * MESH.nodes, rtol=1e-12)
    np.testing.assert_allclose(summed(fluid.rate(time, "pressure")), slope * MESH.nodes[:, :1], rtol=1e-12)


def test_a_rate_at_another_time_does_not_spoil_the_velocity():
    flow = StoredFlow(Series(UNEVEN), MESH)
    before = flow.at(1.1).copy()
    flow.rate_terms(3.9)
    np.testing.assert_array_equal(flow.at(1.1), before)


class InPlace:
    """A user's flow that has one array, knows only its span, and has members that are none of our business."""

    mesh, span, steady, terms, slack, single = MESH, (1, 4), True, 7, "cable", True

    def __init__(self):
        self.velocity = np.empty(MESH.nodes.shape)

    def at(self, time):
        assert 1 <= time <= 4
        return np.multiply(MESH.nodes, np.sin(time), out=self.velocity)


@pytest.mark.parametrize(("start", "end"), [(1, 4), (4, 1)])
def test_a_users_flow_is_differenced_within_its_span_and_left_as_it_was(backend, start, end):
    fluid = fluid_of(lambda xp: InPlace(), backend, start, end)
    for time in (1, 2.5, 4):
        velocity = fluid.at(time)
        np.testing.assert_allclose(summed(fluid.rate(time)), np.cos(time) * MESH.nodes, rtol=2e-6)
        np.testing.assert_array_equal(summed(velocity), np.sin(time) * MESH.nodes)


def test_a_users_flow_may_take_turns_with_two_arrays():
    class Alternating:
        mesh, flows = MESH, itertools.cycle([InPlace(), InPlace()])

        def at(self, time):
            return next(self.flows).at(time)

    fluid = fluid_of(lambda xp: Alternating())
    fluid.rate(1)  # as a run's set-up does
    velocity, _ = fluid.at(2), fluid.rate(2)
    np.testing.assert_array_equal(summed(velocity), np.sin(2) * MESH.nodes)


@pytest.mark.parametrize(
    ("name", "value"), [("span", 2.5), ("span", "ab"), ("span", (4, 1)), ("scalars", [1])]
)
def test_a_users_member_of_the_wrong_kind_is_named(name, value):
    with pytest.raises(InputError, match=f"flow's `{name}` must be"):
        fluid_of(lambda xp: type("Odd", (InPlace,), {name: value})()).scalars(1)


def test_a_live_rate_is_exact_for_a_parabola_with_uneven_steps_and_after_a_restore():
    velocity = 0 * MESH.nodes
    fluid = fluid_of(lambda xp: LiveFlow(MESH, velocity))
    assert not summed(fluid.rate(1)).any()
    for time, slope in [(1, 0), (1.5, 2.5), (1.6, 3.2), (2.5, 5), (2.7, 5.4)]:
        if time == 2.7:
            earlier, fluid = fluid.flow.history(), fluid_of(lambda xp: LiveFlow(MESH, velocity))
            fluid.flow.restore(earlier)
        fluid.flow.give(time, np.multiply(MESH.nodes, time**2, out=velocity))
        np.testing.assert_allclose(summed(fluid.rate(time)), slope * MESH.nodes, rtol=1e-13)


def test_a_live_flow_copies_nothing_unless_its_rate_is_wanted():
    flow = LiveFlow(MESH, MESH.nodes)
    flow.give(0, MESH.nodes)
    assert flow.at(0) is MESH.nodes and not flow.history()
