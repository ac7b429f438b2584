"""Tries the compiler, MPI and the GPU on small problems with known answers. All is collective."""

import os
import shlex
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from particles.backend import Backend, compiler, select_backend
from particles.backend.gpu import UnusableDevice
from particles.parallel.route import Route
from particles.parallel.team import Team
from particles.schema import load_config
from particles.tracking.plan import Plan
from particles.tracking.views import View
from solvers.errors import InputError

PARTICLES, STEPS = 20_000, 20
AGREEMENT = 1e-12


def examine(team: Team) -> Iterator[str]:
    """Lines for the user. A part that is absent is reported; one that is broken raises an InputError."""
    host, _ = select_backend("cpu", None, team)
    _try_kernels(host)
    yield f"Compiler  {shlex.join(compiler.find_compiler())} works; kernels are kept in {compiler.cache_folder()}"
    yield f"CPU       {host.description}{' a rank' * (team.size > 1)}"
    yield f"MPI       {_try_mpi(team, host)}"
    broken = False
    try:
        device, _ = select_backend("gpu", None, team)
        state = device.description
    except InputError as error:
        device, state, broken = host, str(error), isinstance(error, UnusableDevice)
    states = [os.fsdecode(s) for s in team.gather(np.array([os.fsencode(state)], "S1000")).tolist()]
    alike = len(set(states)) == 1
    for rank, state in enumerate(states[:1] if alike else states):
        yield f"GPU       {'' if alike else f'rank {rank}: '}{state}"
    if team.total(broken):
        raise InputError("there is a GPU that cannot be used, as said above; runs would take the CPU")
    if team.total(device is not host) == team.size:
        _try_kernels(device)
        yield from _compare(team)


def _try_kernels(backend: Backend) -> None:
    keys = np.random.default_rng(0).integers(0, 100, 10_000, np.int32)
    order = backend.download(backend.group(backend.upload(keys), 100)[0])
    if not np.array_equal(keys[order], np.sort(keys)):
        raise InputError(f"a kernel compiles for the {backend.name}, but sorts wrongly; try another compiler")


def _try_mpi(team: Team, host: Backend) -> str:
    if team.size == 1:
        return "one process; to test MPI, run: mpirun -n 2 particles doctor"
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    route = Route(team, host, np.arange(team.size, dtype=np.int32))
    if route.send(np.full(team.size, team.rank)).tolist() != list(range(team.size)):
        raise InputError(f"messages between ranks arrive damaged with {name}; check the MPI installation")
    nodes = team.total(team.rank_in_node == 0)
    return (
        f"{name} {'.'.join(map(str, version))} works: {team.size} ranks on {nodes} node{'s' * (nodes > 1)} "
        "exchanged messages"
    )


def _compare(team: Team) -> Iterator[str]:
    (expected, cpu_seconds), (got, gpu_seconds) = _track(team, "cpu"), _track(team, "gpu")
    gap = float(abs(got - expected).max()) if got.shape == expected.shape else np.inf
    if not gap <= AGREEMENT:
        raise InputError(f"the GPU differs from the CPU by {gap:.1e}, above {AGREEMENT:g}; use --backend cpu")
    yield f"Agreement {PARTICLES:,} particles differ from the CPU's by at most {gap:.1e} after {STEPS} steps"
    gpu, cpu = (1e9 * seconds / (PARTICLES * (STEPS - 1)) for seconds in (gpu_seconds, cpu_seconds))
    yield f"Speed     {gpu:.1f} ns a particle-step on the GPU and {cpu:.1f} on the CPU, in this small case"


def _track(team: Team, backend: str) -> tuple[np.ndarray, float]:
    """All positions and velocities by id, and the seconds taken by the steps after the first."""
    plan = Plan(load_config(_case()), team, backend, None)
    tracker, schedule = plan.tracker, plan.schedule
    tracker.release(schedule.start)
    ends = []
    for step in schedule.steps(schedule.start, schedule.start):
        tracker.advance(step)  # which waits for the device
        ends.append(time.perf_counter())
    rows = View(tracker, schedule.end, ()).rows()
    ids, x, v = (team.gather(plan.backend.download(rows[name])) for name in ("id", "x", "v"))
    return np.hstack([x, v])[np.argsort(ids)], ends[-1] - ends[0]


def _case() -> dict[str, Any]:
    """Curved elements, an unsteady flow, walls and periodic faces."""
    bump = "0.05 * sin(pi*x) * sin(pi*y) * sin(pi*z)"
    mesh = {"kind": "box", "lower": [0, 0, 0], "upper": [1, 1, 1], "elements": [4, 4, 4], "order": 5}
    return {
        "flow": {"kind": "expression", "velocity": ["1", "0.5*sin(2*pi*x - t)", "0.5*cos(2*pi*x)"]},
        "mesh": mesh | {"warp": [f"{axis} + {bump}" for axis in "xyz"]},
        "boundaries": {"periodic": ["x"], "default": "reflect"},
        "particles": [{"tau": 0.5, "seed": {"kind": "random", "count": PARTICLES}}],
        "time": {"end": 0.01 * STEPS, "dt": 0.01},
    }
