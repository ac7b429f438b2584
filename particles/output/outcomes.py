"""What has become of each group's particles."""

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from particles.output.folder import RunFolder
from particles.output.frames import read_frame
from particles.output.records import FATES
from particles.output.results import fate_chunks
from solvers.arrays import Floats, Ints

STATES = ("in_flight", *FATES)  # so a fate's code is its place here
UNDECIDED = 0.03  # the share of a group in flight above which its efficiency is not yet an answer
NAMED = 4  # groups in the warning
ROWS = 1 << 17  # read at a time


@dataclass(frozen=True)
class Outcomes:
    time: float
    groups: list[str]
    counts: Ints  # [group][state]

    @classmethod
    def of(cls, folder: RunFolder, summary: dict[str, Any]) -> "Outcomes":
        """As far as the run has got, or to its last frame if its summary does not count the groups."""
        counts = np.zeros((len(summary["groups"]), len(STATES)), np.int64)
        time, start = summary["time"], summary["times"][0]
        if "in_flight_by_group" in summary:
            counts[:, 0] = summary["in_flight_by_group"]
        else:
            time, last = summary["times"][-1], folder.numbered("frames", len(summary["times"]) - 1)
            for first in count(0, ROWS):
                groups = read_frame(last, slice(first, first + ROWS))["group"]
                counts[:, 0] += np.bincount(groups, minlength=len(counts))
                if len(groups) < ROWS:
                    break
        for chunk in fate_chunks(folder, summary["fate_files"], ROWS):
            ended = (abs(chunk["time"] - start) <= abs(time - start)) | (time == summary["time"])
            np.add.at(counts, (chunk["group"][ended], chunk["fate"][ended]), 1)
        return cls(time, summary["groups"], counts)

    @property
    def released(self) -> Ints:
        return self.counts.sum(axis=1)

    def count(self, state: str) -> Ints:
        return self.counts[:, STATES.index(state)]

    def share(self, state: str) -> Floats:
        """Of each group's released particles; NaN if it has none."""
        return self.count(state) / np.where(self.released, self.released, np.nan)

    def warnings(self) -> list[str]:
        """For a run with sticking walls."""
        share = np.nan_to_num(self.share("in_flight"))
        worst = [group for group in np.argsort(-share, kind="stable") if share[group] > UNDECIDED]
        if not worst:
            return []
        listed = ", ".join(f"{share[group]:.0%} of {self.groups[group]!r}" for group in worst[:NAMED])
        if len(worst) > NAMED:
            listed += f", and over {UNDECIDED:.0%} of {len(worst) - NAMED} more"
        return [
            f"particles are undecided, still in flight at t = {self.time:g}: {listed}. Each efficiency may "
            "yet rise by that much. Resume with a later time.end; if they creep along a wall, give them a "
            "radius with contact"
        ]


def can_stick(summary: dict[str, Any]) -> bool:
    boundaries = summary["physics"]["boundaries"]
    actions = {boundaries["default"], *(rule["action"] for rule in boundaries["rules"])}
    return "stick" in actions or summary["ledger"]["stuck"] > 0


def undecided_warnings(folder: RunFolder, summary: dict[str, Any]) -> list[str]:
    """Reads the run's fates only if there may be something to say."""
    if not (can_stick(summary) and summary["ledger"]["in_flight"]):
        return []
    return Outcomes.of(folder, summary).warnings()
