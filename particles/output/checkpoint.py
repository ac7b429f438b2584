"""The whole state of a run between two steps, in a form that does not depend on the ranks."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from particles.output.keepers import Keeper
from particles.output.storage import CHUNK, Columns, reading, write_table
from particles.tracking.tracker import Tracker
from solvers.errors import InputError


def write_checkpoint(
    path: Path, tracker: Tracker, state: Mapping[str, Any], keepers: Sequence[Keeper]
) -> None:
    """The particles in flight, `state`, which is plain data, and the keepers' arrays. Collective."""
    tracker.compact()
    cloud, download = tracker.cloud, tracker.engine.backend.download
    elements = _global_elements(tracker)
    kept = {keeper.name: keeper.state() for keeper in keepers}

    def chunks() -> Iterator[Columns]:
        names = [name for name in cloud.layout.state() if name not in ("owner", "element")]
        for first in range(0, max(cloud.count, 1), CHUNK):
            rows = slice(first, first + CHUNK)
            columns = {name: download(cloud[name][rows]) for name in names} | {"element": elements[rows]}
            yield {f"particles/{name}": column for name, column in columns.items()}

    def prepare(file: h5py.File, _: int) -> None:
        # The arrays are stored by number, since their names may be a user's text.
        names = {keeper: list(arrays) for keeper, arrays in kept.items()}
        file["state"] = np.frombuffer(json.dumps({**state, "kept": names}).encode(), np.uint8)
        for keeper, arrays in kept.items():
            for number, array in enumerate(arrays.values()):
                file[f"kept/{keeper}/{number}"] = array

    write_table(tracker.team, path, "checkpoint", cloud.count, chunks(), prepare)


def read_state(path: Path) -> dict[str, Any]:
    with reading(path, "checkpoint") as file:
        try:
            return json.loads(file["state"][:].tobytes())
        except ValueError as error:
            raise InputError(f"{path} is damaged ({error})") from None


def restore_keepers(path: Path, state: Mapping[str, Any], keepers: Sequence[Keeper]) -> None:
    """Collective."""
    for keeper in keepers:
        if (names := state.get("kept", {}).get(keeper.name)) is not None:
            with reading(path, "checkpoint") as file:
                arrays = {name: file[f"kept/{keeper.name}/{n}"][...] for n, name in enumerate(names)}
            keeper.restore(arrays)


def read_particles(path: Path, tracker: Tracker) -> None:
    """Each rank reads a block, and sends each particle to the rank that now has its element. Collective."""
    cloud, engine, team = tracker.cloud, tracker.engine, tracker.team
    with reading(path, "checkpoint") as file:
        stored = file["particles"]
        names = [name for name in stored if name != "element"]
        block = team.block(len(stored["id"]))
        cloud.reserve(len(block))
        for offset in range(0, int(team.reduce(len(block), "max")), CHUNK):
            rows = slice(min(block.start + offset, block.stop), min(block.start + offset + CHUNK, block.stop))
            ids = stored["element"][rows]
            if ((ids < 0) | (ids >= engine.element_count)).any():
                raise InputError(f"{path} is damaged: it names elements that the mesh does not have")
            rank, element = engine.directory.locate(ids)
            route = engine.host_route(rank)
            columns = {"element": element, **{name: stored[name][rows] for name in names}}
            arrived = {name: engine.backend.upload(route.send(column)) for name, column in columns.items()}
            cloud.append(route.received, arrived | {"owner": team.rank})
    tracker.sort()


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
