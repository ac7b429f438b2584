"""The inertia of the fluid that a sphere pushes aside: half of what it displaces (Auton, Hunt and Prud'homme, 1988)."""

from collections.abc import Iterator, Mapping
from typing import Any

from particles.config.base import Fault
from particles.physics.core.case import Case
from particles.physics.core.model import Model, cpp, lacking_for_force


class AddedMass(Model):
    names = ("added-mass",)
    samples = ("gradient", "rate")
    stiffens = True
    forces = cpp("""
        sum.inertia += my.added;
        sum.coupled += my.added * p.fluid_acceleration();
    """)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.parameters = {"added": case.density_ratio / 2}

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        return lacking_for_force("added-mass", group, sound, "density")
