"""What a run was made from, as plain data, and the refusal to resume it from anything else."""

import json
import zlib
from typing import Any

import numpy as np

from particles.tracking.tracker import Tracker
from solvers.errors import InputError
from solvers.fingerprint import alike, fingerprint
from solvers.flows.stored import StoredFlow

FREE_TO_CHANGE = ("time.end", "output", "migration", "parallel")


def describe_physics(tracker: Tracker, start: float) -> dict[str, Any]:
    """The config, and marks of the files that it only names."""
    engine, physics = tracker.engine, tracker.config.resolved()
    for group, source in zip(physics["particles"], tracker.sources, strict=True):
        if source.seeder.digest:
            group["seed"]["path's content"] = source.seeder.digest
    lower, upper = (corner.tolist() for corner in engine.bounds)
    physics["the mesh"] = {"elements": engine.element_count, "lower": lower, "upper": upper}
    physics["time"]["start"] = start
    return json.loads(json.dumps(physics))


def require_same_physics(before: Any, now: Any, key: str = "") -> None:
    """Compares two resolved configs, as plain data, and names the first key that changes the particles."""
    if key in FREE_TO_CHANGE:
        return
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            require_same_physics(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        raise InputError(
            f"cannot resume: {key} was {json.dumps(before)[:200]}, but is now {json.dumps(now)[:200]}. "
            f"Only these may change: {', '.join(FREE_TO_CHANGE)}"
        )


def describe_flow(tracker: Tracker) -> dict[str, Any] | None:
    """Marks of a stored flow's mesh, its tags, and the snapshot that the run has reached. Collective."""
    flow = tracker.fluid.flow
    if not isinstance(flow, StoredFlow):
        return None
    snapshot = flow.latest()
    return {
        "time": float(flow.source.times[snapshot]),
        "snapshots": _fixed_count(flow),
        "fingerprints": _fingerprints(tracker, flow, snapshot),
    }


def require_same_flow(before: dict[str, Any] | None, tracker: Tracker) -> None:
    """A series may have gained snapshots, as when its solver is still running. Collective."""
    flow = tracker.fluid.flow
    if before is None or not isinstance(flow, StoredFlow):
        return
    time, times = before["time"], np.array(flow.source.times)
    snapshot = int(abs(times - time).argmin())
    if abs(times[snapshot] - time) > flow.slack:
        problem = f"flow.files no longer has the snapshot of t = {time:.10g}"
    elif before["snapshots"] not in (None, _fixed_count(flow)):
        problem = (
            f"flow.files has {len(times)} snapshots, but this frozen or looped flow had {before['snapshots']}"
        )
    else:
        now = _fingerprints(tracker, flow, snapshot)
        problems = {
            "nodes": "the mesh in the flow's files has changed",
            "tags": "the boundary tags in the files have changed",
            "velocity": f"the velocity of t = {time:.10g} in flow.files has changed",
        }
        problem = next(
            (text for k, text in problems.items() if not alike(before["fingerprints"][k], now[k])), ""
        )
    if problem:
        raise InputError(f"cannot resume: {problem}. Restore the files, or start again with another --out")


def _fixed_count(flow: StoredFlow) -> int | None:
    return len(flow.source.times) if flow.span is None else None


def _fingerprints(tracker: Tracker, flow: StoredFlow, snapshot: int) -> dict[str, list[float]]:
    mesh, ids = flow.mesh, tracker.engine.ids
    codes = np.array([zlib.crc32(name.encode(errors="replace")) for name in mesh.tags.names], float)
    shares = {
        "nodes": fingerprint(ids, mesh.nodes),
        "tags": fingerprint(ids, codes[mesh.tags.index]),
        "velocity": flow.fingerprint(snapshot),
    }
    return dict(zip(shares, tracker.team.reduce(np.array(list(shares.values()))).tolist(), strict=True))
