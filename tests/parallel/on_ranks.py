"""Checks that run on every rank under mpirun; test_library.py starts them. An assertion fails the job."""

import sys

import numpy as np
import pytest
from mpi4py import MPI

from particles import InputError, Locator, Mesh, Stepper, run
from particles.backend import cpu_backend
from particles.findpts.partition import read_share
from particles.findpts.topology import Topology
from particles.parallel import mpi
from particles.parallel.joining import team_of
from particles.parallel.route import Route
from solvers.mesh.generators import Box
from tests.cases import FREE, assert_same, spread, until
from tests.meshes import Given, joined, scatter, unit_box

WORLD = MPI.COMM_WORLD


def agrees_with_one_rank(whole, owner, points, comm=WORLD):
    mine = np.flatnonzero(owner == comm.rank)
    alone, shared = Locator(whole), Locator(Mesh(whole.nodes[mine], ids=mine), comm=comm)
    members = [np.append(np.flatnonzero(owner == rank), -1) for rank in range(comm.size)]
    for search in ("find", "closest"):
        expected, found = getattr(alone, search)(points), getattr(shared, search)(points)
        assert [
            members[r][e] for r, e in zip(found.rank, found.element, strict=True)
        ] == expected.element.tolist()
        np.testing.assert_array_equal(found.code, expected.code)
        np.testing.assert_allclose(found.ref, expected.ref, rtol=0, atol=1e-10)
        np.testing.assert_allclose(found.distance, expected.distance, rtol=1e-14, atol=1e-14)
        for field in (np.sin(whole.nodes), whole.nodes[:, 0]):
            values = shared.interpolate(field[mine], found)
            np.testing.assert_allclose(values, alone.interpolate(field, expected), rtol=0, atol=1e-10)
    warm = shared.find(points + 1e-3, hint=found)
    np.testing.assert_array_equal(warm.code, alone.find(points + 1e-3).code)


def locator_gives_the_serial_answer_on_any_partition():
    random = np.random.default_rng(WORLD.rank)
    for whole in (
        unit_box(3, 3),
        unit_box(2, 5, 4, warped=False),
        unit_box(2, 5, 1),
        Locator(unit_box(3, 3)).boundary(),
    ):
        numbers = np.arange(whole.count)
        half_outside = np.concatenate(
            [scatter(whole, 200, WORLD.rank)[2], random.uniform(-0.2, 1.2, (200, whole.dim))]
        )
        odd = np.array([[np.nan] * whole.dim, [50] * whole.dim])
        for owner in (
            numbers * WORLD.size // whole.count,
            numbers % WORLD.size,
            0 * numbers + WORLD.size - 1,
        ):
            agrees_with_one_rank(whole, owner, np.concatenate([half_outside, odd]))
            agrees_with_one_rank(
                whole, owner, whole.points()[: 500 * (WORLD.rank == 0)]
            )  # on faces; all on one rank


def locator_works_on_any_communicator():
    half, whole = WORLD.Split(WORLD.rank % 2), unit_box(2, 5, 4)
    agrees_with_one_rank(whole, np.arange(whole.count) % half.size, scatter(whole, 50, WORLD.rank)[2], half)
    half.Free()


def routing_is_reused_and_only_ranks_with_something_to_get_hear_of_it():
    mesh, team = Box([WORLD.rank, 0], [WORLD.rank + 1, 1], [2, 2], 5).whole(), team_of(WORLD)
    locator = Locator(Mesh(mesh.nodes), comm=WORLD)
    found = locator.find(np.array([[1.3, 0.4]])[: WORLD.rank == 0])
    locator.interpolate(mesh.nodes, found)
    before = team.traffic.messages
    assert locator.interpolate(mesh.nodes, found).ravel() == pytest.approx([1.3, 0.4] * (WORLD.rank == 0))
    assert team.traffic.messages - before == (WORLD.rank == 1)


def long_transfers_go_in_pieces():
    mpi.MAX_MESSAGE, team = 1000, team_of(WORLD)
    rows = np.arange(3000.0).reshape(1000, 3) + WORLD.rank
    route = Route(team, cpu_backend(1), np.full(1000, (WORLD.rank + 1) % WORLD.size, np.int32))
    before = team.traffic.messages
    assert (route.send(rows) == rows - WORLD.rank + (WORLD.rank - 1) % WORLD.size).all()
    assert team.traffic.messages - before == 24
    mpi.MAX_MESSAGE = 1 << 30


