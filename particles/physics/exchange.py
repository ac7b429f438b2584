"""The momentum that the fluid gives a particle in a step, a unit of the particle's mass: the cloud's `exchange`.

It is what is left of the change in velocity once body forces and walls have had their shares, and so is exact for
whatever the scheme did.
"""

from particles.physics.core.case import Case
from particles.physics.core.model import Bounce, Change, Model, Turning, Variable, cpp


class Exchange(Model):
    after_others = True
    variables = (
        Variable("pushed", Change.INTEGRATED, Turning.VECTOR),  # by body forces, in this step
        Variable("v_before", turning=Turning.VECTOR),
        Variable("kicked", turning=Turning.VECTOR, bounce=Bounce.ADD_KICK),
        Variable("aim", turning=Turning.POSITION),  # where it would be without walls
        Variable("drag_rate"),
    )
    forces = cpp("rate.pushed = sum.body;")
    step = cpp("""
        state.pushed = state.kicked = {};
        state.v_before = p.v;
        state.aim = p.x + move.shift;
        state.drag_rate = move.roughness > 0 ? 0 : 1 / p.tau;  // a mirrored random move meets no drag
    """)
    # A wall's impulse is the kick that is left of it, and the drag on the detour that it has caused.
    settle = cpp("""
        const bool detoured = cloud.element[i] >= 0 && dot(state.kicked, state.kicked) > 0;
        FOR(k, DIM) {
          const double detour = detoured ? cloud.x[i][k] - state.aim[k] : 0;
          const double impulse = my.inertia * (state.kicked[k] + state.drag_rate * stiffness_of(cloud, i) * detour);
          cloud.exchange[i][k] = cloud.v[i][k] - state.v_before[k] - state.pushed[k] - impulse;
        }
    """)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.parameters = {"inertia": case.inertia}

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.setting.coupled and case.group.tau != 0
