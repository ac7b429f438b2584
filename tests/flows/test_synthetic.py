import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from solvers.errors import InputError
from solvers.flows import Flow
from solvers.flows.channel import ChannelFlow, default_box
from solvers.flows.expression import ExpressionFlow
from solvers.mesh.generators import Annulus, Box
from tests.flows.calculus import gradient, node_volumes

BOX = Box((1, 0, -1), (6, 3, 2), (6, 3, 4), grading={"y": "tanh(2*s - 1)"})


def test_an_expression_gives_its_values_at_the_nodes():
    mesh = Annulus(1, 2, (20, 30)).whole()  # several blocks of elements
    flow = ExpressionFlow(mesh, ["-w*y*cos(t)", 2], scalars={"heat": "x*t", "one": 1}, constants={"w": 3})
    x, y = mesh.nodes[:, 0], mesh.nodes[:, 1]
    assert isinstance(flow, Flow) and not flow.steady
    for time in 0.0, 0.7, 0.0:
        np.testing.assert_allclose(flow.at(time), np.stack([-3 * y * np.cos(time), 2 + 0 * y], axis=1))
        np.testing.assert_allclose(flow.scalars(time)["heat"], x * time)
        np.testing.assert_array_equal(flow.scalars(time)["one"], np.ones_like(x))


def test_a_steady_expression_is_evaluated_once():
    flow = ExpressionFlow(BOX.whole(), ["y", 0, 0], scalars={"age": "t"})
    flow.at(0)[:] = 7
    assert flow.steady and (flow.at(1) == 7).all()


def test_a_value_that_is_not_finite_names_its_formula_place_and_time():
    flow = ExpressionFlow(Box((0, 0), (4, 2), (40, 20)).whole(), [0, "1/(x + y - 3*t)"])
    for _ in range(2):
        with pytest.raises(InputError, match=r"velocity.1 '1/\(x \+ y - 3\*t\)'.* at \(4, 2\) when t = 2"):
            flow.at(2)


def test_the_channel_is_divergence_free_to_spectral_accuracy():
    errors = []
    for order in 7, 13:
        box = Box(BOX.lower, BOX.upper, BOX.elements, order)
        slopes = gradient(box.whole(), ChannelFlow(box, box.whole()).at(1.3))
        errors.append(abs(np.trace(slopes, axis1=-2, axis2=-1)).max() / abs(slopes[..., 0, 0]).max())
    assert errors[0] < 2e-3 and errors[1] < 1e-8


def test_the_channel_sticks_to_its_walls_and_is_periodic():
    u = ChannelFlow(BOX, BOX.whole()).at(2.1).reshape(4, 3, 6, 3, 8, 8, 8)
    assert not u[:, 0, :, :, :, 0].any() and not u[:, -1, :, :, :, -1].any()
    np.testing.assert_allclose(u[:, :, 0, ..., 0], u[:, :, -1, ..., -1], rtol=0, atol=1e-14)
    np.testing.assert_allclose(u[0, :, :, :, 0], u[-1, :, :, :, -1], rtol=0, atol=1e-14)


def test_the_channel_has_unit_bulk_velocity_and_the_fluctuation_asked_for():
    mesh = BOX.whole()
    weights = node_volumes(mesh) / 45
    flow, mean = ChannelFlow(BOX, mesh, fluctuation=0.2), ChannelFlow(BOX, mesh, fluctuation=0)
    assert mean.steady and not flow.steady
    assert (flow.at(0.4)[:, 0] * weights).sum() == pytest.approx(1, abs=1e-9)
    squares = [(((flow.at(t) - mean.at(t)) ** 2).mean(axis=1) * weights).sum() for t in 7.3 * np.arange(200)]
    assert np.sqrt(np.mean(squares)) == pytest.approx(0.2, rel=0.01)


def test_the_channel_depends_on_its_seed_and_not_on_its_mesh():
    coarse, fine = (Box(BOX.lower, BOX.upper, counts, 3) for counts in ((2, 2, 2), (4, 6, 2)))
    first, same, other = (
        ChannelFlow(box, box.whole(), random_seed=seed).at(1)[element, :, -1, -1, -1]
        for box, seed, element in ((coarse, 1, 0), (fine, 1, 9), (coarse, 2, 0))
    )
    np.testing.assert_allclose(first, same, atol=1e-14)
    assert abs(first - other).max() > 1e-2


@pytest.mark.parametrize("fraction", [0, 0.03, 0.5, 0.95])
def test_any_share_of_the_elements_gives_the_same_bits(fraction):
    ids = np.flatnonzero(np.random.default_rng(1).random(BOX.element_count) < fraction)
    for build in (
        lambda mesh: ChannelFlow(BOX, mesh),
        lambda mesh: ExpressionFlow(mesh, ["sin(x*t)", "y^1.5", "exp(z)"]),
    ):
        np.testing.assert_array_equal(build(BOX.mesh(ids)).at(0.9), build(BOX.whole()).at(0.9)[ids])


def test_the_channel_takes_little_more_than_one_field_and_reuses_it():
    box = default_box()
    mesh = box.whole()
    tracemalloc.start()
    flow = ChannelFlow(box, mesh)
    field = flow.at(0)
    assert flow.at(1) is field and field.ctypes.data % 64 == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * field.nbytes


def test_the_channel_spreads_a_blob_of_tracers_across_its_section():
    counts, size = np.array([32, 24, 16]), np.array([2 * np.pi, 2, np.pi])
    box = Box((0, 0, 0), size, counts, 1)
    flow = ChannelFlow(box, box.whole())
    axes = [np.linspace(0, length, count + 1) for length, count in zip(size, counts, strict=True)]

    def velocity(time, points):
        corners = flow.at(time)[:, :, 0, 0, 0].reshape(*counts[::-1], 3).transpose(2, 1, 0, 3)
        grid = np.pad(corners, [(0, 1)] * 3 + [(0, 0)], "wrap")  # also in y, where both walls are at rest
        return RegularGridInterpolator(axes, grid)(points % size)

    x, dt = np.random.default_rng(0).normal(size / 2, 0.02, (400, 3)), 0.25
    for time in np.arange(0, 100, dt):
        x += dt * velocity(time + dt / 2, x + dt / 2 * velocity(time, x))
    filled = np.histogram2d(x[:, 1], x[:, 2] % np.pi, 4, [(0, 2), (0, np.pi)])[0]
    assert filled.min() >= 5 and filled.max() < 60  # 25 each when fully mixed
