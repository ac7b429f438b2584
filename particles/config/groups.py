"""The `particles` section: groups of particles, their sizes, and where and when they start."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from particles.config.base import Fault, Settings, by_kind, picking
from particles.config.values import (
    AtLeastOne,
    Choice,
    Count,
    FilePath,
    Name,
    NonNegative,
    Number,
    Positive,
    Tag,
    Vector,
    described,
    number,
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


class _SizeLaw(Settings):
    def faults(self) -> Iterator[Fault]:
        least, most = dict(self)["min"], dict(self)["max"]
        if least and most and most <= least:
            yield ("max",), f"must exceed min, which is {least:g}"


Smallest = Annotated[Positive | None, Field(description="Cut the law off below this diameter.")]
Largest = Annotated[Positive | None, Field(description="Cut the law off above this diameter.")]


class LogNormal(_SizeLaw):
    """Diameters whose logarithm is normally distributed."""

    kind: Literal["lognormal"] = Field(description="The law.")
    median: Positive = Field(description="The median diameter.")
    geometric_std: AtLeastOne = Field(description="The geometric standard deviation.")
    min: Smallest = None
    max: Largest = None


class RosinRammler(_SizeLaw):
    """Diameters of which a fraction exp(-(d / scale)^shape) exceed d."""

    kind: Literal["rosin-rammler"] = Field(description="The law.")
    scale: Positive = Field(description="The characteristic diameter.")
    shape: Positive = Field(description="The exponent; a larger one makes the spread narrower.")
    min: Smallest = None
    max: Largest = None


_law = by_kind(LogNormal | RosinRammler)


def _diameter(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict | Settings):
        return _law(value, info)
    if number(value) <= 0:
        raise ValueError(f"must be greater than 0, not {described(value)}")
    return number(value)


def _velocity(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value.strip().lower() == "fluid":
        return "fluid"
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError(f"must be fluid or a list of 2 or 3 numbers, not {described(value)}")
    return handler(tuple(map(number, value)))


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


class Group(Settings):
    """Particles of one sort. Give either `tau`, or `diameter` and `density`."""

    name: Name = Field(default_factory=str, description="Unique; by default group1, group2 and so on.")
    tau: NonNegative | None = Field(default=None, description="The response time. 0 is a tracer.")
    diameter: Annotated[Positive | LogNormal | RosinRammler, picking(_diameter)] | None = Field(
        default=None, description="One diameter, or a law to draw them from."
    )
    density: Positive | None = Field(
        default=None,
        description="Of a particle. It needs `fluid`. With `tau` it is optional, and gives buoyancy.",
    )
    drag: Annotated[Literal["stokes", "schiller-naumann"], Choice()] = Field(
        default="stokes", description="The drag law. `schiller-naumann` needs a diameter."
    )
    seed: Annotated[Seed, picking(by_kind(Seed))] = Field(description="Where the particles start.")
    velocity: Annotated[Literal["fluid"] | Vector, WrapValidator(_velocity)] = Field(
        default="fluid", description="The velocity at release: the fluid's, or a vector."
    )
    release: Release = Field(default_factory=Release, description="When the particles start.")

    def faults(self) -> Iterator[Fault]:
        if self.tau is None and self.diameter is None:
            yield (), "needs tau (0 for a tracer), or diameter and density"
        elif self.tau is not None and self.diameter is not None:
            yield ("diameter",), "cannot be given with tau, which it determines; remove one"
        elif self.diameter is not None and self.density is None:
            yield ("density",), "is required with a diameter"
        if self.drag == "schiller-naumann" and self.diameter is None:
            yield ("drag",), "schiller-naumann needs diameter and density in place of tau"
        if self.tau == 0 and self.velocity != "fluid":
            yield (
                ("velocity",),
                "cannot be set for a tracer, which moves with the fluid; remove it or raise tau",
            )
        if isinstance(self.seed, RandomSeed | BoxSeed | BallSeed | InletSeed):
            if self.release.rate is None and self.seed.count is None:
                yield ("seed", "count"), "is required, unless release.rate is given"
            if self.release.rate is not None and self.seed.count is not None:
                yield (
                    ("seed", "count"),
                    "cannot be given with release.rate, which sets the number; remove one",
                )
