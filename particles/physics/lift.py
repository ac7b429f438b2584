"""Lift in shear: Saffman's (1965, 1968), and with Mei's (1992) factor for finite Reynolds numbers."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from particles.config.base import Fault
from particles.physics.core.case import Case
from particles.physics.core.model import Model, cpp, lacking_for_force
from particles.physics.core.scales import Scales

SAFFMAN = 1.615


class Lift(Model):
    names = ("saffman", "saffman-mei")
    samples = ("gradient",)
    explicit = True
    definitions = cpp("""
        INLINE double mei_factor(double reynolds, double shear_reynolds) {
          if (reynolds > 40) return 0.0524 * root(shear_reynolds / 2);
          const double alpha = 0.3314 * root(shear_reynolds / (2 * reynolds));
          return 1 + (1 - alpha) * expm1(-reynolds / 10);
        }
    """)
    forces = cpp("""
        Space turned = {};  // the slip crossed with the vorticity
        double square = 0;
        FOR(a, SPACE) FOR(b, a) {
          const double spin = p.gradient[b][a] - p.gradient[a][b];
          turned[a] += spin * p.slip()[b];
          turned[b] -= spin * p.slip()[a];
          square += spin * spin;
        }
        const double vorticity = root(square), reynolds = p.diameter * length(p.slip()) * my.inverse_viscosity;
        if (vorticity > 0 && reynolds > 0) {
          double strength = my.strength / (p.diameter * root(vorticity));
          const double shear_reynolds = p.diameter * p.diameter * vorticity * my.inverse_viscosity;
          if (my.mei) strength *= mei_factor(reynolds, shear_reynolds);
          sum.coupled += strength * turned;
          constexpr double TURNING = 1.3;  // how much less stable a force that turns is than one that damps
          sum.explicit_rate += TURNING * strength * vorticity;
        }
    """)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        fluid, self._mei = case.fluid, "saffman-mei" in case.group.forces
        self.parameters = {
            "strength": SAFFMAN
            * math.sqrt(fluid.density * fluid.viscosity)
            / (case.group.density * math.pi / 6),
            "inverse_viscosity": fluid.density / fluid.viscosity,
            "mei": self._mei,
        }

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        if all(name in group.forces for name in cls.names):
            yield ("forces",), "has both saffman and saffman-mei, which includes it; keep one"
        for name in cls.names:
            yield from lacking_for_force(name, group, sound, "diameter")

    def warnings(self, scales: Scales) -> Iterator[str]:
        if self._mei:
            yield from scales.beyond(100, "Mei's lift")
            return
        yield from scales.beyond(1, "Saffman's lift", "; use saffman-mei")
        if scales.shear_reynolds > 1:
            yield f"the shear Reynolds number may reach {scales.shear_reynolds:.3g}, beyond Saffman's limit of 1"
