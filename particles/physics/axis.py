"""What a particle in an axisymmetric flow has beyond (x, r). tracking/kernels/axis.h moves it in three dimensions."""

from particles.physics.core.case import Case
from particles.physics.core.model import Bounce, Change, Model, Variable, cpp


class Axis(Model):
    variables = (
        Variable("angle", Change.STEPPED, shown="angle"),
        Variable("swirl", Change.STEPPED, shown="swirl"),
        Variable("azimuthal", items=5),  # of the drive, two past velocities and two past drives
        Variable("radius"),  # that the step aimed at
        Variable("grip", bounce=Bounce.SCALE_BY_GRIP),
    )
    birth = cpp("state.angle = 0;")
    step = cpp("state.grip = 1;")
    # Walls see only the move in (x, r). They exert no torque about the axis, but for their tangential restitution.
    settle = cpp("""
        if (cloud.element[i] >= 0 && (state.radius != cloud.x[i][1] || state.grip != 1)) {
          constexpr double MOST = 2;  // a larger ratio of radii means that the step was too long for the bend
          const double ratio = state.radius < MOST * cloud.x[i][1] ? state.radius / cloud.x[i][1] : MOST;
          const double kick = (state.grip * ratio - 1) * state.swirl;
          state.swirl += kick;
          FOR(j, 2) {
            state.azimuthal[1 + j] += kick;
            state.azimuthal[3 + j] -= stiffness_of(cloud, i) * kick;
          }
        }
    """)

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.setting.axisymmetric
