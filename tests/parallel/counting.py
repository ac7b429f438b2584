"""Takes a config's steps on the stand-in for CuPy, and prints what each cost every rank; test_waits.py starts it.

Messages and collectives are counted where they are handed to MPI, not by the program's own counters.
"""

import json
import sys
from collections import Counter

from particles.parallel.joining import launched_team
from particles.schema import load_config
from particles.tracking.plan import Plan
from tests.gpu.stand_in import DEVICE, MODULES

SENDS, NEITHER = ("Isend", "Issend"), ("Irecv", "Improbe")


class Counting:
    def __init__(self, comm):
        self._comm, self.messages, self.collectives = comm, Counter(), 0

    def __getattr__(self, name):
        def counted(*arguments):
            if name in SENDS:
                self.messages[arguments[1]] += 1
            elif name not in NEITHER:
                self.collectives += 1
            return getattr(self._comm, name)(*arguments)

        return counted


def costs(team, config):
    plan = Plan(load_config(config), team, "gpu", None)
    tracker, comm = plan.tracker, team._data
    tracker.release(0)
    for step in plan.schedule.steps(0, 0):
        team._data = counting = Counting(comm)
        before, sorts, DEVICE.waits = team.traffic.collectives, DEVICE.launches["sort_keys"], 0
        tracker.advance(step)
        team._data = comm
        assert team.traffic.collectives - before == counting.collectives
        yield {
            "waits": DEVICE.waits,
            "collectives": counting.collectives,
            "messages": max(counting.messages.values(), default=0),
            "sorted": DEVICE.launches["sort_keys"] > sorts,
            "copies": DEVICE.launches["find_copies"],
        }


if __name__ == "__main__":
    sys.modules.update(MODULES)
    team = launched_team()
    everyone = team._data.gather([list(costs(team, config)) for config in json.loads(sys.argv[1])])
    if team.rank == 0:
        print(json.dumps(everyone))
