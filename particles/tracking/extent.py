"""How far from its centre a wall can matter to any particle of a run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from particles.findpts.engine import Engine
from particles.physics.brownian import BOLTZMANN
from particles.schema import Config
from particles.tracking.release import BATCH, SURVEY, Source
from particles.tracking.schedule import Schedule
from solvers.errors import InputError
from solvers.formula import Formula


@dataclass(frozen=True)
class Extent:
    reach: float  # the largest contact distance
    diffusivity: float | None  # about the largest; None if nothing diffuses


def measure_extent(
    config: Config, engine: Engine, schedule: Schedule, sources: Sequence[Source], wanders: bool
) -> Extent:
    """Collective."""
    reaches = [_largest_reach(engine, source) for source in sources]
    rates = [_thermal_diffusivity(config, s) + _given_diffusivity(engine, schedule, s) for s in sources]
    reach, diffusivity = engine.team.reduce([max(reaches, default=0.0), max(rates, default=0.0)], "max")
    return Extent(float(reach), float(diffusivity) if wanders else None)


def _largest_reach(engine: Engine, source: Source) -> float:
    """Of this rank's share of the seeds. A law's own bound may be hundreds of times its median."""
    material = source.material
    if not material.contact_share:
        return material.contact
    if not material.varies or source.total > SURVEY:
        return material.contact_share * material.largest_diameter()
    block = engine.team.block(source.total)
    chunks = (np.arange(first, min(first + BATCH, block.stop)) for first in block[::BATCH])
    return max((float(material.reaches(chunk).max()) for chunk in chunks), default=0.0)


def _thermal_diffusivity(config: Config, source: Source) -> float:
    """By Einstein's relation, for the smallest of a group's first particles."""
    if "brownian" not in source.group.forces:
        return 0.0
    assert config.fluid and config.fluid.temperature
    material, first = source.material, np.arange(BATCH if source.material.varies else 1)
    mobility = material.response_times(first) / material.mass(material.diameters(first))
    return BOLTZMANN * config.fluid.temperature * float(mobility.max())


def _given_diffusivity(engine: Engine, schedule: Schedule, source: Source) -> float:
    """At this rank's nodes when the run starts; 0 for a formula that needs more than a place and a time."""
    if source.group.diffusivity is not None:
        with suppress(InputError):
            place = dict(zip("xyz", engine.mesh.nodes.swapaxes(0, 1), strict=False))
            values = np.asarray(Formula(source.group.diffusivity)(t=schedule.start, **place), float)
            return float(values[np.isfinite(values)].max(initial=0))
    return 0.0