def rows_that_are_shorter_than_expected_are_refused():
    team = team_of(WORLD)
    with pytest.raises(InputError, match="different shape or precision"), team.guard():
        route = Route(team, cpu_backend(1), np.full(4, 0 if WORLD.rank else -1, np.int32))
        route.send(np.zeros(4, np.float32 if WORLD.rank else np.float64))


def shares_are_even_and_compact():
    share = read_share(Box([0, 0, 0], [2, 1, 1], [12, 6, 6], 1), team_of(WORLD), cpu_backend(1))
    assert sorted(np.concatenate(WORLD.allgather(share.ids))) == list(range(432))
    assert share.count == 432 // WORLD.size
    assert np.ptp(share.points(), axis=0).prod() < 1.3 * 2 / WORLD.size


def ranks_share_the_cores():
    from particles.parallel.team import usable_cores

    assert WORLD.allreduce(team_of(WORLD).cores) <= max(WORLD.size, len(usable_cores()))


def one_ranks_mistake_is_raised_on_all_and_the_locator_lives_on():
    mesh = Box([WORLD.rank, 0], [WORLD.rank + 1, 1], [2, 2], 5).whole()
    locator = Locator(Mesh(mesh.nodes), comm=WORLD)
    with pytest.raises(InputError, match=r"shape \(1, 3\)"):
        locator.find(np.zeros((1, 3 if WORLD.rank == 1 else 2)))
    assert locator.find([[0.3, 0.4]]).rank == 0


def own_flows_and_steppers_cross_nonconforming_faces_between_ranks():
    whole = joined(*(Box([a, 0], [a + 0.5, 1], [n, n], 5).whole() for a, n in ((0, 2), (0.5, 3))))
    mine = np.arange(whole.count)[WORLD.rank :: WORLD.size]
    part = Mesh(whole.nodes[mine], ids=mine)
    config = {
        "boundaries": {"periodic": ["x"]},
        "particles": [spread(100, FREE, velocity=[1.3, -0.7])],
        "time": until(2, 0.1),
    }
    alone = run(config | {"flow": Given(whole)}, out=f"{sys.argv[1]}/alone{WORLD.rank}", comm=MPI.COMM_SELF)
    assert_same(alone, run(config | {"flow": Given(part)}, out=f"{sys.argv[1]}/shared"))
    stepper = Stepper(part, 0 * part.nodes, config, comm=WORLD, backend="cpu")
    for _ in range(20):
        stepper.step(0 * part.nodes)
    frame = stepper.particles()
    assert WORLD.allreduce(len(frame)) == 100
    np.testing.assert_allclose(frame.x, alone.frame(-1).x[frame.id], rtol=0, atol=1e-10)


def a_period_is_the_same_to_the_bit_where_wavy_ends_tie():
    """Two rows of elements end at the same x, and one starts a hair later."""
    rows = [
        Box([start, y], [1, y + 1], [1, 1], 5, warp=[f"x + 0.1*(y - {y})^2", "y"]).whole()
        for start, y in ((0, 0), (1e-13, 1))
    ]
    rows[1].nodes[0, 0, :, -1] = rows[0].nodes[0, 0, :, -1]
    whole, periods = joined(*rows), set()
    for owner in ([0, 0], [0, 1], [1, 0]):
        mine = np.flatnonzero(np.equal(owner, WORLD.rank))
        engine = Locator(Mesh(whole.nodes[mine], ids=mine), comm=WORLD, backend="cpu")._engine
        periods.add(Topology(engine, np.zeros((len(mine), 4), bool)).period_along(0))
    assert list(periods) == [pytest.approx(1, abs=1e-12)]


CHECKS = (
    locator_gives_the_serial_answer_on_any_partition,
    locator_works_on_any_communicator,
    routing_is_reused_and_only_ranks_with_something_to_get_hear_of_it,
    long_transfers_go_in_pieces,
    rows_that_are_shorter_than_expected_are_refused,
    shares_are_even_and_compact,
    a_period_is_the_same_to_the_bit_where_wavy_ends_tie,
    ranks_share_the_cores,
    one_ranks_mistake_is_raised_on_all_and_the_locator_lives_on,
    own_flows_and_steppers_cross_nonconforming_faces_between_ranks,
)

if __name__ == "__main__":
    for check in CHECKS:
        check()
    if WORLD.rank == 0:
        print("all checks held")
