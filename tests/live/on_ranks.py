"""Runs on every rank under mpirun; test_feedback.py starts it. An assertion fails the job."""

import sys

import numpy as np
import pytest
from mpi4py import MPI

from particles import InputError, Mesh, Stepper
from solvers.mesh.generators import Box
from tests.live.dust import dust, gusts, laden, scattered
from tests.meshes import unit_box

WORLD = MPI.COMM_WORLD


def compare(whole, periodic, width, out, *more):
    boundaries = {"periodic": periodic, "default": "stick"}
    config = laden(scattered(150, velocity=[0, 0]), *more, dt=0.05, width=width, boundaries=boundaries)
    config["migration"] = {"threshold": 0.3}  # so that some particles are served remotely
    alone = Stepper(whole, gusts(whole), config, backend="cpu")
    for resume, owners in ((False, 2), (True, WORLD.size)):  # at first a rank has no elements
        mine = np.flatnonzero(np.arange(whole.count) % owners == WORLD.rank)
        part = Mesh(whole.nodes[mine], ids=mine)
        with Stepper(part, gusts(part), config, out=out, resume=resume, comm=WORLD, backend="cpu") as shared:
            for step in range(5):
                if step:
                    with pytest.raises(InputError, match="1 components"):  # one rank's mistake moves nothing
                        shared.step(gusts(part)[:, : 1 if WORLD.rank == 1 else 2])
                    alone.step(gusts(whole))
                    shared.step(gusts(part))
                for field in (Stepper.feedback, Stepper.volume_fraction):
                    exact = field(alone)
                    np.testing.assert_allclose(
                        field(shared), exact[mine], rtol=0, atol=1e-12 * abs(exact).max()
                    )
    assert alone.ledger == shared.ledger and alone.ledger.stuck


if __name__ == "__main__":
    wavy, square, folder = unit_box(2, 5), Box([0, 0], [1, 1], [3, 3], 5).whole(), sys.argv[1]
    puff = dust({"kind": "ball", "center": [0.5, 0.2], "radius": 0.05, "count": 4000}, weight=0.01)
    compare(wavy, ["x"], 0, f"{folder}/shared-out", puff)  # which other ranks take their part of
    compare(wavy, ["x"], 0.008, f"{folder}/narrow")  # so that some particles have no node within reach
    compare(square, [{"angle": 90}], 0.1, f"{folder}/turned")
    print("all checks held")
