"""A file of seeds, dealt out among the ranks and kept on disk, so that none ever holds them all."""

import hashlib
import tempfile
from pathlib import Path

import numpy as np

from particles.findpts.engine import Engine
from solvers.arrays import Floats, Ints
from solvers.files.point_list import point_blocks

HAND = 1 << 12  # consecutive rows that go to one rank


class SeedFile:
    """Rank 0 reads it, since the meaning of a row of text depends on those above it. Collective."""

    def __init__(self, path: Path, engine: Engine) -> None:
        self._engine = engine
        team, nothing = engine.team, np.empty((0, engine.mesh.dim))
        blocks = point_blocks(path, engine.mesh.dim) if team.rank == 0 else iter(())
        self.count, digest = 0, hashlib.sha256()
        with tempfile.TemporaryFile() as spill:
            while True:
                block = next(blocks, nothing)
                route = engine.host_route(self._holders(self.count + np.arange(len(block))))
                if not route.total:
                    break
                digest.update(block.tobytes())
                spill.write(route.send(block).tobytes())
                self.count += route.total
            spill.flush()
            self._kept = (
                np.memmap(spill, np.float64, "r").reshape(-1, engine.mesh.dim) if spill.tell() else nothing
            )
        self.digest = team.share_text(digest.hexdigest())

    def points(self, numbers: Ints) -> Floats:
        """Numbers past the last row go round again."""
        rows, repeats = np.unique(numbers % self.count, return_inverse=True)
        route = self._engine.host_route(self._holders(rows))
        hand, within = np.divmod(route.send(rows), HAND)
        return route.ask(np.asarray(self._kept[hand // self._engine.team.size * HAND + within]))[repeats]

    def _holders(self, rows: Ints) -> Ints:
        return rows // HAND % self._engine.team.size
