"""The top level of a config, and its small sections."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from particles.config.base import Fault, Faults, Settings
from particles.config.boundaries import Boundaries
from particles.config.flows import AnyFlow, FlowSettings, StoredSettings
from particles.config.meshes import MeshSettings
from particles.config.paths import AnyPaths
from particles.config.statistics import Statistics
from particles.config.values import (
    Choice,
    Fraction,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    RandomKey,
    Vector,
)
from particles.physics.core.catalogue import models
from particles.schema.groups import Group


class Fluid(Settings):
    """The fluid's properties, for groups that give a density."""

    density: Positive = Field(description="Its density.")
    viscosity: Positive = Field(description="Its dynamic viscosity.")
    temperature: Positive | None = Field(
        default=None, description="In kelvin, for Brownian motion and `heat`."
    )
    mean_free_path: Positive | None = Field(
        default=None, description="Of a gas. It gives Cunningham's slip to every group with a diameter."
    )
    conductivity: Positive | None = Field(default=None, description="Its thermal conductivity, for `heat`.")


class Coupling(Settings):
    """How a `Stepper` spreads the particles' force over the fluid."""

    width: NonNegative = Field(
        default=0.0, description="The standard deviation of a Gaussian; 0 for the transpose of interpolation."
    )


class Time(Settings):
    """The interval and the step."""

    start: Number | None = Field(
        default=None, description="By default the first time of a series that ends, else 0."
    )
    end: Number = Field(description="Before `start`, it runs tracers backward.")
    dt: Positive = Field(description="The time step, positive in either direction.")
    scheme: Annotated[Literal["ab1", "ab2", "ab3", "rk4", "etd2", "etd3"], Choice()] = Field(
        default="ab2",
        description="Adams-Bashforth, Runge-Kutta, or an exponential scheme that is stable for any tau.",
    )


class Migration(Settings):
    """When particles move between MPI ranks."""

    threshold: Fraction = Field(
        default=0.1, description="They move once more than this fraction are outside their rank's elements."
    )
    balance: bool = Field(
        default=True,
        description="Lend crowded elements, with their particles, to ranks that have fewer. It changes no result.",
    )


class Output(Settings):
    """What is written. Intervals are in simulated time."""

    every: Positive | None = Field(
        default=None, description="Between frames. The first and last are always written."
    )
    checkpoint_every: Positive | None = Field(default=None, description="Between checkpoints.")
    fields: Annotated[
        list[Annotated[Literal["fluid_velocity", "scalars", "displacement", "ftle"], Choice()]], OneOrMore
    ] = Field(default=[], description="What frames carry besides id, position and velocity.")
    paths: AnyPaths | None = Field(default=None, description="Particles to record at every step.")
    solver_seconds_per_step: Positive | None = Field(
        default=None, description="Your own flow solver's cost, to normalise the cost table by."
    )


class Parallel(Settings):
    """How MPI is used."""

    gpu_aware_mpi: bool = Field(default=False, description="Hand device arrays straight to MPI.")


def _named(groups: list[Group]) -> list[Group]:
    names = [group.name or f"group{number}" for number, group in enumerate(groups, start=1)]
    if repeats := [index for index, name in enumerate(names) if name in names[:index]]:
        raise Faults(
            *[((i, "name"), f"{names[i]!r} is already another group's; rename one") for i in repeats]
        )
    return [group.model_copy(update={"name": name}) for group, name in zip(groups, names, strict=True)]


class Config(Settings):
    """A run of sem-particles."""

    flow: AnyFlow = Field(description="The fluid's velocity.")
    mesh: MeshSettings | None = Field(default=None, description="The mesh of a synthetic flow.")
    boundaries: Boundaries = Field(default_factory=Boundaries, description="Walls, openings and periodicity.")
    particles: Annotated[list[Group], Field(min_length=1), OneOrMore, AfterValidator(_named)] = Field(
        description="The groups of particles."
    )
    time: Time = Field(description="How long to run, and in what steps.")
    fluid: Fluid | None = Field(default=None, description="The fluid's density and viscosity.")
    gravity: Vector | None = Field(default=None, description="The acceleration of gravity.")
    coupling: Coupling = Field(default_factory=Coupling, description="Feedback on a live solver's fluid.")
    statistics: Statistics = Field(
        default=[], description="Profiles, distributions and crossings, gathered during the run."
    )
    random_seed: RandomKey = Field(default=0, description="Picks random positions, diameters and paths.")
    migration: Migration = Field(default_factory=Migration, description="When particles move between ranks.")
    output: Output = Field(default_factory=Output, description="Frames, checkpoints and the cost table.")
    parallel: Parallel = Field(default_factory=Parallel, description="Settings for runs under MPI.")

    def resolved(self) -> dict[str, Any]:
        """Every setting as plain data, which loads again to the same config. A flow object is only marked."""
        flow = self.flow if isinstance(self.flow, Settings) else {"kind": "python"}
        return {key: _plain(value) for key, value in (dict(self) | {"flow": flow}).items()}

    @field_validator("*")
    @classmethod
    def _note(cls, value: Any, info: ValidationInfo) -> Any:
        if info.context:  # the sound sections are checked against each other, even when others have faults
            info.context.sound[info.field_name] = value
        return value


def conflicts(sound: Mapping[str, Any]) -> Iterator[Fault]:
    """Faults between sections. `sound` holds those that are valid alone, with None for any left out."""
    flow, boundaries = sound.get("flow"), sound.get("boundaries")
    if flow is not None and "mesh" in sound:
        if isinstance(flow, FlowSettings):
            yield from flow.mesh_faults(sound["mesh"])
        elif sound["mesh"]:
            yield ("mesh",), "is not used with a flow object, which has its own mesh; remove it"
    if flow is not None and boundaries and boundaries.tags and not isinstance(flow, StoredSettings):
        yield ("boundaries", "tags"), "goes with a flow from files; this flow's mesh has its own tags"
    for index, group in enumerate(sound.get("particles") or ()):
        for model in models():
            yield from (
                (("particles", index, *keys), problem) for keys, problem in model.faults(group, sound)
            )
    if "fluid" in sound and sound["fluid"] is None:
        for index, group in enumerate(sound.get("particles") or ()):
            if group.density is not None:
                yield (
                    ("particles", index, "density"),
                    "needs the section fluid: {density: ..., viscosity: ...}",
                )


def _plain(value: Any) -> Any:
    if isinstance(value, Settings | dict):
        return {key: _plain(item) for key, item in dict(value).items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
