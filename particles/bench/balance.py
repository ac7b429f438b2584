"""What balancing gains for a puff, and what it costs an even cloud. The speeds need two idle cores."""

from functools import partial
from typing import Any

from particles.bench import cases
from particles.bench.ranks import Costs, on_ranks, require_same
from particles.bench.timing import Bench, Row

ACROSS = 6  # elements
DRIFT = 0.025  # of an element a step, so that the puff goes once across the mesh
STEPS = round(ACROSS / DRIFT)


def measure(bench: Bench) -> list[Row]:
    count = bench.size(200_000, 2000)
    puff = {"kind": "ball", "center": [1.5 / ACROSS] * 3, "radius": 0.3 / ACROSS, "count": count}
    clouds = {
        "a puff in one element": _case(bench, puff, 0.001),
        "a puff that drifts across the mesh": _case(bench, puff, 1),
        "an even cloud": _case(bench, {"kind": "random", "count": count}, 0.4),
    }
    return [{"cloud": name, **_compare(bench, config)} for name, config in clouds.items()]


def _case(bench: Bench, seed: dict[str, Any], speed: float) -> dict[str, Any]:
    """The flow is unsteady, so that lent elements must be sent in every step."""
    velocity = [f"{speed} * ({part})" for part in ("1 + 0.1*sin(2*pi*z)", "0.2*sin(2*pi*x + t)", "0.5")]
    return {
        "flow": {"kind": "expression", "velocity": velocity},
        "mesh": cases.cube(7, False, 8 * ACROSS),
        "boundaries": {"periodic": ["x", "z"], "default": "reflect"},
        "particles": [{"tau": 0.1, "seed": seed}],
        "time": {"end": bench.size(STEPS, 3) / STEPS, "dt": 1 / STEPS},
    }


def _compare(bench: Bench, config: dict[str, Any]) -> Row:
    runs: list[Costs] = []

    def run(ranks: int, balance: bool) -> Costs:
        runs.append(on_ranks(ranks, config | {"migration": {"balance": balance}}, bench.backend.name))
        return runs[-1]

    def seconds(ranks: int, balance: bool) -> float:
        return run(ranks, balance).seconds

    row: Row = {"imbalance on 4 ranks": run(4, True).imbalance, "unbalanced": run(4, False).imbalance}
    one, two, plain = bench.alternate(*(partial(seconds, *how) for how in ((1, True), (2, True), (2, False))))
    require_same(runs)
    return row | {"speed of 2 ranks over 1": one / two, "speed unbalanced": one / plain}
