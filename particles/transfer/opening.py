"""`open_flow`: a solver's files as a flow, for use from Python."""

import math
import os
from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from particles.transfer.domain import Domain
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.files import open_source
from solvers.flows.stored import StoredFlow
from solvers.mesh.source import FieldSource
from solvers.text import quoted, suggestion

Name: TypeAlias = str | os.PathLike[str]

_INTERPOLATIONS = ("auto", "linear", "cubic")


class OpenFlow:
    """A `Flow` read from files. Every array that it returns is the caller's own, in double precision."""

    def __init__(self, source: FieldSource, interpolation: str, period: float | None, comm: Any) -> None:
        rank, ranks = (comm.Get_rank(), comm.Get_size()) if comm else (0, 1)
        self.mesh = source.mesh(np.array_split(np.arange(source.element_count), ranks)[rank])
        self.times = np.array(source.times)
        self._stored = StoredFlow(source, self.mesh, interpolation=interpolation, period=period)
        self.span, self.steady = self._stored.span, self._stored.steady
        self._name, self._comm = source.paths[0], comm

    def __repr__(self) -> str:
        return f"Flow({self.mesh}; {self._stored})"

    def at(self, time: float) -> Floats:
        """The velocity, [element][component][t][s][r]."""
        return np.array(self._stored.at(_finite("time", time)), np.float64)

    def scalars(self, time: float) -> dict[str, Floats]:
        """Every other variable, as [element][t][s][r]."""
        fields = self._stored.scalars(_finite("time", time))
        return {name: np.array(field, np.float64) for name, field in fields.items()}

    def sample(self, points: ArrayLike, time: float | None = None, variable: str = "velocity") -> Floats:
        """The velocity (n, dim), or a scalar (n,), at points (n, dim); NaN outside the mesh. Collective.

        Only a single snapshot needs no `time`.
        """
        if time is None and len(self.times) > 1:
            raise InputError(f"give the time to sample at: the flow has {self._stored}")
        time = self.times[0] if time is None else time
        fields = {"velocity": self.at(time)} if variable == "velocity" else self.scalars(time)
        if variable not in fields:
            advice = suggestion(variable, ["velocity", *fields])
            raise InputError(f"{self._name} has no variable {quoted(variable)}; {advice}")
        found = self._domain.find(points)
        values = self._domain.interpolate(fields[variable], found)
        values[~self._domain.holds(found)] = np.nan
        return values

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.mesh, self._name, "cpu", comm=self._comm)


def open_flow(
    files: Name | Iterable[Name],
    *,
    mesh: Name | None = None,
    tags: Name | None = None,
    interpolation: str = "auto",
    period: float | None = None,
    comm: Any = None,
) -> OpenFlow:
    """Open a path, a glob, an index or a list of these, of any kind that a config's `flow.files` may name.

    `mesh`, `interpolation` and `period` are as in a config's `flow`, and `tags` is its `boundaries.tags`.
    With `comm`, an mpi4py communicator, each rank reads its own block of the elements.
    """
    if interpolation not in _INTERPOLATIONS:
        advice = suggestion(str(interpolation), _INTERPOLATIONS)
        raise InputError(f"interpolation cannot be {quoted(interpolation)}; {advice}")
    if period is not None and _finite("period", period) <= 0:
        raise InputError(f"period must be positive, not {period}")
    listed = files if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    source = open_source(
        [_path("files", name) for name in listed],
        mesh=None if mesh is None else _path("mesh", mesh),
        tags=None if tags is None else _path("tags", tags),
    )
    return OpenFlow(source, interpolation, period, comm)


def _path(argument: str, name: object) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"{argument} takes paths, not {type(name).__name__}")
    return Path(name).expanduser().absolute()  # snapshots are read later, perhaps from another folder


def _finite(argument: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{argument} must be a finite number, not {value!r}")
    return float(value)
