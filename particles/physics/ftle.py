"""The finite-time Lyapunov exponent of a tracer, from the flow map's gradient F: dF/dt = grad u F along the path.

F is kept as exp(stretch) times a matrix of constant norm, so that no run is long enough to overflow it.
"""

from particles.physics.core.case import Case
from particles.physics.core.model import Change, Model, Turning, Variable, cpp
from solvers.errors import InputError


class Ftle(Model):
    samples = ("gradient", "age")
    definitions = cpp("""
        INLINE double largest_eigenvalue(const Matrix<2, 2>& m) {
          return (m[0][0] + m[1][1]) / 2 + hypot((m[0][0] - m[1][1]) / 2, m[0][1]);
        }

        // Of a symmetric matrix, by the trigonometric solution of its cubic.
        INLINE double largest_eigenvalue(Matrix<3, 3> m) {
          const double mean = (m[0][0] + m[1][1] + m[2][2]) / 3;
          FOR(k, 3) m[k][k] -= mean;
          const double size = root((dot(m[0], m[0]) + dot(m[1], m[1]) + dot(m[2], m[2])) / 6);
          if (!(size > 0)) return mean;
          FOR(k, 3) m[k] = 1 / size * m[k];
          return mean + 2 * size * cos(acos(clamp(determinant(m) / 2, -1, 1)) / 3);
        }

        // The columns of the matrix, which are declared one after another.
        template <class Holder> INLINE auto* columns_of(Holder& holder) { return &holder.deformation0; }
    """)
    birth = cpp("""
        FOR(k, SPACE) columns_of(state)[k] = identity<SPACE>()[k];
        state.stretch = 0;
    """)
    forces = cpp("""
        double growth = 0, norm = 0;
        FOR(k, SPACE) {
          const Space column = columns_of(state)[k];
          columns_of(rate)[k] = p.gradient * column;
          growth += dot(column, columns_of(rate)[k]);
          norm += dot(column, column);
        }
        rate.stretch = growth / norm;
        FOR(k, SPACE) columns_of(rate)[k] -= rate.stretch * columns_of(state)[k];
    """)
    look = cpp("""
        Tensor columns;
        FOR(k, SPACE) columns[k] = columns_of(state)[k];
        state.ftle = p.age > 0 ? (state.stretch + log(largest_eigenvalue(gram(columns))) / 2) / p.age : not_a_number();
    """)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.variables = [
            *(
                Variable(f"deformation{k}", Change.INTEGRATED, Turning.VECTOR)
                for k in range(case.setting.space)
            ),
            Variable("stretch", Change.INTEGRATED),
            Variable("ftle", shown="ftle"),
        ]

    @classmethod
    def applies(cls, case: Case) -> bool:
        config = case.setting.config
        if "ftle" in config.output.fields and all(group.tau != 0 for group in config.particles):
            raise InputError(
                "output.fields has ftle, which is that of the fluid's own paths; add a group with tau: 0"
            )
        return "ftle" in config.output.fields and case.group.tau == 0

    def describe(self) -> str:
        return "FTLE"
