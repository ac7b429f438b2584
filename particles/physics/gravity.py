"""Weight, less buoyancy in a group that has a density."""

import numpy as np

from particles.physics.core.case import Case
from particles.physics.core.model import Model, cpp
from solvers.errors import InputError


class Gravity(Model):
    forces = cpp("sum.body += my.gravity;")

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        setting = case.setting
        given = setting.config.gravity or (0.0,) * setting.dim
        if len(given) not in (setting.dim, setting.space):
            raise InputError(f"gravity has {len(given)} components, but the mesh is {setting.dim}D")
        if setting.axisymmetric and any(given[1:]):
            raise InputError(
                "gravity must lie along x in an axisymmetric flow, since y is the radius. For a force away from "
                "the axis, give a group an acceleration"
            )
        gravity = np.pad(given, (0, setting.space - len(given)))
        self.parameters = {"gravity": gravity * (1 - case.density_ratio)}

    @classmethod
    def applies(cls, case: Case) -> bool:
        return True  # also without gravity, so that switching it on compiles nothing
