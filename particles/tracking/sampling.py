"""FluidSolve and Interpolate: all that a run's physics and statistics read of the flow, at the particles."""

from typing import NamedTuple

import numpy as np

from particles.backend.module import Module, Struct
from particles.findpts.interpolation import Field
from particles.physics.core.case import Setting
from particles.physics.core.vocabulary import MAX_SCALARS
from particles.tracking.cloud import Cloud
from particles.tracking.fluid import Fluid
from particles.tracking.remote import Sample
from solvers.errors import InputError

NEAR_AXIS = (
    1e-5  # of the mesh's radius; nearer than this, a file's rounding would swamp a velocity over the radius
)


class Reading(NamedTuple):
    """A field, and the columns for its values and, if they are needed, its gradients."""

    field: Field
    values: str
    gradients: str | None = None


class Sampler:
    def __init__(self, fluid: Fluid, setting: Setting, radius: float) -> None:
        self._fluid, self._setting, self._near_axis = fluid, setting, NEAR_AXIS * radius

    @property
    def steady(self) -> bool:
        """Whether all that is read stays the same through the run."""
        return self._fluid.steady and all(map(self._fluid.is_steady, self._setting.needs.scalars))

    def fields(self, time: float, particles: int = 0) -> list[Reading]:
        """The velocity comes first. For `particles`, see `Fluid.at`."""
        fluid, needs, swirl = self._fluid, self._setting.needs, self._setting.swirl
        readings = [Reading(fluid.at(time, particles), "u", "gradient" if needs.gradient else None)]
        for n, name in enumerate(needs.scalars):
            field = fluid.scalar(name, time)
            if field.components != 1:
                raise InputError(
                    f"the flow's {name} has {field.components} components, but particles read only scalars"
                )
            slopes = name in needs.scalar_gradients or (name == swirl and needs.gradient)
            readings.append(Reading(field, f"scalar{n}", f"scalar_gradient{n}" if slopes else None))
        if needs.rate and (rate := fluid.rate(time)) is not None:
            readings.append(Reading(rate, "rate"))
        if needs.rate and swirl is not None and (rate := fluid.rate(time, swirl)) is not None:
            readings.append(Reading(rate, "swirl_rate"))
        return readings

    def room(self, readings: list[Reading], cloud: Cloud) -> list[Sample]:
        """Each field with the cloud's columns for it."""
        samples = []
        for field, values, gradients in readings:
            slopes = cloud.workspace(gradients, (field.components, cloud.layout.dim)) if gradients else None
            samples.append(Sample(field, cloud.workspace(values, (field.components,)), slopes))
        return samples

    def struct(self, kernels: Module, cloud: Cloud) -> Struct:
        """The `Samples` of a cloud that has been sampled, for any module that includes particle.h."""
        if "Samples" not in cloud.structs:
            given, dim = cloud.columns.get, cloud.layout.dim
            slopes = (given(f"scalar_gradient{n}") for n in range(MAX_SCALARS))
            cloud.structs["Samples"] = kernels.struct(
                "Samples",
                **{name: given(name) for name in ("gradient", "rate", "swirl_rate")},
                scalar=[given(f"scalar{n}") for n in range(MAX_SCALARS)],
                scalar_gradient=[
                    None if slope is None else slope.reshape(len(slope), dim) for slope in slopes
                ],
                near_axis=self._near_axis,
            )
        return cloud.structs["Samples"]

    def bytes_a_particle(self) -> int:
        needs, dim = self._setting.needs, self._setting.dim
        numbers = dim * (dim * needs.gradient + needs.rate + len(needs.scalar_gradients)) + len(needs.scalars)
        return numbers * np.dtype(float).itemsize
