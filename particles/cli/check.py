import sys
from pathlib import Path

from particles.cli.options import BackendName, ConfigFile, Overrides


def command(config: ConfigFile, overrides: Overrides = None, backend: BackendName = "auto") -> None:
    """Validate a config and print its plan, without running it."""
    from particles.parallel.joining import launched_team
    from particles.schema import load_config
    from particles.statistics.gathering import gather_statistics
    from particles.tracking.plan import Plan

    team = launched_team()
    with team.guard():
        plan = Plan(load_config(config, overrides or ()), team, backend, None)
        gather_statistics(plan.tracker, plan.schedule)
        for source in plan.tracker.sources:
            source.require_some_inside()
        warnings = [source.warning() for source in plan.tracker.sources]
        plan.close()
        if team.rank == 0:
            print(plan.describe(), flush=True)
        plan.require_disk(Path("runs", config.stem))  # last, since a run may be given another disk
    for warning in filter(None, [*plan.warnings, *warnings]) if team.rank == 0 else ():
        print(f"warning: {warning}", file=sys.stderr)
