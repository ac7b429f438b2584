"""How much of the disk a run's frames will take, known before the first is written."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from particles.tracking.schedule import Schedule
from particles.tracking.tracker import Tracker
from solvers.errors import InputError

FILE_BYTES = 8192  # of an empty frame
ROW_BYTES = 85  # a particle's id, position, velocity, group, tau, diameter and cell
FIELD_BYTES = {"fluid_velocity": 24, "displacement": 24}  # any other adds one number
# Particles that can leave or stick are seldom all in every frame, so a run of them is refused only when that
# would fill the disk this many times.
BENEFIT_OF_THE_DOUBT = 10


@dataclass(frozen=True)
class Footprint:
    frames: int
    most: float  # bytes, if no particle ends
    least: float  # bytes that the run can hardly do without

    @classmethod
    def of(cls, tracker: Tracker, schedule: Schedule) -> "Footprint":
        """Collective."""
        frames, length = schedule.frame_count(), schedule.end - schedule.start
        fields = tracker.config.output.fields
        row = ROW_BYTES + sum(FIELD_BYTES.get(name, 8) for name in fields)
        times = [schedule.start + length * k / 32 for k in range(33)]
        once = steady = 0.0  # bytes
        for source in tracker.sources:
            rows = frames * sum(map(source.due, times)) / len(times)
            if source.group.release.rate is None:
                once += rows * row
            else:
                steady += rows * row
        most = frames * FILE_BYTES + once + steady
        if tracker.walls.can_end_particles():
            return cls(frames, most, frames * FILE_BYTES + once / BENEFIT_OF_THE_DOUBT)
        return cls(frames, most, most)

    def __str__(self) -> str:
        return (
            f"{self.frames:,} frames, {'about' if self.least == self.most else 'up to'} {in_units(self.most)}"
        )


def require_disk(tracker: Tracker, schedule: Schedule, folder: Path, since: float | None) -> str | None:
    """Refuses frames that cannot fit, and returns a warning if they may not. Collective.

    `since` is the time that a resumed run has reached. Without it, the folder's frames will be replaced.
    """
    needed = Footprint.of(tracker, schedule if since is None else replace(schedule, start=since))
    if tracker.team.rank > 0:
        return None
    place = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    disk = os.statvfs(place)
    replaced = list(folder.glob("frames/*")) if since is None else []
    free = disk.f_bavail * disk.f_frsize + sum(path.lstat().st_size for path in replaced)
    remedy = "Raise output.every, or write to another disk"
    if disk.f_blocks and needed.least > free:  # some file systems report no sizes at all
        raise InputError(f"the run would write {needed}, but {place} has {in_units(free)} free. {remedy}")
    if disk.f_files and needed.frames > disk.f_favail + len(replaced):
        raise InputError(
            f"the run would write {needed}, but {place} has room for {disk.f_favail:,} files. {remedy}"
        )
    if disk.f_blocks and needed.most > free:
        return f"the run will write {needed} if few particles end, and {place} has {in_units(free)} free"
    return None


def in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:.3g} {unit}" if size < 999.5 else f"{size:,.0f} {unit}"
