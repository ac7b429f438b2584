"""What the ranks say to each other in a step. These are counts, so the ranks may outnumber the cores."""

from particles.bench import cases
from particles.bench.ranks import on_ranks, require_same
from particles.bench.timing import Bench, Row


def measure(bench: Bench) -> list[Row]:
    config = cases.channel_case({"kind": "random", "count": bench.size(50_000, 100)}, bench.size(12, 2))
    config["time"]["end"] = bench.size(300, 3) * config["time"]["dt"]
    settings = [(2, 0.1)] if bench.quick else [(2, 0.1), (4, 0.1), (8, 0.1), (16, 0.1), (16, 0.01)]
    measured = [
        on_ranks(ranks, config | {"migration": {"threshold": threshold}}, bench.backend.name)
        for ranks, threshold in settings
    ]
    require_same(measured)
    return [
        {
            "ranks": ranks,
            "threshold": float(threshold),
            "migrations": costs.migrations,
            "bytes a rank a step": costs.bytes,
            "messages a rank a step": costs.messages,
            "messages a neighbour a step": costs.to_one_neighbour,
            "collectives a rank a step": costs.collectives,
            "bytes a particle-step": ranks * costs.bytes / costs.particles,
        }
        for (ranks, threshold), costs in zip(settings, measured, strict=True)
    ]
