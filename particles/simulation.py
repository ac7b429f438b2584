"""A whole run, from a config to its folder."""

import itertools
import json
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from particles.output.costs import cost_table
from particles.output.folder import RunFolder
from particles.output.outcomes import undecided_warnings
from particles.output.progress import progress
from particles.output.recorder import Recorder
from particles.output.results import Run, open_run
from particles.parallel.joining import launched_team, team_of
from particles.parallel.team import Team
from particles.schema import load_config
from particles.statistics.gathering import gather_statistics
from particles.tracking.plan import Plan
from particles.tracking.sprint import Sprinter
from solvers.errors import InputError

ConfigSource = str | PathLike[str] | Mapping[str, Any]
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


def run(
    config: ConfigSource,
    *,
    out: str | PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    backend: str = "auto",
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: Any = None,
    verbose: bool = False,
) -> Run:
    """Runs a config, given as a path or a mapping, and opens the result. The options are the command's.

    `out` is by default runs/<the config's name>, or for a mapping the first unused runs/run-<number>.
    Under mpirun this is collective, on `comm` or else on all ranks.
    """
    team = launched_team() if comm is None else team_of(comm)
    talking = verbose and team.rank == 0
    with ExitStack() as stack, team.guard(), _enough_memory():
        signalled = stack.enter_context(_noting_stop_signals())
        if resume and overwrite:
            raise InputError("--resume continues a run and --overwrite replaces it; give only one")
        if out == "":
            raise InputError("the folder for the results is an empty name")
        settings = load_config(config, overrides)
        folder = RunFolder(Path(team.share_text(str(Path(out or _default_folder(config)).expanduser()))))
        if not (resume or overwrite) and team.rank == 0:
            folder.require_vacant()
        plan = Plan(settings, team, backend, threads)
        stack.callback(plan.close)
        gather_statistics(plan.tracker, plan.schedule)
        if team.rank == 0:
            stack.enter_context(folder.locked())
            if not (resume or overwrite):
                folder.require_vacant()  # another run may have come and gone during the set-up
        if overwrite and team.total(team.rank == 0 and bool(folder.files())):
            plan.verify_files()  # so that a damaged snapshot cannot cost the earlier result
        if talking:
            print(plan.describe(), flush=True)
        plan.require_disk(folder.path, _reached(folder, team) if resume else None)
        if team.rank == 0:
            _warn(plan.warnings, verbose)
        _simulate(plan, Recorder(folder, plan.tracker, plan.schedule), resume, signalled, talking)
    result = open_run(folder.path)
    if team.rank == 0:
        _warn(result.ledger.warnings(), verbose)
    if talking:
        _conclude(folder, result)
    return result


def _simulate(
    plan: Plan, recorder: Recorder, resume: bool, signalled: threading.Event, talking: bool
) -> None:
    tracker, schedule = plan.tracker, plan.schedule
    recorder.begin(resume)
    if schedule.reached(schedule.end, recorder.position.time):
        recorder.save("complete")
    steps = schedule.steps(recorder.position.time, recorder.position.anchor)
    tracker.stop_requested = signalled.is_set()
    with progress(talking) as report, recorder.noting_failure():
        for step, count in Sprinter(tracker, recorder.checkpoint_due).advance(steps):
            recorder.after(step, count)
            report(
                (step.end - schedule.start) / (schedule.end - schedule.start),
                step.end,
                tracker.ledger.in_flight,
            )
            if tracker.stopping:
                break
            tracker.stop_requested = signalled.is_set()


def _reached(folder: RunFolder, team: Team) -> float | None:
    """The time of the folder's summary, if it has one. Collective."""
    time = None
    with suppress(InputError):  # a checkpoint resumes without it
        time = folder.read_summary()["time"] if team.rank == 0 else None
    return json.loads(team.share_text(json.dumps(time)))


def _warn(messages: Iterable[str], verbose: bool) -> None:
    for message in messages:
        if verbose:
            print(f"warning: {message}", file=sys.stderr)
        else:
            warnings.warn(message, stacklevel=3)


def _conclude(folder: RunFolder, result: Run) -> None:
    summary = folder.read_summary()
    if result.complete:
        _warn(undecided_warnings(folder, summary), verbose=True)
    print(f"\n{cost_table(summary)}\n\nLedger: {result.ledger}")
    if not result.complete:
        print(f"Stopped by a signal at t = {summary['time']:g}, with a checkpoint. Continue with --resume.")
    print(f"Results are in {folder.path}", flush=True)


def _default_folder(config: ConfigSource) -> Path:
    if not isinstance(config, Mapping):
        return Path("runs", Path(config).stem)
    return next(path for number in itertools.count(1) if not (path := Path("runs", f"run-{number}")).exists())


@contextmanager
def _noting_stop_signals() -> Iterator[threading.Event]:
    signalled = threading.Event()
    main = threading.current_thread() is threading.main_thread()  # the only one that may set handlers
    before = {number: signal.signal(number, lambda *_: signalled.set()) for number in STOP_SIGNALS if main}
    try:
        yield signalled
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:  # CuPy's too; both kinds name the size that they needed
        raise InputError(f"the run does not fit in memory: {error}") from None
