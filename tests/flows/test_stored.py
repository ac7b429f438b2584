import threading
import weakref
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from solvers.errors import InputError
from solvers.files import open_source
from solvers.flows.stored import StoredFlow
from solvers.mesh.generators import Box
from tests.support import DATA, needs_data

BOX = Box((1, 1), (2, 3), (3, 2), 3)
UNEVEN = [1.0, 1.3, 2.0, 2.2, 3.1, 3.5, 4.0]


class Series:
    """A source whose velocity is the position times a signal, and which notes what it reads."""

    paths = (Path("case0.f00001"),)

    def __init__(self, times, signal=np.sin, damaged=None):
        self.times, self.signal, self.damaged = times, signal, damaged
        self.variables = {"velocity": 2, "pressure": 1}
        self.reads, self.read_ahead = [], threading.Event()

    def read(self, snapshot, variable, elements, native=False):
        self.reads.append((variable, snapshot))
        if threading.current_thread() is not threading.main_thread():
            self.read_ahead.set()
        if snapshot == self.damaged:
            raise InputError("cut short")
        return BOX.mesh(elements).nodes[:, : self.variables[variable]] * self.signal(self.times[snapshot])


def opened(*arguments, damaged=None, **options):
    return StoredFlow(Series(*arguments, damaged=damaged), BOX.whole(), **options)


def signal(flow, time):
    ratio = flow.at(time) / flow.mesh.nodes
    assert np.ptp(ratio) < 1e-12
    return ratio.mean()


def test_one_snapshot_is_frozen_and_read_once():
    flow = opened([5.0], interpolation="cubic")
    assert flow.steady and flow.span is None and flow.at(-3) is flow.at(1e9)
    assert signal(flow, 0) == pytest.approx(np.sin(5)) and flow.source.reads == [("velocity", 0)]


@pytest.mark.parametrize(("times", "interpolation"), [(UNEVEN, "linear"), (UNEVEN[:3], "auto")])
def test_linear_interpolation_matches_numpy_in_any_order_of_times(times, interpolation):
    flow = opened(times, interpolation=interpolation)
    for time in np.random.default_rng(0).uniform(*flow.span, 40):
        assert signal(flow, time) == pytest.approx(np.interp(time, times, np.sin(times)), abs=1e-14)


@pytest.mark.parametrize(("time", "first"), [(1.1, 0), (1.7, 0), (2.1, 1), (2.2, 2), (3.3, 3), (4.0, 3)])
def test_the_default_is_the_cubic_through_the_surrounding_snapshots(time, first):
    knots = UNEVEN[first : first + 4]
    expected = BarycentricInterpolator(knots, np.sin(knots))(time)
    flow = opened(UNEVEN)
    assert signal(flow, time) == pytest.approx(expected, abs=1e-14)
    np.testing.assert_allclose(sum(w * u for w, u in flow.terms(time)), expected * flow.mesh.nodes)


@pytest.mark.parametrize(("count", "period"), [(24, 2 * np.pi), (25, 2 * np.pi), (25, 6.28318)])
def test_a_loop_follows_a_periodic_signal_whether_or_not_its_end_repeats(count, period):
    flow = opened(list(10 + np.arange(count) * np.pi / 12), period=period)
    assert flow.span is None
    for time in np.linspace(-5, 30, 301):
        assert signal(flow, time) == pytest.approx(np.sin(time), abs=1.5e-4)  # 3 h^4 / 128 is 1.1e-4


def test_rounding_past_the_ends_is_forgiven_and_more_is_refused():
    flow = opened(UNEVEN)
    assert flow.span == (1, 4)
    assert signal(flow, 4 + 1e-9) == pytest.approx(np.sin(4), abs=1e-15)
    assert signal(flow, 1 - 1e-9) == pytest.approx(np.sin(1), abs=1e-15)
    with pytest.raises(InputError, match=r"4\.001 is outside the snapshots, which run from 1 to 4"):
        flow.at(4.001)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("interpolation", "held"), [("linear", 2), ("cubic", 4)])
def test_a_sweep_reads_each_snapshot_once_and_ahead_into_few_buffers(direction, interpolation, held):
    flow = opened(list(range(12)), interpolation=interpolation)
    alive, most = weakref.WeakValueDictionary(), 0
    for time in np.linspace(0, 11, 100)[::direction]:
        alive.update((id(u), u) for _, u in flow.terms(time))
        most = max(most, len(alive))
    flow.close()
    assert sorted(flow.source.reads) == [("velocity", snapshot) for snapshot in range(12)]
    assert most == held and flow.source.read_ahead.is_set()


def test_stages_that_step_back_cause_no_second_reading():
    flow = opened(list(range(12)), interpolation="linear")
    for start in np.arange(0, 11, 0.25):
        for stage in 0, 0.125, 0.25, 0.125, 0.25:
            flow.terms(start + stage)
    flow.close()
    assert len(flow.source.reads) == 12


def test_a_damaged_snapshot_fails_only_when_it_is_needed():
    flow = opened([0, 1, 2, 3], damaged=2, interpolation="linear")
    flow.at(0.1), flow.at(0.2)
    assert flow.source.read_ahead.wait(30)
    assert signal(flow, 1) == pytest.approx(np.sin(1))
    with pytest.raises(InputError, match="cut short"):
        flow.at(1.1)
    assert signal(flow, 0.5) == pytest.approx(np.sin(1) / 2)


def test_scalars_are_interpolated_like_the_velocity():
    flow = opened(UNEVEN, lambda time: time**3)
    np.testing.assert_allclose(flow.scalars(2.5)["pressure"], 2.5**3 * flow.mesh.nodes[:, 0])
    assert {variable for variable, _ in flow.source.reads} == {"pressure"}


@pytest.mark.parametrize("ids", [[], [1, 4]])
def test_a_share_of_the_elements_gives_the_same_bits(ids):
    share = StoredFlow(Series(UNEVEN), BOX.mesh(ids))
    np.testing.assert_array_equal(share.at(2.7), opened(UNEVEN).at(2.7)[ids])


def test_unusable_series_are_refused_by_name():
    with pytest.raises(InputError, match="needs 4 distinct snapshots, but there are 3"):
        opened([0, 1, 2], interpolation="cubic")
    with pytest.raises(InputError, match="period is 2, but the snapshots span 3"):
        opened(UNEVEN, period=2)
    source = Series(UNEVEN)
    del source.variables["velocity"]
    with pytest.raises(InputError, match=r"case0.f00001: has no velocity \(it holds pressure\)"):
        StoredFlow(source, BOX.whole())


@needs_data
def test_cubic_predicts_a_withheld_snapshot_of_a_real_wake_better_than_linear():
    files = sorted((DATA / "wake").glob("wake0.f*"))
    whole, gapped = open_source(files), open_source(files[:6] + files[7:])
    mesh = gapped.mesh(np.arange(gapped.element_count))
    truth = whole.read(6, "velocity", mesh.ids)
    cubic, linear = (
        np.linalg.norm(StoredFlow(gapped, mesh, interpolation=kind).at(whole.times[6]) - truth)
        for kind in ("cubic", "linear")
    )
    assert cubic < linear / 2
