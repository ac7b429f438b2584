"""The `mesh` section: generated meshes for synthetic flows."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from particles.config.base import Fault, Settings, by_kind, formula_faults, picking
from particles.config.values import Angle, FormulaText, Layers, Order, Positive, Vector
from solvers.mesh.generators import Annulus, BadArgument, Box, Generator, Pipe

Grading = Annotated[
    dict[str, FormulaText],
    Field(
        description="By direction, a formula in s from 0 to 1. Scaled to fit, it spaces the element edges."
    ),
]
Warp = Annotated[
    list[FormulaText] | None,
    Field(description="The new position of every node: one formula in x, y, z for each coordinate."),
]
MeshOrder = Annotated[Order, Field(description="Polynomial order of the elements.")]


class _Generated(Settings):
    """The keys, but for `kind`, are the generator's arguments."""

    builds: ClassVar[type[Generator]]

    def generator(self) -> Generator:
        return self.builds(**{key: value for key, value in self if key != "kind"})

    def faults(self) -> Iterator[Fault]:
        given = dict(self)
        faults = [
            f for key, text in given["grading"].items() for f in formula_faults(("grading", key), text, "s")
        ]
        faults += [
            f for i, text in enumerate(given["warp"] or ()) for f in formula_faults(("warp", i), text, "xyz")
        ]
        yield from faults
        try:
            if not faults:
                self.generator()
        except BadArgument as error:
            yield error.keys, error.problem


class BoxSettings(_Generated):
    """A rectangle or a cuboid. Directions: x, y, z. Tags: xmin, xmax, ymin, ymax, zmin, zmax."""

    builds = Box
    kind: Literal["box"] = Field(description="The kind of mesh.")
    lower: Vector = Field(description="The corner with the least coordinates.")
    upper: Vector = Field(description="The opposite corner.")
    elements: tuple[Layers, ...] = Field(description="Elements along x, y and, in 3D, z.")
    order: MeshOrder = 7
    grading: Grading = Field(default={})
    warp: Warp = None


class AnnulusSettings(_Generated):
    """A ring about z. Directions: radial, angular, axial. Tags: inner, outer, start, end, zmin, zmax."""

    builds = Annulus
    kind: Literal["annulus"] = Field(description="The kind of mesh.")
    inner_radius: Positive = Field(description="Radius of the hole.")
    outer_radius: Positive = Field(description="Radius of the rim.")
    length: Positive | None = Field(default=None, description="Makes the mesh 3D, from z = 0 to this.")
    angle: Angle = Field(
        default=360.0, description="Degrees from +x towards +y. Less than 360 makes a sector."
    )
    elements: tuple[Layers, ...] = Field(description="Elements along the radius, around and, in 3D, along z.")
    order: MeshOrder = 7
    grading: Grading = Field(default={})
    warp: Warp = None


class PipeSettings(_Generated):
    """A pipe along x, or a disc, as an O-grid. Directions: core, radial, axial. Tags: wall, inlet, outlet."""

    builds = Pipe
    kind: Literal["pipe"] = Field(description="The kind of mesh.")
    radius: Positive = Field(description="Radius of the wall.")
    length: Positive | None = Field(
        default=None,
        description="The pipe runs from x = 0 to this. Without it, the mesh is a 2D disc about the origin.",
    )
    elements: tuple[Layers, ...] = Field(
        description="Elements across the square core, from the core to the wall and, in 3D, along x."
    )
    order: MeshOrder = 7
    grading: Grading = Field(default={})
    warp: Warp = None


_Meshes = BoxSettings | AnnulusSettings | PipeSettings
MeshSettings = Annotated[_Meshes, picking(by_kind(_Meshes))]
