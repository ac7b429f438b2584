"""Particles as users get them. Arrays have one row a particle, in order of id."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array, ArrayModule

FATES = ("stuck", "escaped", "lost")  # stored as 1, 2, 3
SCALAR = "scalar:"  # before a scalar's name, among columns


@dataclass(frozen=True)
class Frame:
    """The particles in flight at one time."""

    time: float
    id: Array
    x: Array  # (n, dim)
    v: Array  # (n, dim)
    group: Array  # index into the config's list of groups
    tau: Array
    diameter: Array  # NaN in a group that is given by tau
    fluid_velocity: Array | None  # these three only if output.fields asks for them
    displacement: Array | None  # from the start, as if periodic faces were not there
    scalars: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True)
class Fates:
    """The particles that have ended, with the time, place and velocity at which they did."""

    id: np.ndarray
    time: np.ndarray
    x: np.ndarray
    v: np.ndarray
    fate: np.ndarray  # "stuck", "escaped" or "lost"
    tag: np.ndarray  # of the face, or "" if it has none
    group: np.ndarray
    tau: np.ndarray
    diameter: np.ndarray

    def __len__(self) -> int:
        return len(self.id)


def with_diameters(
    columns: Mapping[str, Array], tau_per_area: Array, xp: ArrayModule = np
) -> dict[str, Array]:
    """`tau_per_area` has, for each group, tau over the diameter squared."""
    return {**columns, "diameter": xp.sqrt(columns["tau"] / tau_per_area[columns["group"]])}


def make_frame(time: float, columns: Mapping[str, Array]) -> Frame:
    scalars = {
        name.removeprefix(SCALAR): values for name, values in columns.items() if name.startswith(SCALAR)
    }
    names = ("id", "x", "v", "group", "tau", "diameter", "fluid_velocity", "displacement")
    return Frame(time, scalars=scalars, **{name: columns.get(name) for name in names})


def make_fates(columns: Mapping[str, np.ndarray], tags: Sequence[str]) -> Fates:
    """From columns whose fates and tags are numbers."""
    return Fates(
        **{**columns, "fate": np.array(FATES)[columns["fate"] - 1], "tag": np.array(tags)[columns["tag"]]}
    )
