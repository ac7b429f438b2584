"""Drag beyond Stokes's. Every particle has Stokes's, which is where `Forces` starts."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from particles.config.base import Fault, Settings
from particles.config.values import Choice
from particles.physics.core.case import Case
from particles.physics.core.model import Model, cpp
from particles.physics.core.scales import Scales


class DragKeys(Settings):
    drag: Annotated[Literal["stokes", "schiller-naumann"], Choice()] = Field(
        default="stokes", description="The drag law. `schiller-naumann` needs a diameter."
    )


class StokesDrag(Model):
    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.group.drag == "stokes"

    def warnings(self, scales: Scales) -> Iterable[str]:
        return scales.beyond(1, "Stokes drag", "; set drag: schiller-naumann")


class SchillerNaumann(Model):
    keys = DragKeys
    stiffens = nonlinear = True
    forces = cpp("""
        const double reynolds = p.diameter * length(p.slip()) * my.inverse_viscosity;
        if (reynolds > 1000) {  // a constant drag coefficient of 0.44
          sum.drag *= 0.44 / 24 * reynolds;
          sum.stiffness *= 0.88 / 24 * reynolds;
        } else {
          const double excess = 0.15 * pow(reynolds, 0.687);
          sum.drag *= 1 + excess;
          sum.stiffness *= 1 + 1.687 * excess;
        }
    """)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.parameters = {"inverse_viscosity": case.fluid.density / case.fluid.viscosity}

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.group.drag == "schiller-naumann"

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        if group.drag == "schiller-naumann" and group.diameter is None:
            yield ("drag",), "schiller-naumann needs diameter and density in place of tau"

    def describe(self) -> str:
        return "Schiller-Naumann drag"

    def warnings(self, scales: Scales) -> Iterable[str]:
        return scales.beyond(2e5, "Schiller-Naumann drag")  # the drag crisis
