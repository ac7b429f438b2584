"""The Basset history force, in constant memory.

In units of the response time T, Stokes drag and history together answer a force with the transfer function
1 / (s + 1 + gamma sqrt(s)). That is a mixture of plain relaxations, the sum of weight / (s + rate). So the particle
moves exactly as the weighted mean of particles with no history, the modes, whose response times are T / rate. Each
mode is integrated exponentially, which is stable for any step and exact for the sqrt(t) that follows a sudden slip.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from particles.config.base import Fault
from particles.physics.core.case import Case
from particles.physics.core.model import Model, Turning, Variable, cpp, lacking_for_force
from particles.physics.core.scales import Scales

MODES = 32  # a multiple of every SIMD width
# The fit's points are this far apart in log s near s = 1, and thin out by the cube; tuned on the exact response.
SPACING, TAPER = 0.65, 0.0014


@cache
def modes(gamma: float) -> tuple[list[float], list[float]]:
    """Rates and weights: the Gauss rule of the exact mixture that is exact at s = 0, infinity and points between.

    No BLAS routine is given a large matrix, so that the bits do not depend on its threads.
    """
    # The mixture's density peaks at a rate of 1, with a width of gamma, so the fine rule is densest there.
    width = min(gamma, 1.0)
    even = np.linspace(-1, 1, 6001) * np.arcsinh(60 / width)
    rate = np.exp(width * np.sinh(even))
    weight = np.cosh(even) * rate**1.5 / (np.expm1(width * np.sinh(even)) ** 2 + gamma**2 * rate)
    steps = np.arange(MODES // 2 - 1) + 0.5
    points = np.exp(np.outer(SPACING * steps + TAPER * steps**3, [1, -1]).ravel())
    basis = [np.sqrt(weight / weight.sum())]
    for point in (*points, points[-1] ** 1.2):
        vector = basis[-1] * (rate + 1) / (rate + point)
        for earlier in basis * 2:  # twice, against rounding
            vector = vector - (vector * earlier).sum() * earlier
        basis.append(vector / np.sqrt((vector**2).sum()))
    # In 1 / (1 + rate), since the rates themselves span more digits than a double has.
    shares, vectors = np.linalg.eigh([[(a * b / (1 + rate)).sum() for a in basis] for b in basis])
    return (1 / shares.clip(1e-18, 1 - 1e-16) - 1).tolist(), (vectors[0] ** 2).tolist()


class History(Model):
    names = ("history",)
    definitions = cpp("""
        INLINE Lanes lanes(const double* from) {
          Lanes out;
          FOR(l, LANES_OF<Lanes>) reinterpret_cast<double*>(&out)[l] = from[l];
          return out;
        }

        INLINE double total(const Lanes& x) {
          double sum = 0;
          FOR(l, LANES_OF<Lanes>) sum += lane(x, l);
          return sum;
        }

        // What drives the modes over a step, as derivatives in units of it.
        struct ModeForcing {
          Space slip[3];    // of the fluid's velocity, less the particle's at the start
          Space push[3];    // of the step times all other accelerations
          Space expected;   // the change of v that `push` has assumed in the drag beyond Stokes's,
          double damping;   // and the step times that drag's rate, which is taken implicitly
        };

        struct ModeResponse {
          Space change, mean;  // of v, over its value at the start
        };

        // `lag` is each mode's velocity less the particle's, so that a bounce leaves it alone. It stays as it is
        // unless `decays`, when the response is only added to it.
        template <int MODES>
        INLINE ModeResponse drive_modes(const double (&rates)[MODES], const double (&weights)[MODES], double z,
                                        const ModeForcing& forcing, bool decays, double (&lag)[SPACE][MODES]) {
          constexpr int WIDTH = LANES_OF<Lanes>;
          Lanes next[SPACE][MODES / WIDTH], ramp[MODES / WIDTH];
          Lanes change[SPACE] = {}, mean[SPACE] = {}, ramp_change = {}, ramp_mean = {};
          NO_UNROLL for (int n = 0; n < MODES / WIDTH; ++n) {
            const RelaxationOf<Lanes> over(z * lanes(rates + n * WIDTH));
            const Lanes weight = lanes(weights + n * WIDTH);
            FOR(c, SPACE) {
              const Lanes before = lanes(lag[c] + n * WIDTH);
              Lanes end = decays ? over.phi[0] * before : before, average = decays ? over.phi[1] * before : before;
              FOR(k, DEPTH) {
                end += over.psi[k + 1] * forcing.slip[k][c] + over.phi[k + 1] * forcing.push[k][c];
                average += over.psi[k + 2] * forcing.slip[k][c] + over.phi[k + 2] * forcing.push[k][c];
              }
              next[c][n] = end;
              change[c] += weight * end;
              mean[c] += weight * average;
            }
            ramp[n] = over.phi[2];
            ramp_change += weight * over.phi[2];
            ramp_mean += weight * over.phi[3];
          }
          ModeResponse response;
          const double to_change = total(ramp_change), to_mean = total(ramp_mean);
          const double resistance = forcing.damping / (1 + forcing.damping * to_change);
          FOR(c, SPACE) {
            const double free = total(change[c]), held_back = resistance * (free - forcing.expected[c]);
            response.change[c] = free - held_back * to_change;
            response.mean[c] = total(mean[c]) - held_back * to_mean;
            FOR(n, MODES / WIDTH) {
              const Lanes after = next[c][n] - held_back * ramp[n] - response.change[c];
              FOR(l, WIDTH) lag[c][n * WIDTH + l] = lane(after, l);
            }
          }
          return response;
        }
    """)
    respond = cpp("""
        const double dt = stencil.dt, stokes = 1 / my.inertia, excess = past.stiffness - stokes;
        Space u[DEPTH], push[DEPTH];  // the second is the rest of the drive, over tau
        FOR(j, DEPTH) {
          FOR(c, SPACE) u[j][c] = j ? state.fluid_before[c][j - 1] : p.u[c];
          push[j] = 1 / p.tau * (past.drive[j] - stokes * (u[j] - past.value[j]));
        }
        move.shift = {};
        if (past.needs_mending()) {
          const double last = stencil.previous_dt;
          ModeForcing ramp = {{}, {}, {}, last * excess / p.tau};
          ramp.slip[1] = u[0] - u[PREVIOUS];
          ramp.push[1] = last * (push[0] - push[PREVIOUS]) + ramp.damping * (past.value[0] - past.value[PREVIOUS]);
          const ModeResponse mending = drive_modes(my.rates, my.weights, last * stokes / p.tau, ramp, false, state.lag);
          past.mend(mending.change);
          push[0] -= excess / p.tau * mending.change;
          move.shift = last * mending.mean;
        }
        const Space expected = combine(stencil.end[past.usable()], past.value) - past.value[0];
        ModeForcing forcing = {{}, {}, expected, dt * excess / p.tau};
        FOR(k, DEPTH) {
          forcing.slip[k] = derivative(k, stencil, past.usable(), u);
          forcing.push[k] = dt * derivative(k, stencil, past.usable(), push);
        }
        forcing.slip[0] -= past.value[0];
        const ModeResponse response = drive_modes(my.rates, my.weights, dt * stokes / p.tau, forcing, true, state.lag);
        move.v = past.value[0] + response.change;
        move.shift += dt * (past.value[0] + response.mean);
        move.answered = true;
        FOR(j, DEPTH - 1) FOR(c, SPACE) state.fluid_before[c][j] = u[j][c];
    """)
    variables = (
        Variable("lag", turning=Turning.VECTOR, items=MODES),
        Variable("fluid_before", turning=Turning.VECTOR, items=2),
    )

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        rates, weights = modes((4.5 * case.density_ratio / case.inertia) ** 0.5)
        self.parameters = {"rates": rates, "weights": weights, "inertia": case.inertia}

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        yield from lacking_for_force("history", group, sound, "density")
        if "history" in group.forces and "time" in sound and sound["time"].scheme == "rk4":
            yield (
                ("forces",),
                "has history, whose fastest parts rk4 cannot resolve at any dt; use time.scheme etd2 or etd3",
            )
        if "history" in group.forces and group.evaporation is not None:
            yield (
                ("forces",),
                "has history, whose kernel is that of a sphere of fixed size; remove it or evaporation",
            )

    def warnings(self, scales: Scales) -> Iterable[str]:
        return scales.beyond(1, "Basset's history force")
