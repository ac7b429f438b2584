"""The stress of the undisturbed flow, which would accelerate the fluid that the particle displaces."""

from collections.abc import Iterator, Mapping
from typing import Any

from particles.config.base import Fault
from particles.physics.core.case import Case
from particles.physics.core.model import Model, cpp, lacking_for_force


class PressureGradient(Model):
    names = ("pressure-gradient",)
    samples = ("gradient", "rate")
    forces = cpp("sum.body += my.density_ratio * p.fluid_acceleration();")

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.parameters = {"density_ratio": case.density_ratio}

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        return lacking_for_force("pressure-gradient", group, sound, "density")
