"""How a live run is opened: its config, with the solver as its flow, and its folder."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from particles.config.document import Document
from particles.config.loading import load_settings
from particles.output.folder import RunFolder
from particles.parallel.team import Team
from particles.schema.run import Config, conflicts
from solvers.errors import InputError
from solvers.flows import Flow

OPEN_ENDED = 10**9  # steps, where the config gives no end


@dataclass(frozen=True)
class Opening:
    """The members are `Stepper`'s arguments. With `two_way` None, a section `coupling` in the config asks for it."""

    config: Mapping[str, Any] | str | PathLike[str]
    out: str | PathLike[str] | None
    resume: bool
    overwrite: bool
    time: float | None
    two_way: bool | None

    def folder(self, team: Team) -> RunFolder | None:
        """Collective."""
        if self.resume and self.overwrite:
            raise InputError("resume continues a run and overwrite replaces it; give only one")
        if self.out == "":
            raise InputError("the folder for the results is an empty name")
        if self.out is None:
            if self.resume:
                raise InputError("resume needs out, the folder of the run to go on with")
            return None
        return RunFolder(Path(team.share_text(str(Path(self.out).expanduser().absolute()))))

    def settings(self, flow: Flow, first_start: float | None) -> tuple[Config, float | None]:
        """The config, and the time to resume at if one was named. `first_start` is that of a run to resume."""
        if self.time is not None and not (isinstance(self.time, Real) and math.isfinite(self.time)):
            raise InputError(f"the solver's time must be a finite number, not {self.time!r}")
        if isinstance(self.config, Mapping) and "flow" in self.config:
            raise InputError("a Stepper's config is a mapping without `flow`; the solver is the flow")
        open_ended = self._is_open_ended()
        stated = self._load(flow, ["time.end=1e299"] * open_ended).time
        if stated.scheme == "rk4":
            raise InputError("rk4 needs the flow between steps, which a live solver lacks; use ab3 or etd3")
        now = stated.start if self.time is None else float(self.time)
        if first_start is None and stated.start not in (None, now):
            raise InputError(
                f"time.start = {stated.start:.10g}, but the solver is at t = {now:.10g}. Leave it out; to release "
                "a group later, give its release.start"
            )
        start = (now or 0.0) if first_start is None else first_start
        overrides = [f"time.start={start!r}", *[f"time.end={start + OPEN_ENDED * stated.dt!r}"] * open_ended]
        # A config that still has the first run's start says nothing of where to resume.
        named = None if self.time is None and now == first_start else now
        return self._load(flow, overrides), named

    def _load(self, flow: Flow, overrides: list[str]) -> Config:
        return load_settings(Config, self.config, overrides, conflicts, supplied={"flow": flow})

    def _is_open_ended(self) -> bool:
        if not isinstance(self.config, Mapping | str | PathLike):
            return False  # the loader will say what a config must be
        time = Document(self.config, ("particles", "time")).data.get("time")
        return isinstance(time, dict) and time.get("end") is None
