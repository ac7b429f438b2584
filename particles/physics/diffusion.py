"""A random walk with a given diffusivity D, and the drift grad D that keeps a mixed cloud mixed."""

from pydantic import Field

from particles.config.base import Settings
from particles.config.values import FormulaText
from particles.physics.core.case import Case
from particles.physics.core.model import Model
from particles.physics.core.printing import Printer
from particles.physics.core.vocabulary import AXES
from solvers.derivative import differentiated
from solvers.errors import InputError
from solvers.formula import Tree


class DiffusionKeys(Settings):
    diffusivity: FormulaText | None = Field(
        default=None,
        description="A random walk with this coefficient, a number or a formula; also for tracers.",
    )


class Diffusion(Model):
    keys = DiffusionKeys
    wanders = True

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.group.diffusivity is not None

    def print_formulas(self) -> None:
        case, text = self.case, self.case.group.diffusivity
        key, printer = f"{case.key}.diffusivity", Printer(case.vocabulary.expression)
        formula = case.vocabulary.parse(text, key)
        if not formula.names and not formula() >= 0:
            raise InputError(f"{key} must be 0 or more, not {text}")
        tree, value = case.checked(printer, text, "diffusivity")
        number = len(case.formulas) - 1
        printer.say(f"const double variance = 2 * dt * {value};")
        printer.say(
            f"move.wander += sum.checked(root(variance), {number}) * p.random(RANDOM_WALK).normal<SPACE>();"
        )
        printer.say("move.roughness += variance;")
        for name in sorted(formula.names):
            if direction := self._gradient_of(name, key):
                slope: Tree = differentiated(tree, name)
                printer.say(
                    f"move.shift += dt * sum.checked({printer.value(slope)}, {number}) * {direction};"
                )
        self.step, self.parameters = printer.take(), {"numbers": printer.numbers}

    def _gradient_of(self, name: str, key: str) -> str | None:
        """As C++; None for what belongs to the particle and not to the place."""
        setting = self.case.setting
        axes = list(AXES[: setting.space])
        if name in axes:
            return f"identity<SPACE>()[{axes.index(name)}]" if axes.index(name) < setting.dim else None
        if name in [f"u{axis}" for axis in axes]:
            setting.needs.gradient = True
            return f"in_meridian(p.gradient[{axes.index(name[1])}])"
        if name in setting.needs.available:
            return f"p.scalar_gradient[{setting.needs.scalar(name, gradient=True)}]"
        if name in self.case.vocabulary.gradients or name in [f"v{axis}" for axis in axes]:
            raise InputError(
                f"{key} cannot use {name}, since its gradient, which the drift needs, is not known. "
                "Give the diffusivity as one of the flow's scalars"
            )
        return None

    def describe(self) -> str:
        return "diffusivity"
