"""Where and when a group's particles start."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from particles.config.base import Fault, Settings
from particles.config.values import (
    Count,
    FilePath,
    Number,
    Positive,
    Tag,
    Vector,
)

SeedCount = Annotated[
    Count | None, Field(description="Particles released at once. Leave it out with a rate.")
]
_KIND = "The kind of seed."


class LatticeSeed(Settings):
    """A regular lattice over the mesh, with counts in the ratio 2:1:1."""

    kind: Literal["lattice"] = Field(description=_KIND)
    per_grid_point: Positive = Field(description="Particles for each grid point of the mesh.")


class RandomSeed(Settings):
    """Uniformly random over the mesh."""

    kind: Literal["random"] = Field(description=_KIND)
    count: SeedCount = None


class FileSeed(Settings):
    """The points of a list. Ids follow the order of its rows."""

    kind: Literal["file"] = Field(description=_KIND)
    path: FilePath = Field(
        description="Columns x, y and, in 3D, z: a text file, a Nek .his file or a .npy array."
    )


class BoxSeed(Settings):
    """Uniformly random in a box, which may be flat."""

    kind: Literal["box"] = Field(description=_KIND)
    lower: Vector = Field(description="The corner with the least coordinates.")
    upper: Vector = Field(description="The opposite corner.")
    count: SeedCount = None

    def faults(self) -> Iterator[Fault]:
        if len(self.upper) != len(self.lower) or any(map(float.__lt__, self.upper, self.lower)):
            yield ("upper",), f"must be at least lower in each of its {len(self.lower)} coordinates"


class BallSeed(Settings):
    """Uniformly random in a ball, or in 2D a disc."""

    kind: Literal["ball"] = Field(description=_KIND)
    center: Vector = Field(description="Its centre.")
    radius: Positive = Field(description="Its radius.")
    count: SeedCount = None


class LineSeed(Settings):
    """Evenly spaced along a line."""

    kind: Literal["line"] = Field(description=_KIND)
    start: Vector = Field(description="One end.")
    end: Vector = Field(description="The other end.")
    count: Count = Field(description="Points on the line.")

    def faults(self) -> Iterator[Fault]:
        if len(self.end) != len(self.start):
            yield ("end",), f"must have {len(self.start)} coordinates, as start has"


class PointSeed(Settings):
    """All at one point."""

    kind: Literal["point"] = Field(description=_KIND)
    position: Vector = Field(description="The point.")
    count: Count = Field(default=1, description="Particles released at once.")


class InletSeed(Settings):
    """Random over tagged faces, weighted by the flux of fluid into the mesh."""

    kind: Literal["inlet"] = Field(description=_KIND)
    tag: Tag = Field(description="The tag of the faces.")
    count: SeedCount = None


Seed = LatticeSeed | RandomSeed | FileSeed | BoxSeed | BallSeed | LineSeed | PointSeed | InletSeed


class Release(Settings):
    """When particles start: once, or continuously at a rate."""

    start: Number | None = Field(default=None, description="The time of release; by default time.start.")
    rate: Positive | None = Field(
        default=None, description="Particles in a unit of time. Without it, all start at once."
    )
    end: Number | None = Field(default=None, description="When release at a rate stops; by default time.end.")

    def faults(self) -> Iterator[Fault]:
        if self.end is not None and self.rate is None:
            yield ("end",), "needs a rate; without one, the particles are released once"
