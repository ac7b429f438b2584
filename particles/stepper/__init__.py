"""Particles inside a running flow solver."""

import warnings
from collections.abc import Mapping
from os import PathLike
from types import TracebackType
from typing import Any, Self

from numpy.typing import ArrayLike

from particles.output.records import Fates, Frame
from particles.parallel.joining import team_of
from particles.statistics.results import Crossings, Statistic
from particles.stepper.faces import with_faces
from particles.stepper.live import LiveRun
from particles.stepper.settings import Opening
from particles.tracking.ledger import Ledger
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.flows.live import LiveFlow
from solvers.mesh import Mesh


class Stepper:
    """Advances particles one step at a time, through velocities that a live solver hands over.

    `velocity` is the field at the start, [element][component][t][s][r]. `config` is a mapping or a YAML file
    with a run's keys, less `flow` and `mesh`; `time.end` may be left out. `time` is the solver's, in place of
    `time.start`.

    With `out`, it writes a run's folder. With `resume` it goes on from that folder's checkpoint at `time`, or
    from its latest.

    `tags` names the faces, [element][face]. `partners` is [element][face][2]: the element's id and the face that
    a periodic face is joined to, or -1. `scalars` maps names to fields [element][t][s][r].

    `two_way=False` spares particles with a mass the bookkeeping that `feedback` needs.

    With `comm`, each rank gives its own elements, and every call is collective. On the gpu backend, fields in
    and out are CuPy's, and are not copied.
    """

    def __init__(
        self,
        mesh: Mesh,
        velocity: Array,
        config: Mapping[str, Any] | str | PathLike[str],
        *,
        out: str | PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        time: float | None = None,
        tags: ArrayLike | None = None,
        partners: ArrayLike | None = None,
        scalars: Mapping[str, Array] | None = None,
        two_way: bool = True,
        comm: Any = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        team = team_of(comm)
        with team.guard():
            flow = LiveFlow(with_faces(mesh, tags, partners, team), velocity, scalars=scalars)
            opening = Opening(config, out, resume, overwrite, time, bool(two_way))
            self._run = LiveRun(flow, opening, team, backend, threads, _warn)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        """An error may be this rank's alone, so then nothing collective is tried."""
        if error is None:
            self.close()
        else:
            self._run.abandon()

    @property
    def time(self) -> float:
        return self._run.time

    @property
    def ledger(self) -> Ledger:
        """The count of particles over all ranks. Not collective."""
        return self._run.tracker.ledger

    @property
    def timings(self) -> dict[str, float]:
        """This rank's seconds in each row of the cost table; FluidSolve is those between calls. Not collective."""
        return self._run.tracker.timers.seconds()

    @property
    def boundaries(self) -> list[str]:
        """What was decided for the boundary faces, in words. Not collective."""
        return list(self._run.tracker.walls.decisions)

    def step(
        self, velocity: Array, dt: float | None = None, scalars: Mapping[str, Array] | None = None
    ) -> None:
        """Takes the fields at `self.time`, and advances the particles by `dt`, by default the config's.

        A step that is refused changes nothing.
        """
        with self._run.working():
            signed = self._run.checked_step(dt)
            self._run.give(velocity, scalars, signed)
            self._run.advance(signed, self.time + signed)

    def feedback(self) -> Array:
        """The particles' force on the fluid per volume, as its mean over the last step.

        It is [element][component][t][s][r] at the mesh's nodes, and 0 before the first step.
        """
        with self._run.working():
            return self._run.force()

    def volume_fraction(self) -> Array:
        """The share of the volume that particles fill, [element][t][s][r], spread as the force is."""
        with self._run.working():
            return self._run.volume_fraction()

    def particles(self) -> Frame:
        """This rank's particles in flight. Whatever follows the fluid is taken from the last velocity given."""
        with self._run.working():
            return self._run.frame()

    def take_fates(self) -> Fates:
        """This rank's particles that have ended since the last call, on the host. Not collective."""
        with self._run.clock:
            return self._run.take_fates()

    def statistics(self) -> dict[str, Statistic]:
        """What the config's `statistics` have gathered so far, over all ranks."""
        with self._run.working():
            return self._run.gatherer.results() if self._run.gatherer else {}

    def take_crossings(self) -> dict[str, Crossings]:
        """This rank's recorded crossings since the last call. Not collective."""
        if self._run.recording:
            raise InputError("with out, crossings go to the folder; read them with open_run")
        with self._run.clock:
            return self._run.gatherer.take_crossings() if self._run.gatherer else {}

    def checkpoint(self, velocity: Array = None, scalars: Mapping[str, Array] | None = None) -> None:
        """Keeps the state at `self.time`. The fields at that time, if given, serve a frame that is due."""
        with self._run.working():
            if velocity is not None:
                self._run.give(velocity, scalars)
            self._run.checkpoint()

    def close(self, velocity: Array = None, scalars: Mapping[str, Array] | None = None) -> None:
        """Completes the folder with a last frame and a checkpoint. The fields are as for `checkpoint`."""
        with self._run.working():
            if velocity is not None:
                self._run.give(velocity, scalars)
            self._run.close()


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)  # the caller of a Stepper's method
