"""Which checkpoint a run goes on from, and what it must find in its folder."""

from collections.abc import Mapping
from pathlib import Path

from particles.output.folder import RunFolder
from particles.parallel.team import Team
from particles.tracking.schedule import Schedule
from solvers.errors import InputError
from solvers.files.atomic import alias

# A solver's restart file may round its time: to single precision, or to a few digits of a step.
TIME_ROUNDING, STEP_ROUNDING = 2e-7, 1e-3
TIMES_LISTED = 12


def live_checkpoint(folder: RunFolder, team: Team, time: float | None, schedule: Schedule) -> Path:
    """The one at this time, or else the latest. Collective."""
    return Path(team.share_text(str(_choose(folder, time, schedule)) if team.rank == 0 else ""))


def go_back_to(folder: RunFolder, path: Path, sign: int) -> None:
    """Makes a kept checkpoint the latest. Later ones count on frames and fates that will be written anew."""
    alias(path, folder.checkpoint)
    kept = list(folder.kept_checkpoints().values())[::sign]
    while kept[-1] != path:
        kept.pop().unlink()


def require_within(schedule: Schedule, time: float) -> None:
    if not (schedule.reached(schedule.start, time) and schedule.reached(time, schedule.end)):
        raise InputError(f"cannot resume: time.end = {schedule.end:g}, but the run has reached {time:g}")


def require_files(folder: RunFolder, counts: Mapping[str, int]) -> None:
    for kind, count in counts.items():
        for number in range(count):
            if not folder.numbered(kind, number).exists():
                raise InputError(f"cannot resume: {folder.numbered(kind, number)} is missing")


def _choose(folder: RunFolder, time: float | None, schedule: Schedule) -> Path:
    kept = folder.kept_checkpoints()
    if not kept:
        raise InputError(f"cannot resume: {folder.path} has no checkpoint of a live solver's particles")
    if time is None:
        return kept[max(kept) if schedule.sign > 0 else min(kept)]
    distance = {each: abs(each - time) for each in kept}
    nearest = sorted(kept, key=distance.__getitem__)[:TIMES_LISTED]
    if not distance[nearest[0]] <= max(TIME_ROUNDING * abs(time), STEP_ROUNDING * schedule.dt):
        listed = ", ".join(f"{each:.10g}" for each in sorted(nearest))
        raise InputError(
            f"cannot resume at t = {time:.10g}: the nearest checkpoints in {folder.path} are at t = {listed}. "
            "Restart the solver from one of those times"
        )
    return kept[nearest[0]]
