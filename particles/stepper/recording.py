"""The folder of a live run, whose steps the solver chooses."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np

from particles.output.checkpoint import read_state
from particles.output.folder import RunFolder
from particles.output.recorder import Recorder
from particles.stepper.past import PastFields
from particles.tracking.plan import Plan
from particles.tracking.schedule import Step
from particles.tracking.views import take_ended
from solvers.errors import InputError
from solvers.flows.live import LiveFlow

Columns = dict[str, np.ndarray]

ON_TIME = 1e-3  # of a step: a solver's sum of steps may fall this short of a frame's time, and still have reached it


class Recording:
    """A step is recorded only once the velocity at its end has come, so that its frame has that velocity.

    Methods are collective unless they say otherwise.
    """

    def __init__(self, folder: RunFolder, plan: Plan, flow: LiveFlow) -> None:
        self.folder, self._tracker, self._schedule = folder, plan.tracker, plan.schedule
        self._recorder = Recorder(folder, plan.tracker, plan.schedule, live=True)
        self._recorder.keepers.append(PastFields(flow, plan.backend))
        self._waiting: Step | None = None
        self._written: list[Columns] = []  # fates that `take_fates` has yet to give
        self._given = np.zeros(0, np.int64)  # and the ids of those that it gave before they were written
        self._lock = ExitStack()

    def begin(self, resume: bool, overwrite: bool, at: float | None, keep_fates: bool) -> float:
        """Returns the time that the particles are at."""
        recorder = self._recorder
        if keep_fates:
            recorder.on_fates = self._written.append
        with ExitStack() as lock:
            if self._tracker.team.rank == 0:
                lock.enter_context(self.folder.locked())
                if not (resume or overwrite):
                    self.folder.require_vacant()  # another run may have come and gone during the set-up
            if resume:
                self._require_same_coupling()
            recorder.extra["two_way"] = self._tracker.cloud.layout.coupled
            recorder.begin(resume, at=at)
            self._lock = lock.pop_all()
        return recorder.extra.get("time", recorder.position.time)

    def note(self, step: Step) -> None:
        """A frame follows the first step that reaches each multiple of output.every. Not collective."""
        self._waiting = replace(step, output=self._frame_time(step))
        self._recorder.extra["time"] = step.end  # to the bit, which a frame's time is not

    def catch_up(self) -> None:
        if self._waiting:
            step, self._waiting = self._waiting, None
            self._recorder.after(step)

    def checkpoint(self) -> None:
        self.catch_up()
        self._recorder.save()

    def finish(self) -> None:
        self.catch_up()
        with self._lock, self._recorder.noting_failure():
            self._recorder.finish()

    def abandon(self) -> None:
        """Not collective."""
        with self._lock, suppress(OSError, InputError):  # the disk may be what failed
            if self._tracker.team.rank == 0:
                self.folder.write_summary(self.folder.read_summary() | {"status": "failed"})

    def take_fates(self) -> Columns:
        """Like `take_ended`, but the folder gets them too. Not collective."""
        self._tracker.compact()
        chunks = self._tracker.cloud.ended
        unwritten = take_ended(self._tracker)
        self._tracker.cloud.ended = chunks
        parts = [*self._written, unwritten]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in unwritten}
        new = np.flatnonzero(~np.isin(joined["id"], self._given))
        new = new[np.argsort(joined["id"][new])]
        self._written.clear()
        self._given = unwritten["id"]
        return {name: column[new] for name, column in joined.items()}

    def _require_same_coupling(self) -> None:
        """Particles that push back carry more, so one kind of checkpoint cannot serve the other."""
        if self._tracker.team.rank == 0 and self.folder.checkpoint.exists():
            before = read_state(self.folder.checkpoint).get("extra", {}).get("two_way", False)
            if before != self._tracker.cloud.layout.coupled:
                raise InputError(
                    f"cannot resume: the run was {'two' if before else 'one'}-way, and is not now. A run that is "
                    "two-way from its start can leave the feedback unused for a while"
                )

    def _frame_time(self, step: Step) -> float | None:
        schedule, extra = self._schedule, self._recorder.extra
        if schedule.every is None:
            return None
        passed = int((abs(step.end - schedule.start) + ON_TIME * abs(step.dt)) // schedule.every)
        if passed <= extra.get("intervals", 0):
            return None
        extra["intervals"] = passed
        multiple = float(
            Decimal(repr(schedule.start)) + schedule.sign * passed * Decimal(repr(schedule.every))
        )
        return multiple if abs(multiple - step.end) <= schedule.close else step.end
