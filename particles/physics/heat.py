"""A particle of uniform temperature, heated by the fluid: m c dT/dt = pi d k Nu (T_fluid - T)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import Field

from particles.config.base import Fault, Settings
from particles.config.values import Number, Positive
from particles.physics.core.case import Case
from particles.physics.core.model import Change, Model, Variable, cpp, lacking
from particles.physics.core.scales import Scales
from solvers.errors import InputError

SCALAR = "temperature"


class Heat(Settings):
    """Heating by the flow's scalar `temperature`, or without one by `fluid.temperature`."""

    capacity: Positive = Field(description="The particle's specific heat.")
    initial: Number | None = Field(
        default=None, description="Its temperature at release; by default the fluid's."
    )
    prandtl: Positive | None = Field(
        default=None,
        description="The fluid's, for Ranz and Marshall's Nusselt number. Without it, that is 2.",
    )


class HeatKeys(Settings):
    heat: Heat | None = Field(
        default=None, description="Gives the variable `particle_temperature`. It needs `fluid.conductivity`."
    )


class Heating(Model):
    keys = HeatKeys
    explicit = True
    variables = (Variable("particle_temperature", Change.RELAXING, shown="particle_temperature"),)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        heat, fluid, setting = case.group.heat, case.fluid, case.setting
        self._from_flow = SCALAR in setting.needs.available and setting.swirl != SCALAR
        if not self._from_flow and fluid.temperature is None:
            raise InputError(
                f"{case.key}.heat needs fluid.temperature, since the flow has no temperature of its own"
            )
        around = f"p.scalar[{setting.needs.scalar(SCALAR)}]" if self._from_flow else "my.fluid_temperature"
        self.parameters = {
            "conductance": 6 * fluid.conductivity / (case.group.density * heat.capacity),
            "convection": 0.6 * (heat.prandtl or 0) ** (1 / 3) * (fluid.density / fluid.viscosity) ** 0.5,
            "fluid_temperature": fluid.temperature or 0,
            "is_given": heat.initial is not None,
            "initial": heat.initial or 0,
        }
        self.birth = cpp(f"state.particle_temperature = my.is_given ? my.initial : {around};")
        self.forces = cpp(f"""
            const double nusselt = 2 + my.convection * root(p.diameter * length(p.slip()));
            decay.particle_temperature = my.conductance * nusselt / (p.diameter * p.diameter);
            rate.particle_temperature = decay.particle_temperature * ({around} - state.particle_temperature);
        """)

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.group.heat is not None

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        if group.heat is not None:
            yield from lacking(("heat",), "", group, sound, "diameter", "fluid.conductivity")

    def describe(self) -> str:
        return "heating by " + ("the flow's temperature" if self._from_flow else "fluid.temperature")

    def warnings(self, scales: Scales) -> Iterable[str]:
        if self.case.group.heat.prandtl is None:
            return scales.beyond(1, "a Nusselt number of 2", "; give heat.prandtl")
        return scales.beyond(200, "Ranz and Marshall's Nusselt number")
