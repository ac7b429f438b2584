"""The `particles` section: groups of particles."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from particles.config.base import Fault, Settings, by_kind, picking
from particles.config.seeds import BallSeed, BoxSeed, InletSeed, RandomSeed, Release, Seed
from particles.config.sizes import Diameter
from particles.config.values import (
    Choice,
    Name,
    NonNegative,
    OneOrMore,
    Positive,
    Vector,
    choose,
    described,
    number,
)
from particles.physics.core.catalogue import models
from solvers.text import to_number


def _velocity(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value.strip().lower() == "fluid":
        return "fluid"
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError(f"must be fluid or a list of 2 or 3 numbers, not {described(value)}")
    return handler(tuple(map(number, value)))


def _contact(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and to_number(value) is None:
        return choose(value.replace("center", "centre"), ("centre", "surface"))
    if number(value) < 0:
        raise ValueError(f"must be centre, surface or a distance of 0 or more, not {described(value)}")
    return handler(number(value))


class _Properties(Settings):
    """What every group has."""

    name: Name = Field(default_factory=str, description="Unique; by default group1, group2 and so on.")
    tau: NonNegative | None = Field(default=None, description="The response time. 0 is a tracer.")
    diameter: Diameter | None = Field(default=None, description="One diameter, or a law to draw them from.")
    density: Positive | None = Field(
        default=None,
        description="Of a particle. It needs `fluid`. With `tau` it is optional, and gives buoyancy.",
    )
    seed: Annotated[Seed, picking(by_kind(Seed))] = Field(description="Where the particles start.")
    velocity: Annotated[Literal["fluid"] | Vector, WrapValidator(_velocity)] = Field(
        default="fluid", description="The velocity at release: the fluid's, or a vector."
    )
    release: Release = Field(default_factory=Release, description="When the particles start.")
    contact: Annotated[Literal["centre", "surface"] | NonNegative, WrapValidator(_contact)] = Field(
        default="centre", description="What meets a wall: the centre, the surface, or all within a distance."
    )
    weight: Positive = Field(default=1.0, description="The real particles that each one stands for.")


_Force: Any = Literal[tuple(name for model in models() for name in model.names)]


class _Forces(Settings):
    forces: Annotated[list[Annotated[_Force, Choice()]], OneOrMore] = Field(
        default=[], description="Besides drag and gravity."
    )


# Each model brings its own keys. Pydantic lists the last base's first.
_Keys: Any = type(
    "_Keys", (*(model.keys for model in reversed(models()) if model.keys), _Forces, _Properties), {}
)


class Group(_Keys):
    """Particles of one sort. Give either `tau`, or `diameter` and `density`."""

    def faults(self) -> Iterator[Fault]:
        if self.tau is None and self.diameter is None:
            yield (), "needs tau (0 for a tracer), or diameter and density"
        elif self.tau is not None and self.diameter is not None:
            yield ("diameter",), "cannot be given with tau, which it determines; remove one"
        elif self.diameter is not None and self.density is None:
            yield ("density",), "is required with a diameter"
        if self.contact == "surface" and self.diameter is None:
            yield ("contact",), "cannot be surface in a group that is given by tau; give the distance instead"
        if repeated := [name for name in self.forces if self.forces.count(name) > 1]:
            yield ("forces",), f"has {repeated[0]} twice"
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
