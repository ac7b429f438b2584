"""One run on one core, in a process of its own, by whichever `particles` is in the working folder.

It is given a config, a folder for the run and a backend, and prints what the run cost as JSON. It uses
nothing that the first release lacks.
"""

import json
import os
import sys
from pathlib import Path


def main(config: str, out: str, backend: str) -> None:
    sys.path[0] = str(Path.cwd())
    if hasattr(os, "sched_setaffinity"):  # or reading ahead would be free
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import particles

    assert Path(particles.__file__).resolve().parent.parent == Path.cwd(), "other sources were imported"
    result = particles.run(config, out=out, overwrite=True, backend=backend, threads=1)
    status = Path("/proc/self/status")
    peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else None
    ends = result.frame(-1).x
    costs = {
        "timings": result.timings,
        "particle_steps": result._summary["particle_steps"],
        "peak": peak,
        "failures": result.ledger.lost + result.ledger.cut_short,
        "ends": ends[:: 1 + len(ends) // 1000].tolist(),
    }
    print(json.dumps(costs))


if __name__ == "__main__":
    main(*sys.argv[1:])
