"""Checks of balancing that run on every rank under mpirun; test_library.py starts them."""

import json
import sys
import tracemalloc

import numpy as np
from mpi4py import MPI

from particles import Mesh, Stepper, run
from particles.parallel.joining import team_of
from particles.parallel.matching import match
from particles.tracking import loans, release
from solvers.mesh.generators import Box
from tests.cases import FREE, assert_same, bent_inside, box, formulas, spread, until
from tests.meshes import Given, joined

WORLD = MPI.COMM_WORLD


def puff(x, y, radius=0.05, count=4000, tau=0.1, **options):
    return {
        "tau": tau,
        "seed": {"kind": "ball", "center": [x, y], "radius": radius, "count": count},
    } | options


def imbalance(count):
    return WORLD.allreduce(count, MPI.MAX) * WORLD.size / WORLD.allreduce(count)


def same_as_alone(name, config, alone=None):
    """Runs it on all ranks, and to the same bits on one. Gives the summary of the first."""
    shared = run(config, out=f"{sys.argv[1]}/{name}", threads=1)
    if WORLD.rank == 0:
        assert_same(run(alone or config, out=f"{shared.path}-alone", comm=MPI.COMM_SELF, threads=1), shared)
        assert shared.ledger.lost == shared.ledger.cut_short == 0
    WORLD.Barrier()
    return shared


def was_balanced(result):
    work = json.loads((result.path / "run.json").read_text())["ranks"]["particle_steps"]
    return max(work) < 1.25 * np.mean(work) and result.timings["Balance"] > 0


def surpluses_fill_the_room_and_no_more():
    for seed in range(30):
        random = np.random.default_rng(seed)
        amounts = random.integers(-(10 ** (seed % 5)), 10 ** (seed % 4) + 1, WORLD.size)
        surplus, room = amounts.clip(min=0), (-amounts).clip(min=0)
        gifts = match(team_of(WORLD), int(surplus[WORLD.rank]), int(room[WORLD.rank]))
        table = np.array(WORLD.allgather([gifts.get(rank, 0) for rank in range(WORLD.size)]))
        assert table.sum() == min(surplus.sum(), room.sum())
        assert (table.sum(axis=1) <= surplus).all() and (table.sum(axis=0) <= room).all()


