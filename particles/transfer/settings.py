"""The configs of `particles adapt` and `particles overlap`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from particles.config.base import Fault, Settings, by_kind, formula_faults, picking
from particles.config.meshes import AnnulusSettings, BoxSettings, PipeSettings
from particles.config.values import (
    AtLeastOne,
    Choice,
    FilePath,
    FormulaText,
    Layers,
    Name,
    OneOrMore,
    Order,
    Vector,
)
from particles.transfer.domain import Domain, whole_mesh
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.files import open_source
from solvers.formula import Formula
from solvers.mesh.source import FieldSource
from solvers.text import quoted


class FileSettings(Settings):
    """A mesh from a solver's files."""

    kind: Literal["file"]
    files: Annotated[list[FilePath], Field(min_length=1), OneOrMore]
    tags: FilePath | None = None
    order: Order | None = None


_Meshes = BoxSettings | AnnulusSettings | PipeSettings | FileSettings
AnyMesh = Annotated[_Meshes, picking(by_kind(_Meshes))]


class AdaptSettings(Settings):
    mesh: AnyMesh
    solution: FormulaText | None = None
    variable: Name | None = None
    size_ratio: Annotated[AtLeastOne, Field(le=1e6)] = 30.0
    boundary: Annotated[Literal["slide", "fixed"], Choice()] = "slide"
    rounds: Layers = 50

    def faults(self) -> Iterator[Fault]:
        if self.solution:
            yield from formula_faults(("solution",), self.solution, "xy")
        if self.variable and self.solution:
            yield ("variable",), "cannot be given with solution; remove one of them"
        elif self.variable and not isinstance(self.mesh, FileSettings):
            yield ("variable",), "needs a mesh of kind file; on a generated mesh, give solution as a formula"


class OverlapSettings(Settings):
    meshes: Annotated[list[AnyMesh], Field(min_length=1)]
    forcing: FormulaText = "0"
    boundary: FormulaText | None = None
    exact: FormulaText | None = None
    probes: list[Vector] = Field(default=[])

    def faults(self) -> Iterator[Fault]:
        for key in ("forcing", "boundary", "exact"):
            yield from formula_faults((key,), getattr(self, key) or "0", "xyz")


@dataclass(frozen=True)
class Opened:
    domain: Domain
    source: FieldSource | None  # None for a generated mesh


def open_mesh(settings: _Meshes, name: str, backend: str, threads: int | None) -> Opened:
    """Messages call a generated mesh `name`, and any other by its file."""
    if not isinstance(settings, FileSettings):
        return Opened(Domain(settings.generator().whole(), name, backend, threads), None)
    source = open_source(settings.files, tags=settings.tags)
    return Opened(Domain(whole_mesh(source, settings.order), source.paths[0], backend, threads), source)


def evaluated(key: str, text: str, points: Floats) -> Floats:
    """A setting's formula at points (n, dim), as (n,)."""
    values = Formula(text, "xyz")(**dict(zip("xyz", points.T, strict=False))) + np.zeros(len(points))
    if len(bad := np.flatnonzero(~(abs(values) < 1e100))):  # squares of the values must not overflow
        place = ", ".join(f"{x:.6g}" for x in points[bad[0]])
        raise InputError(f"{key} {quoted(text)} is NaN or beyond 1e100 at ({place}); give a finite formula")
    return values
