import sys

from particles.cli.options import BackendName, ConfigFile, Overrides


def command(config: ConfigFile, overrides: Overrides = None, backend: BackendName = "auto") -> None:
    """Validate a config and print its plan, without running it."""
    from particles.parallel.joining import launched_team
    from particles.schema import load_config
    from particles.tracking.plan import Plan

    team = launched_team()
    with team.guard():
        plan = Plan(load_config(config, overrides or ()), team, backend, None)
        for source in plan.tracker.sources:
            source.require_some_inside()
        warnings = [source.warning() for source in plan.tracker.sources]
        plan.close()
    if team.rank == 0:
        print(plan.describe())
        for warning in filter(None, warnings):
            print(f"warning: {warning}", file=sys.stderr)
