"""The `flow` section. A new kind is a class here and an entry in `building`."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf, ValidationInfo
from pydantic.json_schema import SkipJsonSchema

from particles.config.base import Fault, Settings, by_kind, formula_faults, picking
from particles.config.meshes import BoxSettings, MeshSettings
from particles.config.values import (
    Choice,
    FilePath,
    FormulaText,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    RandomKey,
)
from solvers.flows import Flow
from solvers.flows.channel import FLUCTUATION
from solvers.formula import RESERVED, Formula


class FlowSettings(Settings):
    precision: Annotated[Literal["double", "single"], Choice()] = Field(
        default="double", description="Of the interpolation's arithmetic. Positions are always double."
    )

    @property
    def single(self) -> bool:
        return self.precision == "single"

    def mesh_faults(self, mesh: MeshSettings | None) -> Iterator[Fault]:
        """What is wrong between this flow and the `mesh` section, by keys from the top of the config."""
        return iter(())


class MeridionalSettings(FlowSettings):
    """A flow whose mesh, if it is 2D, may be a half-plane through an axis."""

    axisymmetric: bool | None = Field(
        default=None, description="About x, with y the radius. By default, true when a face is tagged A."
    )
    swirl: str | None = Field(
        default=None, description="The scalar that holds an axisymmetric flow's velocity about the axis."
    )

    def faults(self) -> Iterator[Fault]:
        if self.swirl is not None and self.axisymmetric is False:
            yield ("swirl",), "needs an axisymmetric flow; remove it, or set flow.axisymmetric to true"


class StoredSettings(MeridionalSettings):
    """A solver's output. One snapshot is frozen for all time; a series is interpolated."""

    kind: Literal["nek", "hdf5", "mfem"] = Field(description="The format of the files.")
    files: Annotated[list[FilePath], Field(min_length=1), OneOrMore] = Field(
        description="Paths, globs or a .nek5000 index."
    )
    mesh: FilePath | None = Field(
        default=None,
        description="A file to take the coordinates from. For Nek output it may be the .re2 or .rea.",
    )
    interpolation: Annotated[Literal["auto", "linear", "cubic"], Choice()] = Field(
        default="auto", description="In time. `auto` is cubic with four snapshots or more, and else linear."
    )
    period: Positive | None = Field(
        default=None,
        description="Loop the series with this period. The last snapshot may or may not repeat the first.",
    )

    def mesh_faults(self, mesh: MeshSettings | None) -> Iterator[Fault]:
        if mesh:
            yield ("mesh",), f"is not used with flow.kind {self.kind}, whose files hold the mesh; remove it"


class ChannelSettings(FlowSettings):
    """A synthetic channel of bulk velocity 1, periodic in x and z. It is no Navier-Stokes solution."""

    kind: Literal["channel"] = Field(description="The kind of flow.")
    fluctuation: NonNegative = Field(
        default=FLUCTUATION, description="Root mean square of a fluctuating component."
    )
    random_seed: RandomKey = Field(default=0, description="Picks the fluctuations.")

    def mesh_faults(self, mesh: MeshSettings | None) -> Iterator[Fault]:
        if mesh and not (isinstance(mesh, BoxSettings) and len(mesh.lower) == 3):
            yield ("mesh",), "must be a 3D box for the channel; or remove it to get the default"
        elif mesh and mesh.warp:
            yield ("mesh", "warp"), "cannot be used with the channel; use grading, or flow.kind expression"


class ExpressionSettings(MeridionalSettings):
    """Formulas in x, y, z and t, taken at the nodes of `mesh`."""

    kind: Literal["expression"] = Field(description="The kind of flow.")
    velocity: list[FormulaText] = Field(description="One formula or number for each component.")
    scalars: dict[str, FormulaText] = Field(default={}, description="Named formulas, such as temperature.")
    constants: dict[str, Number] = Field(default={}, description="Named numbers for this flow's formulas.")

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.swirl is not None and self.swirl not in self.scalars:
            yield ("swirl",), "must be the name of one of flow.scalars; give its formula there"
        for section, names in ("constants", self.constants), ("scalars", self.scalars):
            for name in names:
                if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                    yield (section, name), "needs a name of letters, digits and _ that starts with a letter"
        for name in sorted(self.constants.keys() & {*RESERVED, *"xyzt"}):
            yield ("constants", name), "already has a meaning in formulas; choose another name"
        for keys, text in self._formulas():
            yield from formula_faults(keys, text, "xyzt", self.constants)

    def mesh_faults(self, mesh: MeshSettings | None) -> Iterator[Fault]:
        if mesh is None:
            example = "{kind: box, lower: [0, 0], upper: [1, 1], elements: [4, 4]}"
            yield ("mesh",), f"is required for flow.kind expression; for example, mesh: {example}"
            return
        dim = len(mesh.elements)
        if len(self.velocity) != dim:
            yield ("flow", "velocity"), f"has {len(self.velocity)} components, but the mesh is {dim}D"
        if dim == 3 and (self.axisymmetric or self.swirl):
            yield (
                ("flow", "axisymmetric" if self.axisymmetric else "swirl"),
                "needs a 2D mesh, but this is 3D",
            )
        for keys, text in self._formulas():
            if dim == 2 and "z" in Formula(text, constants=self.constants).names:
                yield ("flow", *keys), "uses z, but the mesh is 2D"

    def _formulas(self) -> Iterator[tuple[tuple[str, str | int], str]]:
        yield from ((("velocity", axis), text) for axis, text in enumerate(self.velocity))
        yield from ((("scalars", name), text) for name, text in self.scalars.items())


def symmetry_of(flow: FlowSettings | Flow) -> tuple[bool | None, str | None]:
    """What a flow's settings, or a user's flow object, say of `axisymmetric` and `swirl`; None if nothing."""
    return getattr(flow, "axisymmetric", None), getattr(flow, "swirl", None)


_Flows = StoredSettings | ChannelSettings | ExpressionSettings
_by_kind = by_kind(_Flows)


def _pick(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Flow):
        return value
    if value == {"kind": "python"}:
        raise ValueError("was a Python object in that run; hand the object to particles.run again")
    if not isinstance(value, dict | list | str | int | float | Settings):
        raise ValueError(f"is a {type(value).__name__}, but a flow object needs `mesh` and `at(time)`")
    return _by_kind(value, info)


AnyFlow = Annotated[_Flows | SkipJsonSchema[InstanceOf[Flow]], picking(_pick)]
