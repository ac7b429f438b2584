"""Evaporation by the d-squared law, at a given rate and with no latent heat."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field

from particles.config.base import Fault, Settings
from particles.config.values import Positive
from particles.physics.core.case import Case
from particles.physics.core.model import Model, Variable, cpp, lacking
from particles.physics.core.slip import SLIP_FACTOR


class Evaporation(Settings):
    """The square of the diameter falls steadily, until the drop ends as `evaporated`."""

    rate: Positive = Field(description="K, in d^2 = d0^2 - K t.")


class EvaporationKeys(Settings):
    evaporation: Evaporation | None = Field(default=None, description="Needs a diameter, and etd2 or etd3.")


class DSquaredLaw(Model):
    keys = EvaporationKeys
    samples = ("age",)
    resizes = ends = True
    variables = (Variable("lifetime"),)
    definitions = SLIP_FACTOR + cpp("""
        template <class Parameters>
        INLINE void resize(const Parameters& my, double life_left, double& diameter, double& tau) {
          diameter = root(my.rate * most(life_left, 0.0));
          tau = diameter > 0 ? my.tau_per_area * diameter * diameter * slip_factor(my.mean_free_path, diameter) : 0;
        }
    """)
    birth = cpp("state.lifetime = p.diameter * p.diameter / my.rate;")
    step = cpp("""
        const double left = state.lifetime - p.age;
        const bool vanishes = left < dt * (1 + 1e-9);  // rounding must not leave a drop of next to no size
        if (vanishes) move.shift = least(left / dt, 1.0) * move.shift;
        resize(my, vanishes ? 0 : left - dt, move.diameter, move.tau);
    """)
    settle = cpp("""
        const double end_of_life = cloud.released[i] + state.lifetime;
        if (cloud.element[i] < 0)
          resize(my, end_of_life - cloud.ended[i], cloud.diameter[i], cloud.tau[i]);
        else if (cloud.diameter[i] == 0)
          end_particle(cloud, i, FATE_EVAPORATED, 0, time, dt, least((end_of_life - time) / dt, 1.0));
        if (cloud.fate[i] == FATE_EVAPORATED) cloud.diameter[i] = cloud.tau[i] = 0;
    """)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.parameters = {
            "rate": case.group.evaporation.rate,
            "tau_per_area": case.group.density / (18 * case.fluid.viscosity),
            "mean_free_path": case.fluid.mean_free_path or 0,
        }

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.group.evaporation is not None

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        if group.evaporation is None:
            return
        yield from lacking(("evaporation",), "", group, sound, "diameter")
        if "time" in sound and not sound["time"].scheme.startswith("etd"):
            scheme = sound["time"].scheme
            yield (
                ("evaporation",),
                f"takes tau to zero, where {scheme} is unstable at any dt; use time.scheme etd2 or etd3",
            )

    def describe(self) -> str:
        return "evaporation"
