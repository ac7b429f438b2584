"""Brownian motion, exact for any dt over tau.

Stokes drag is linear, so the thermal part of the velocity is an Ornstein-Uhlenbeck process of its own, apart from
what the flow and the other forces do. A step draws its new value and its integral together (Chandrasekhar, 1943).
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from particles.config.base import Fault
from particles.physics.core.case import Case
from particles.physics.core.model import Bounce, Model, Turning, Variable, cpp, lacking_for_force

BOLTZMANN = 1.380649e-23  # J / K, so this model needs SI units


class Brownian(Model):
    names = ("brownian",)
    wanders = True
    variables = (Variable("thermal", turning=Turning.VECTOR, bounce=Bounce.MIRROR),)
    birth = cpp("""
        const double speed = material.starts_with_fluid ? root(my.energy / pow(p.diameter, 3)) : 0;
        state.thermal = speed * Random(p.seed, p.id, 0, THERMAL_START).normal<SPACE>();
    """)
    step = cpp("""
        const double response = p.tau * my.inertia, z = dt / response;
        const double speed = root(my.energy / (p.diameter * p.diameter * p.diameter));
        const double lost = -expm1(-z), reach = lost / (2 - lost);  // the second is tanh(z / 2)
        // The share of 2 D dt that is left to chance once both ends' velocities are known.
        const double rough = z > 0.01 ? 1 - 2 * reach / z : z * z / 12 * (1 - z * z / 10);  // or its series
        const double variance = 2 * speed * speed * response * dt * rough;
        const double renewed = speed * root(lost * (2 - lost)), spread = root(variance);
        Random random = p.random(THERMAL_MOTION);
        FOR(k, SPACE) {
          const Vector<2> draw = random.normal_pair();
          const double before = state.thermal[k];
          state.thermal[k] = (1 - lost) * before + renewed * draw[0];
          move.wander[k] += response * reach * (before + state.thermal[k]) + spread * draw[1];
        }
        move.roughness += variance;
    """)
    look = cpp("p.v += state.thermal;")

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        mass_per_cube = case.inertia * case.group.density * math.pi / 6
        self.parameters = {
            "energy": BOLTZMANN * case.fluid.temperature / mass_per_cube,
            "inertia": case.inertia,
        }

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        return lacking_for_force("brownian", group, sound, "diameter", "fluid.temperature")
