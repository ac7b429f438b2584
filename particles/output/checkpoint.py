"""The whole state of a run between two steps, in a form that does not depend on the ranks."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from particles.findpts.engine import Engine
from particles.output.keepers import Keeper
from particles.output.storage import CHUNK, Columns, Table, reading, write_tables
from particles.tracking.ledger import Ledger
from particles.tracking.tracker import Tracker
from solvers.errors import InputError

CROWDING = (
    1.25  # on resume, a rank is sent at most this many times its share; the rest stay where they are read
)


def write_checkpoint(
    path: Path, tracker: Tracker, state: Mapping[str, Any], keepers: Sequence[Keeper]
) -> None:
    """The tracker, `state`, which is plain data, and the keepers' arrays. Collective."""
    tracker.compact()
    cloud, download = tracker.cloud, tracker.engine.backend.download
    elements = _global_elements(tracker)
    names, whole, tables = {}, Columns(), []
    for keeper in keepers:
        arrays = keeper.state()
        names[keeper.name] = list(arrays)  # they are stored by number, since a name may be a user's text
        numbered = {f"kept/{keeper.name}/{number}": array for number, array in enumerate(arrays.values())}
        if getattr(keeper, "by_element", False):
            numbered[f"kept/{keeper.name}/element"] = tracker.engine.ids.astype(np.int64)
            tables.append(Table(len(tracker.engine.ids), [numbered]))
        else:
            whole |= numbered

    def chunks() -> Iterator[Columns]:
        carried = [name for name in cloud.layout.state() if name not in ("owner", "element")]
        for first in range(0, max(cloud.count, 1), CHUNK):
            rows = slice(first, first + CHUNK)
            columns = {name: download(cloud[name][rows]) for name in carried} | {"element": elements[rows]}
            yield {f"particles/{name}": column for name, column in columns.items()}

    def prepare(file: h5py.File, _: list[int]) -> None:
        text = json.dumps({**state, **_counts(tracker), "kept": names})
        file["state"] = np.frombuffer(text.encode(), np.uint8)
        file.update(whole)

    write_tables(tracker.team, path, "checkpoint", [Table(cloud.count, chunks()), *tables], prepare)


def read_state(path: Path) -> dict[str, Any]:
    with reading(path, "checkpoint") as file:
        try:
            return json.loads(file["state"][:].tobytes())
        except ValueError as error:
            raise InputError(f"{path} is damaged ({error})") from None


def restore(path: Path, tracker: Tracker, state: Mapping[str, Any], keepers: Sequence[Keeper]) -> None:
    """Into a tracker that has released nothing. `state` is from `read_state`. Collective."""
    _read_particles(path, tracker)
    for source, drawn in zip(tracker.sources, state["drawn"], strict=True):
        source.drawn = drawn
    tracker.integrator.past_dt = tuple(state["past_dt"])
    tracker.particle_steps, tracker.migrations = state["particle_steps"], state["migrations"]
    tracker.restore(Ledger(**state["ledger"]))
    _restore_keepers(path, tracker.engine, state, keepers)


def _counts(tracker: Tracker) -> dict[str, Any]:
    return {
        "ledger": asdict(tracker.ledger),
        "drawn": [source.drawn for source in tracker.sources],
        "past_dt": tracker.integrator.past_dt,
        "particle_steps": tracker.particle_steps,
        "migrations": tracker.migrations,
    }


def _restore_keepers(path: Path, engine: Engine, state: Mapping[str, Any], keepers: Sequence[Keeper]) -> None:
    """Collective."""
    for keeper in keepers:
        if (names := state.get("kept", {}).get(keeper.name)) is None:
            continue
        with reading(path, "checkpoint") as file:
            stored = file.get(f"kept/{keeper.name}", {})
            if "element" in stored:
                block = engine.team.block(engine.element_count)
                arrays = _located(path, stored, slice(block.start, block.stop), engine)
                route = engine.host_route(arrays.pop("owner"))
                order = np.argsort(route.send(arrays.pop("element")))
                arrays = {name: route.send(array)[order] for name, array in arrays.items()}
            else:
                arrays = {name: dataset[...] for name, dataset in stored.items()}
        keeper.restore({name: arrays[str(number)] for number, name in enumerate(names)})


def _read_particles(path: Path, tracker: Tracker) -> None:
    """Each rank reads a block, and sends each particle to its element's rank while that has room. Collective.

    The cloud fills in the columns that an older checkpoint lacks.
    """
    cloud, engine, team = tracker.cloud, tracker.engine, tracker.team
    with reading(path, "checkpoint") as file:
        stored = file["particles"]
        block = team.block(len(stored["id"]))
        cloud.reserve(len(block))
        room, wanted = CROWDING * len(stored["id"]) / team.size + CHUNK, np.zeros(team.size, np.int64)
        for offset in range(0, int(team.reduce(len(block), "max")), CHUNK):
            rows = slice(min(block.start + offset, block.stop), min(block.start + offset + CHUNK, block.stop))
            columns = _located(path, stored, rows, engine)
            owner = columns["owner"]
            wanted += team.reduce(np.bincount(owner, minlength=team.size))
            route = engine.host_route(np.where(wanted[owner] > room, team.rank, owner))
            arrived = {name: engine.backend.upload(route.send(column)) for name, column in columns.items()}
            cloud.append(route.received, arrived)
    tracker.sort()


def _located(path: Path, stored: h5py.Group, rows: slice, engine: Engine) -> Columns:
    """Some rows, with the `owner` that now has each one's `element`, and its index there. Collective."""
    columns = {name: dataset[rows] for name, dataset in stored.items()}
    if ((columns["element"] < 0) | (columns["element"] >= engine.element_count)).any():
        raise InputError(f"{path} is damaged: it names elements that the mesh does not have")
    owner, element = engine.directory.locate(columns["element"])
    return columns | {"owner": owner, "element": element}


def _global_elements(tracker: Tracker) -> np.ndarray:
    """The id of each particle's element. Collective."""
    cloud, engine, download = tracker.cloud, tracker.engine, tracker.engine.backend.download
    if engine.team.size == 1:
        return engine.ids.astype(np.int64)[download(cloud["element"])]
    ids = np.empty(cloud.count, np.int64)
    for first in range(0, int(engine.team.reduce(cloud.count, "max")), CHUNK):
        rows = slice(first, first + CHUNK)
        ids[rows] = engine.global_ids(download(cloud["owner"][rows]), download(cloud["element"][rows]))
    return ids
