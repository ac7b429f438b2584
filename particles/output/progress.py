"""Tells the user how a run is going: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, float, int], None]  # the share done, the simulated time, particles in flight

BAR_INTERVAL = 0.1  # seconds
LINE_INTERVAL = 30.0


@contextmanager
def progress(shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda *_: None
    elif sys.stdout.isatty():
        with _bar() as report:
            yield report
    else:
        yield _lines()


def _status(now: float, particles: int) -> str:
    return f"t = {now:.6g}, {particles:,} in flight"


def _lines() -> Report:
    tenths, last = 0, time.monotonic()

    def report(done: float, now: float, particles: int) -> None:
        nonlocal tenths, last
        if int(10 * done + 1e-9) > tenths or time.monotonic() - last > LINE_INTERVAL:
            tenths, last = int(10 * done + 1e-9), time.monotonic()
            print(f"{done:4.0%}  {_status(now, particles)}", flush=True)

    return report


@contextmanager
def _bar() -> Iterator[Report]:
    from rich.progress import Progress

    with Progress(auto_refresh=False) as bar:
        task, last = bar.add_task("", total=1), 0.0

        def report(done: float, now: float, particles: int) -> None:
            nonlocal last
            if done > 1 - 1e-9 or time.monotonic() - last > BAR_INTERVAL:
                last = time.monotonic()
                bar.update(task, completed=round(done, 9), description=_status(now, particles), refresh=True)

        yield report
