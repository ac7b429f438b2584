"""What else a recorder can store. It takes these from the tracker's observers, which need not import them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class Keeper(Protocol):
    """Has arrays, not of particles, that must survive a resume. Methods are collective.

    If it has `by_element = True`, each array has a row for each of this rank's elements. Then every rank's
    are stored, and each gets back the rows of the elements that it has by then.
    """

    name: str

    def state(self) -> Mapping[str, np.ndarray]:
        """Rank 0's goes into the checkpoint."""

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Every rank gets all of it. Not called if the checkpoint has nothing of this name."""


@runtime_checkable
class Writer(Protocol):
    """Has a result that is written anew with each summary, as <name>.h5."""

    name: str

    def write(self, path: Path) -> None:
        """Collective."""


@runtime_checkable
class Journal(Protocol):
    """Gathers rows as the run goes, which are written like fates, into the folder <name>."""

    name: str

    @property
    def crowded(self) -> bool:
        """Whether they should not wait for a frame. The same on all ranks."""

    def take_rows(self) -> dict[str, np.ndarray]:
        """This rank's since the last call, perhaps none, with the same columns on all ranks."""
