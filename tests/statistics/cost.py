"""What one profile adds to a step of the channel: `python -m tests.statistics.cost`."""

import time

import numpy as np

from particles.parallel.team import Team
from particles.schema import load_config
from particles.statistics.gathering import gather_statistics
from particles.tracking.plan import Plan

PARTICLES, STEPS = 100_000, 120


def step_seconds(of: str) -> tuple[float, float]:
    """The median CPU time of a particle-step without a profile, and with it, from steps that take turns."""
    bins = {"of": of, "lower": -1, "upper": 4, "count": 50}
    config = {
        "flow": {"kind": "channel", "fluctuation": 0},
        "particles": [{"tau": 1, "seed": {"kind": "random", "count": PARTICLES}}],
        "time": {"end": STEPS * 6e-3, "dt": 6e-3},
        "statistics": [{"name": "profile", "bins": bins, "means": {"u": "vx", "uu": "vx^2"}}],
    }
    plan = Plan(load_config(config), Team(), "cpu", 1)
    tracker, seconds = plan.tracker, []
    gather_statistics(tracker, plan.schedule)
    observers = tracker.observers
    tracker.release(0.0)
    for number, step in enumerate(plan.schedule.steps(0.0, 0.0)):
        tracker.observers = observers if number % 2 else []
        began = time.thread_time()
        tracker.advance(step)
        seconds.append((time.thread_time() - began) / PARTICLES)
    return float(np.median(seconds[::2])), float(np.median(seconds[1::2]))


if __name__ == "__main__":
    for formula in ("y", "hypot(y, z)"):
        plain, gathering = step_seconds(formula)
        print(
            f"bins of {formula}: {1e9 * plain:.0f} ns a particle-step, and {gathering / plain - 1:.1%} more"
        )
