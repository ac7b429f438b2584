"""Particles as users get them. Arrays have one row a particle, in order of id."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from particles.output.conversion import Convertible
from solvers.arrays import Array, ArrayModule

FATES = ("stuck", "escaped", "lost", "evaporated")  # stored as 1, 2, 3, 4
SCALAR, VARIABLE = "scalar:", "variable:"  # before a name, among columns


@dataclass(frozen=True)
class Frame(Convertible):
    """The particles in flight at one time."""

    time: float
    id: Array
    x: Array  # (n, dim)
    v: Array  # (n, dim)
    group: Array  # index into the config's list of groups
    tau: Array
    diameter: Array  # NaN in a group that is given by tau
    fluid_velocity: Array | None  # this, displacement, scalars and ftle only if output.fields asks for them
    displacement: Array | None  # from the start, as if periodic faces were not there
    scalars: Mapping[str, Array]
    variables: Mapping[str, Array] = field(default_factory=dict)
    ftle: Array | None = None

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True)
class Fates(Convertible):
    """The particles that have ended, with the time, place and velocity at which they did."""

    id: np.ndarray
    time: np.ndarray
    x: np.ndarray
    v: np.ndarray
    fate: np.ndarray  # one of FATES
    tag: np.ndarray  # of the face, or "" if it has none
    group: np.ndarray
    tau: np.ndarray
    diameter: np.ndarray
    released: np.ndarray  # the time and place of release; NaN if a run did not keep them
    origin: np.ndarray
    variables: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True)
class Trajectory(Convertible):
    """One particle at every step, with a row a time."""

    _INDEX = "time"

    id: int
    group: int
    time: np.ndarray
    x: np.ndarray
    v: np.ndarray
    variables: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.time)


def with_diameters(
    columns: Mapping[str, Array], tau_per_area: Array, xp: ArrayModule = np
) -> dict[str, Array]:
    """Unless they have them. `tau_per_area` has, for each group, tau over the diameter squared."""
    if "diameter" in columns:
        return dict(columns)
    return {**columns, "diameter": xp.sqrt(columns["tau"] / tau_per_area[columns["group"]])}


def with_origins(fates: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Fates of format version 1 have no time and place of release."""
    unknown = {"released": np.full_like(fates["time"], np.nan), "origin": np.full_like(fates["x"], np.nan)}
    return {**unknown, **fates}


def named(columns: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The scalars or the variables among some columns."""
    return {name.removeprefix(prefix): values for name, values in columns.items() if name.startswith(prefix)}


def make_frame(time: float, columns: Mapping[str, Array]) -> Frame:
    names = ("id", "x", "v", "group", "tau", "diameter", "fluid_velocity", "displacement", "ftle")
    arrays = {name: columns.get(name) for name in names}
    return Frame(time, scalars=named(columns, SCALAR), variables=named(columns, VARIABLE), **arrays)


def make_fates(columns: Mapping[str, np.ndarray], tags: Sequence[str]) -> Fates:
    """From columns whose fates and tags are numbers."""
    columns = with_origins(columns)
    names = ("id", "time", "x", "v", "group", "tau", "diameter", "released", "origin")
    return Fates(
        fate=np.array(FATES)[columns["fate"] - 1],
        tag=np.array(tags)[columns["tag"]],
        variables=named(columns, VARIABLE),
        **{name: columns[name] for name in names},
    )


def make_trajectory(columns: Mapping[str, np.ndarray]) -> Trajectory:
    """From one particle's rows."""
    arrays = {name: columns[name] for name in ("time", "x", "v")}
    return Trajectory(
        int(columns["id"][0]), int(columns["group"][0]), variables=named(columns, VARIABLE), **arrays
    )
