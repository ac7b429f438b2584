import json
from pathlib import Path
from typing import Annotated

import typer

from particles.cli.options import BackendName, Overwrite
from solvers.errors import InputError
from solvers.text import suggestion

USUAL = ("engine", "step", "series", "wall", "output", "fixed", "physics", "limits", "points", "scaling")
PARTS = (*USUAL, "balance", "traffic", "table1")


def command(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}. Default: those up to {USUAL[-1]}.")
    ] = None,
    gslib: Annotated[
        Path | None, typer.Option(metavar="LIBRARY", help="A serial libgs.so to compare with.")
    ] = None,
    release: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="An earlier release's sources, to time beside these."),
    ] = None,
    case: Annotated[
        list[Path] | None, typer.Option(help="A config of your own, for engine, step and wall.")
    ] = None,
    out: Annotated[Path, typer.Option(help="A folder for the JSON and plots.")] = Path("runs/bench"),
    most_points: Annotated[float, typer.Option(min=1e3, max=1e12, help="Where the points sweep ends.")] = 1e7,
    solver_seconds_per_step: Annotated[
        float | None, typer.Option(min=1e-12, help="Your flow solver's cost, to normalise table1 by.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Tiny cases: a test, not a measurement.")] = False,
    backend: BackendName = "cpu",
    overwrite: Overwrite = False,
) -> None:
    """Time the engine and the particle step, and check their answers."""
    from particles.backend import select_backend
    from particles.backend.compiler import processor
    from particles.bench import (
        balance,
        engine,
        limits,
        physics,
        scaling,
        step,
        summary,
        table1,
        traffic,
        work,
    )
    from particles.bench.gslib import Gslib
    from particles.bench.rivals import require_release
    from particles.bench.timing import Bench
    from particles.output.summary import versions
    from particles.parallel.team import Team
    from particles.schema import load_config
    from particles.transfer.files import claim
    from solvers.files.atomic import replacing

    parts = list(dict.fromkeys(parts or USUAL))
    if unknown := [part for part in parts if part not in PARTS]:
        raise InputError(f"there is no benchmark {unknown[0]!r}; {suggestion(unknown[0], PARTS)}")
    device, _ = select_backend(backend, 1, Team())
    cases = {path.stem: load_config(path) for path in case or ()}
    bench = Bench(
        device,
        Gslib(gslib) if gslib else None,
        quick,
        10**4 if quick else int(most_points),
        cases,
        tuple(case or ()),
        require_release(release) if release else None,
    )
    claim([out / f"{part}.{kind}" for part in parts for kind in ("json", "png")], (), overwrite)
    measures = {
        "engine": engine.measure,
        "step": step.measure,
        "series": work.series,
        "wall": work.wall,
        "output": work.output,
        "fixed": work.fixed,
        "physics": physics.measure,
        "limits": limits.measure,
        "points": engine.sweep,
        "scaling": scaling.measure,
        "balance": balance.measure,
        "traffic": traffic.measure,
        "table1": lambda bench: table1.measure(bench, out, solver_seconds_per_step),
    }
    about = {"processor": processor().partition("\n")[0], "backend": device.description, "quick": quick}
    for part in parts:
        print(f"## {part}\n", flush=True)
        rows = measures[part](bench)
        print(summary.table(rows), end="\n\n", flush=True)
        results = {"format": "sem-particles bench", "format_version": 1, **about, "versions": versions()}
        with replacing(out / f"{part}.json") as temporary:
            temporary.write_text(json.dumps(results | {"rows": rows}, indent=1))
        summary.plot(part, rows, out / f"{part}.png")
    print(f"The JSON and plots are in {out}")
