"""What a run was made from, as plain data, and the refusal to resume it from anything else."""

import json
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from particles.config.base import Settings
from particles.findpts.engine import Engine
from particles.schema import Config
from particles.tracking.tracker import Tracker
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.flows.stored import StoredFlow
from solvers.mesh.fingerprint import alike, fingerprint

FREE_TO_CHANGE = ("time.end", "output", "migration", "parallel")
JUDGED_BY_EFFECT = ("flow.axisymmetric",)  # its default depends on the mesh; "the mesh" has the outcome
GATHERED_FROM_RELEASE = ("displacement", "ftle")  # of output.fields


class Inputs:
    """Methods are collective. In a `live` run the solver chooses the steps, so `time.dt` is free too."""

    def __init__(self, tracker: Tracker, start: float, live: bool) -> None:
        self._config, self._engine, flow = tracker.config, tracker.engine, tracker.fluid.flow
        self._free = FREE_TO_CHANGE + ("time.dt",) * live
        self._marks = FlowMarks(flow, tracker.engine) if isinstance(flow, StoredFlow) else None
        self.physics = _describe_physics(tracker, start)

    def describe(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {"physics": self.physics, "flow": self._marks and self._marks.describe(), **self._nodes}

    def require_same(self, before: dict[str, Any]) -> None:
        """`before` is what `describe` gave."""
        self.require_same_physics(before["physics"])
        for name in GATHERED_FROM_RELEASE:
            if name in self._config.output.fields and name not in before["physics"]["output"]["fields"]:
                raise InputError(f"output.fields cannot gain {name} on --resume: the run has not kept it")
        if self._marks and before["flow"]:
            self._marks.require_same(before["flow"])
        if self._nodes["nodes"] and before.get("nodes") and not _same_nodes(before, self._nodes):
            raise InputError(
                "cannot resume: the mesh has changed, or its elements are numbered differently. To share them "
                "among ranks in another way, give their global numbers as Mesh(nodes, ids=...)"
            )

    def require_same_physics(self, before: dict[str, Any]) -> None:
        """Not collective."""
        mesh = _unrounded(before["the mesh"], self.physics["the mesh"])
        require_same_physics(before | {"the mesh": mesh}, self.physics, self._config, self._free)

    @cached_property
    def _nodes(self) -> dict[str, list[float] | None]:
        """Fingerprints of a mesh that neither the config nor a file describes.

        The second is of its nodes in single precision, as a solver may take them back from a restart file.
        """
        if isinstance(self._config.flow, Settings):
            return {"nodes": None}
        engine, nodes = self._engine, self._engine.mesh.nodes
        shares = [fingerprint(engine.ids, values) for values in (nodes, nodes.astype(np.float32))]
        return dict(
            zip(("nodes", "single_nodes"), engine.team.reduce(np.array(shares)).tolist(), strict=True)
        )


def require_same_physics(
    before: dict[str, Any], now: dict[str, Any], config: Config, free: tuple[str, ...] = FREE_TO_CHANGE
) -> None:
    """Names the first key that changes the particles. `now` describes `config`."""
    for key, old, new in _differences(_with_defaults(before, config), now, "", free + JUDGED_BY_EFFECT):
        raise InputError(
            f"cannot resume: {key} was {json.dumps(old)[:200]}, but is now {json.dumps(new)[:200]}. "
            f"Only these may change: {', '.join(free)}"
        )


def _same_nodes(before: dict[str, Any], now: dict[str, Any]) -> bool:
    """Or one mesh is the other, rounded."""
    pairs = (("nodes", "nodes"), ("single_nodes", "nodes"), ("nodes", "single_nodes"))
    return any(alike(before[old], now[new]) for old, new in pairs if old in before)


def _unrounded(before: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """`before`, with the bounds of `now` if they agree to single precision; the fingerprints are the fine test."""
    old, new = (np.array([mesh["lower"], mesh["upper"]]) for mesh in (before, now))
    same = old.shape == new.shape and abs(old - new).max() <= np.finfo(np.float32).eps * abs(old).max()
    return before | {"lower": now["lower"], "upper": now["upper"]} if same else before


def _describe_physics(tracker: Tracker, start: float) -> dict[str, Any]:
    """The config, and marks of the files that it only names."""
    engine, physics = tracker.engine, tracker.config.resolved()
    for group, source in zip(physics["particles"], tracker.sources, strict=True):
        if source.seeder.digest:
            group["seed"]["path's content"] = source.seeder.digest
    lower, upper = (corner.tolist() for corner in engine.bounds)
    physics["the mesh"] = {"elements": engine.element_count, "lower": lower, "upper": upper}
    if getattr(engine, "axisymmetric", False):
        physics["the mesh"]["axisymmetric"] = True
    physics["time"]["start"] = start
    return json.loads(json.dumps(physics))


def _with_defaults(stored: Any, settings: Any) -> Any:
    """A setting that did not exist when a run was stored had, in effect, its default."""
    if isinstance(stored, list) and isinstance(settings, list | tuple) and len(stored) == len(settings):
        return list(map(_with_defaults, stored, settings))
    if not (isinstance(stored, dict) and isinstance(settings, Settings | dict)):
        return stored
    members = dict(settings)
    filled = {name: _with_defaults(value, members.get(name)) for name, value in stored.items()}
    for name, field in type(settings).model_fields.items() if isinstance(settings, Settings) else ():
        if name not in stored and not field.is_required():
            filled[name] = json.loads(json.dumps(field.get_default(call_default_factory=True), default=dict))
    return filled


def _differences(before: Any, now: Any, key: str, ignored: tuple[str, ...]) -> Iterator[tuple[str, Any, Any]]:
    if key in ignored:
        return
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _differences(before.get(name), now.get(name), f"{key}.{name}".lstrip("."), ignored)
    elif before != now:
        yield key, before, now


class FlowMarks:
    """Of a stored flow's mesh, its tags, and the snapshot that the run has reached. Methods are collective."""

    def __init__(self, flow: StoredFlow, engine: Engine) -> None:
        self._flow, self._engine = flow, engine
        self._fixed_count = len(flow.source.times) if flow.span is None else None

    def describe(self) -> dict[str, Any]:
        snapshot = self._flow.latest()
        return {
            "time": float(self._flow.source.times[snapshot]),
            "snapshots": self._fixed_count,
            "fingerprints": self._fingerprints(snapshot),
        }

    def require_same(self, before: dict[str, Any]) -> None:
        """A series may have gained snapshots, as when its solver is still running."""
        time, times = before["time"], np.array(self._flow.source.times)
        snapshot = int(abs(times - time).argmin())
        if abs(times[snapshot] - time) > self._flow.slack:
            raise _changed(f"flow.files no longer has the snapshot of t = {time:.10g}")
        if (count := before["snapshots"]) not in (None, self._fixed_count):
            raise _changed(
                f"flow.files has {len(times)} snapshots, but this frozen or looped flow had {count}"
            )
        now = self._fingerprints(snapshot)
        for name, problem in (
            ("nodes", "the mesh in the flow's files has changed"),
            ("tags", "the boundary tags in the files have changed"),
            ("velocity", f"the velocity of t = {time:.10g} in flow.files has changed"),
        ):
            if not alike(before["fingerprints"][name], now[name]):
                raise _changed(problem)

    @cached_property
    def _mesh_shares(self) -> dict[str, Floats]:
        mesh, ids = self._flow.mesh, self._engine.ids
        codes = np.array([zlib.crc32(name.encode(errors="replace")) for name in mesh.tags.names], float)
        return {"nodes": fingerprint(ids, mesh.nodes), "tags": fingerprint(ids, codes[mesh.tags.index])}

    def _fingerprints(self, snapshot: int) -> dict[str, list[float]]:
        shares = self._mesh_shares | {"velocity": self._flow.fingerprint(snapshot)}
        totals = self._engine.team.reduce(np.array(list(shares.values())))
        return dict(zip(shares, totals.tolist(), strict=True))


def _changed(problem: str) -> InputError:
    return InputError(f"cannot resume: {problem}. Restore the files, or start again with another --out")
