"""What each call of particles.h does."""

import math
import os
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from particles.backend import select_backend
from particles.embed.arrays import DEVICE, PRECISIONS, Address, Fields, on_host
from particles.output.costs import cost_table
from particles.output.folder import RunFolder
from particles.parallel.joining import team_of
from particles.stepper.faces import with_faces
from particles.stepper.live import LiveRun
from particles.stepper.settings import Opening
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.flows.live import LiveFlow
from solvers.mesh import Mesh
from solvers.mesh.basis import MAX_ORDER

AUTO, RESUME, OVERWRITE = range(3)  # as in particles.h
BEFORE_START = ("faces", "scalar", "start")

Request = Any  # see entry.py


class Calls:
    """One run, from particles_mesh to particles_finish.

    A solver calls after its own step, when the length of that step is known but the velocity at its start is
    gone. So each velocity is copied, and moves the particles at the next call.
    """

    def __init__(self, mpi: Any) -> None:
        self._mpi = mpi
        self._comm: Any = None
        self._mesh: Mesh | None = None
        self._run: LiveRun | None = None
        self._scalar_addresses: dict[str, Address] = {}
        self._copying = 0.0  # seconds

    @property
    def running(self) -> bool:
        return self._run is not None

    def answer(self, call: str, request: Request) -> None:
        if call == "mesh":
            # A communicator of our own, so that nothing of ours hangs on the solver's when MPI ends.
            self._comm = self._mpi and self._mpi.Comm.f2py(request.comm).Dup()
            self._team = team_of(self._comm)
        elif self._mesh is None:
            raise InputError(f"particles_{call} needs a successful call of particles_mesh first")
        elif self.running == (call in BEFORE_START):
            raise InputError(
                f"particles_{call} must come {'before' if self._run else 'after'} particles_start"
            )
        with self._run.working() if self._run else self._team.guard():
            getattr(self, f"_{call}_call")(request)
        if call == "finish" and self._comm:
            self._comm.Free()

    def _mesh_call(self, request: Request) -> None:
        dtype = PRECISIONS.get(request.storage & ~DEVICE)
        if dtype is None:
            raise InputError(
                f"storage must be 4 or 8, plus {DEVICE} for a device's memory, not {request.storage}"
            )
        if request.dim not in (2, 3) or not 2 <= request.points <= MAX_ORDER + 1 or request.elements < 0:
            raise InputError(
                f"particles_mesh needs dim 2 or 3, from 2 to {MAX_ORDER + 1} points and no fewer than 0 elements, "
                f"not {request.dim}, {request.points} and {request.elements}"
            )
        self._threads = _threads()
        backend, _ = select_backend("gpu" if request.storage & DEVICE else "cpu", self._threads, self._team)
        self._fields = fields = Fields(backend, (request.elements, *[request.points] * request.dim), dtype)
        nodes = backend.download(fields.read(request.fields, fields.empty(request.dim), "a coordinate"))
        ids, self._first_number = None, 0
        if self._team.total(bool(request.integers)):
            numbers = on_host(request.integers, (request.elements,), np.int32, "numbers").astype(np.int64)
            self._first_number = int(self._team.reduce(numbers.min(initial=1), "min"))
            ids = numbers - self._first_number
        self._mesh = Mesh(nodes.astype(dtype, copy=False), ids=ids)

    def _faces_call(self, request: Request) -> None:
        assert self._mesh is not None
        shape, tags, partners = self._mesh.tags.index.shape, None, None
        if self._team.total(bool(request.tags)):
            if request.width < 1:
                raise InputError(f"the tags' width must be at least 1, not {request.width}")
            tags = on_host(request.tags, shape, f"S{request.width}", "tags")
        if self._team.total(bool(request.integers)):
            given = on_host(request.integers, (*shape, 2), np.int32, "partners")
            partners = given - np.array([self._first_number, 1])
            if ((partners[..., 0] < 0) & (partners[..., 1] >= 0)).any():
                raise InputError(f"partners names an element below the first, which is {self._first_number}")
        self._mesh = with_faces(self._mesh, tags, partners, self._team)

    def _scalar_call(self, request: Request) -> None:
        name = _text(request.name, "the scalar's name")
        self._fields.require(request.fields[:1], f"the scalar {name}")
        self._scalar_addresses[name] = request.fields[0]

    def _start_call(self, request: Request) -> None:
        assert self._mesh is not None
        config, out = _text(request.config, "the config's path"), _text(request.out, "the run's folder")
        if request.mode not in (AUTO, RESUME, OVERWRITE):
            raise InputError(
                f"mode must be PARTICLES_AUTO, _RESUME or _OVERWRITE (0, 1 or 2), not {request.mode}"
            )
        held = self._team.total(self._team.rank == 0 and RunFolder(Path(out).expanduser()).summary.exists())
        resume = request.mode == RESUME or (request.mode == AUTO and held > 0)
        self._velocity = self._fields.empty(self._mesh.dim)
        self._scalars = {name: self._fields.empty(1) for name in self._scalar_addresses}
        flow = LiveFlow(self._mesh, self._velocity, scalars=self._copy_fields(request))
        opening = Opening(config, out, resume, request.mode == OVERWRITE, request.time, two_way=None)
        backend = self._fields.backend.name
        run = LiveRun(flow, opening, self._team, backend, self._threads, _warn, keep_fates=False)
        run.give_checked(self._velocity, {})
        self._run, self._time, self._copying = run, request.time, 0.0
        if self._team.rank == 0:
            print(f"particles: {'resuming' if resume else 'starting'} {out} at t = {run.time:.10g}")
            print(run.plan.describe())

    def _step_call(self, request: Request) -> None:
        run = self._run
        assert run and self._mesh is not None
        self._fields.require(request.fields[: self._mesh.dim], "a component of the velocity")
        if not math.isfinite(request.time):
            raise InputError(f"the solver's time is {request.time}")
        run.agree(request.time, "the solver's time")
        if request.time != self._time:  # at the same time, the solver has only changed its velocity
            length = run.plan.schedule.sign * (request.time - run.time)
            if not length > 0:
                raise InputError(f"the solver's time went from {self._time:.10g} to {request.time:.10g}")
            run.advance(run.checked_step(length), request.time)
            self._time = request.time
        run.give_checked(self._velocity, self._copy_fields(request))

    def _feedback_call(self, request: Request) -> None:
        assert self._run
        self._copy_out(request, self._run.force(), "a component of the force")

    def _volume_fraction_call(self, request: Request) -> None:
        assert self._run
        self._copy_out(request, self._run.volume_fraction()[:, None], "the volume fraction")

    def _checkpoint_call(self, request: Request) -> None:
        assert self._run
        self._run.checkpoint()

    def _finish_call(self, request: Request) -> None:
        run, self._run, self._mesh = self._run, None, None
        assert run and run.recording
        run.close()
        copying = float(self._team.reduce(self._copying, "max"))
        if self._team.rank == 0:
            folder = run.recording.folder
            print(f"\n{cost_table(folder.read_summary())}")
            print(f"Copying the solver's arrays took {copying:.3f} seconds more.")
            print(f"\nLedger: {run.tracker.ledger}\nResults are in {folder.path}")

    def _copy_fields(self, request: Request) -> dict[str, Array]:
        """Into our own arrays. Returns the scalars."""
        began, fields = perf_counter(), self._fields
        fields.read(request.fields, self._velocity, "a component of the velocity")
        for name, address in self._scalar_addresses.items():
            fields.read([address], self._scalars[name], name)
        self._copying += perf_counter() - began
        return self._scalars

    def _copy_out(self, request: Request, field: Array, name: str) -> None:
        began = perf_counter()
        self._fields.write(request.fields, field, name)
        self._copying += perf_counter() - began


def _text(given: bytes | None, name: str) -> str:
    if not given:
        raise InputError(f"{name} is empty")
    return os.fsdecode(given)


def _threads() -> int | None:
    given = os.environ.get("PARTICLES_THREADS", "")
    if given and not given.isdecimal():
        raise InputError(f"PARTICLES_THREADS must be a whole number, not {given!r}")
    return int(given) if given else None


def _warn(message: str) -> None:
    print(f"particles: warning: {message}", file=sys.stderr)
