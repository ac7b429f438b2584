"""What mesh generators and file readers offer: any share of the elements, without touching the rest.

Elements are numbered from 0 without gaps. `elements` is always ascending, and may be empty.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

from solvers.arrays import Floats, Ints
from solvers.mesh import Mesh


class MeshSource(Protocol):
    @property
    def element_count(self) -> int: ...

    def mesh(self, elements: Ints) -> Mesh:
        """Those elements, with `ids` equal to `elements` and with their tags."""


class FieldSource(MeshSource, Protocol):
    """A mesh and one or more snapshots of variables on it."""

    @property
    def paths(self) -> Sequence[Path]:
        """Every file that is read."""

    @property
    def times(self) -> Sequence[float]:
        """Of the snapshots, strictly ascending."""

    @property
    def variables(self) -> Mapping[str, int]:
        """Components by name: "velocity", "pressure", "temperature", "scalar1", ..."""

    def read(self, snapshot: int, variable: str, elements: Ints, native: bool = False) -> Floats:
        """[element][component][t][s][r] at GLL nodes of the variable's own order. Safe from any thread.

        With `native`, values that are stored in single precision and need no resampling stay so.
        """