def a_live_solvers_puff_is_shared_in_every_step():
    """The solver's partition is in stripes, and it overwrites one array with each new velocity."""
    whole = Box([0, 0], [1, 1], [8, 4], 5).whole()
    mine = np.flatnonzero(whole.nodes[:, 0].mean(axis=(1, 2)) * WORLD.size // 1 == WORLD.rank)
    for drift in (0, 1):
        config = {
            "boundaries": {"periodic": ["x"], "default": "reflect"},
            "particles": [puff(0.19, 0.37)],
            "time": {"dt": 0.01},
        }
        frames = []
        for mesh, comm in ((whole, None), (Mesh(whole.nodes[mine], ids=mine), WORLD)):
            velocity = np.zeros_like(mesh.nodes)
            stepper = Stepper(mesh, velocity, config, comm=comm, backend="cpu", threads=1)
            for step in range(120):
                velocity[:, 0] = drift + 0.02 * np.sin(6 * mesh.nodes[:, 1] + step / 3)
                velocity[:, 1] = 0.05 * np.cos(2 * np.pi * mesh.nodes[:, 0] + step / 5)
                stepper.step(velocity)
                assert comm is None or imbalance(len(stepper.particles())) < 1.25
            frames.append(stepper.particles())
        alone, shared = frames
        assert WORLD.allreduce(len(shared)) == len(alone) == 4000
        np.testing.assert_array_equal(shared.x, alone.x[shared.id])
        np.testing.assert_array_equal(shared.v, alone.v[shared.id])
        assert np.ptp(alone.x[:, 0]) < 0.25  # it is still a puff


SWEPT = {
    "flow": formulas("1 + 0.2*sin(2*pi*y + t)", "0.2*sin(2*pi*x)", scalars={"heat": "x*y + t"}),
    "mesh": bent_inside(elements=4),
    "boundaries": {
        "periodic": ["x"],
        "rules": [{"tag": "ymin", "where": "x < 0.25", "action": "stick"}],
        "default": "reflect",
        "restitution": 0.5,
    },
    "gravity": [0, -3],
    "particles": [puff(0.37, 0.2, tau=0.3), spread(200)],
    "time": until(0.9, 0.02),
    "output": {"every": 0.3, "fields": ["fluid_velocity", "scalars", "displacement"]},
}


def copies_bounce_stick_and_jump_as_their_originals():
    for scheme in ("ab3", "rk4"):
        result = same_as_alone(scheme, SWEPT | {"time": until(0.9, 0.02, scheme)})
        assert was_balanced(result) and result.ledger.stuck > 100
    frozen = SWEPT | {"flow": formulas("1 + 0.2*sin(2*pi*y)", "0.2*sin(2*pi*x)"), "output": {}}
    assert was_balanced(same_as_alone("frozen", frozen))
    assert not was_balanced(same_as_alone("off", frozen | {"migration": {"balance": False}}))


def copies_have_the_walls_and_gradients_that_physics_needs():
    rough = puff(0.37, 0.15, tau=0.3, contact=0.02, diffusivity=1e-3, acceleration=["0.1*dux_dy", "heat/9"])
    result = same_as_alone("physics", SWEPT | {"particles": [rough]})
    assert was_balanced(result) and result.ledger.stuck > 100


def a_face_that_opens_does_so_in_its_copies():
    config = {"flow": formulas("where(t > 0.3, 1, 0)", 0), "mesh": box(elements=4), "time": until(0.6, 0.02)}
    for name, options in (("opens", {}), ("opens-near", {"contact": 0.01})):
        result = same_as_alone(name, config | {"particles": [puff(0.87, 0.37, tau=0.05, **options)]})
        assert was_balanced(result) and result.ledger.escaped == 4000


def copies_are_left_through_nonconforming_faces():
    whole = joined(*(Box([a, 0], [a + 0.5, 1], [n, n], 5).whole() for a, n in ((0, 2), (0.5, 3))))
    mine = np.arange(whole.count)[WORLD.rank :: WORLD.size]
    config = {
        "boundaries": {"periodic": ["x"]},
        "particles": [puff(0.37, 0.3, tau=FREE, velocity=[1.3, -0.7])],
        "time": until(1, 0.05),
    }
    part = Given(Mesh(whole.nodes[mine], ids=mine))
    assert was_balanced(same_as_alone("hanging", config | {"flow": part}, config | {"flow": Given(whole)}))


def a_rank_that_may_borrow_little_asks_for_the_rest():
    limit, loans.FEW_ELEMENTS = loans.FEW_ELEMENTS, 1
    same_as_alone("limited", SWEPT | {"mesh": bent_inside(elements=2), "particles": [puff(0.4, 0.4, 0.2)]})
    loans.FEW_ELEMENTS = limit


def no_rank_ever_holds_a_whole_puff():
    whole, peaks = Box([0, 0], [1, 1], [4, 4], 5).whole(), []
    mine = np.arange(whole.count)[WORLD.rank :: WORLD.size]
    mesh = Mesh(whole.nodes[mine], ids=mine)
    small = {"particles": [puff(0.37, 0.37)], "time": {"dt": 0.01}}
    Stepper(mesh, 0 * mesh.nodes, small, comm=WORLD).step(0 * mesh.nodes)  # so that no import is counted
    batch, release.BATCH = release.BATCH, 1000
    for balance in (True, False):
        config = {"particles": [puff(0.37, 0.37, count=200_000)], "time": {"dt": 0.01}}
        tracemalloc.start()
        stepper = Stepper(mesh, 0 * mesh.nodes, config | {"migration": {"balance": balance}}, comm=WORLD)
        stepper.step(0 * mesh.nodes)
        peaks.append(WORLD.allreduce(tracemalloc.get_traced_memory()[1], MPI.MAX))
        tracemalloc.stop()
    release.BATCH = batch
    assert peaks[0] < 2.5 / WORLD.size * peaks[1]


CHECKS = (
    surpluses_fill_the_room_and_no_more,
    a_live_solvers_puff_is_shared_in_every_step,
    copies_bounce_stick_and_jump_as_their_originals,
    copies_have_the_walls_and_gradients_that_physics_needs,
    a_face_that_opens_does_so_in_its_copies,
    copies_are_left_through_nonconforming_faces,
    a_rank_that_may_borrow_little_asks_for_the_rest,
    no_rank_ever_holds_a_whole_puff,
)

if __name__ == "__main__":
    for check in CHECKS:
        if check.__name__ in sys.argv[2:] or not sys.argv[2:]:
            check()
    if WORLD.rank == 0:
        print("all checks held")
