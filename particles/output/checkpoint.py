"""The whole state of a run between two steps, in a form that does not depend on the ranks."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from particles.output.storage import CHUNK, Columns, reading, write_table
from particles.tracking.tracker import Tracker
from solvers.errors import InputError


def write_checkpoint(path: Path, tracker: Tracker, state: dict[str, Any]) -> None:
    """The particles in flight, and `state`, which is plain data. Collective."""
    tracker.compact()
    cloud, engine = tracker.cloud, tracker.engine
    download = engine.backend.download
    ids = np.empty(cloud.count, np.int64)
    for first in range(0, int(engine.team.reduce(cloud.count, "max")), CHUNK):
        rows = slice(first, first + CHUNK)
        ids[rows] = engine.global_ids(download(cloud["owner"][rows]), download(cloud["element"][rows]))

    def chunks() -> Iterator[Columns]:
        names = [name for name in cloud.layout.state() if name != "owner"]
        for first in range(0, max(cloud.count, 1), CHUNK):
            rows = slice(first, first + CHUNK)
            yield {f"particles/{n}": ids[rows] if n == "element" else download(cloud[n][rows]) for n in names}

    def prepare(file: h5py.File, _: int) -> None:
        file["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)

    write_table(engine.team, path, "checkpoint", cloud.count, chunks(), prepare)


def read_state(path: Path) -> dict[str, Any]:
    with reading(path, "checkpoint") as file:
        try:
            return json.loads(file["state"][:].tobytes())
        except ValueError as error:
            raise InputError(f"{path} is damaged ({error})") from None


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
