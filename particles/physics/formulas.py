"""Users' own physics: an acceleration, and variables with first values and rates, all given as formulas."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo

from particles.config.base import Fault, Settings, picking
from particles.config.values import Choice, FormulaText, OneOrMore, Shorthand
from particles.physics.core.case import Case
from particles.physics.core.model import Bounce, Change, Model, Turning, Variable, lacking
from particles.physics.core.printing import Printer
from particles.physics.core.vocabulary import AXES
from solvers.derivative import differentiated
from solvers.errors import InputError
from solvers.formula import Tree

Formulas = Annotated[list[FormulaText], Field(max_length=3), OneOrMore]


class UserVariable(Settings):
    """A number that each particle carries, or with lists a vector, which formulas read as NAMEx, NAMEy and NAMEz."""

    initial: Formulas = Field(default=[], description="Its value at release; by default 0.")
    rate: Formulas = Field(default=[], description="Its derivative in time along the path; by default 0.")
    bounce: Annotated[Literal["keep", "reset", "mirror"], Choice()] = Field(
        default="keep",
        description="At a bounce it stays, goes to zero, or as a vector is mirrored in the wall.",
    )

    @property
    def is_vector(self) -> bool:
        return max(len(self.initial), len(self.rate)) > 1

    def faults(self) -> Iterator[Fault]:
        if self.initial and self.rate and len(self.initial) != len(self.rate):
            yield ("rate",), f"has {len(self.rate)} components, but initial has {len(self.initial)}"
        if self.bounce == "mirror" and not self.is_vector:
            yield ("bounce",), "can be mirror only for a vector"


def _long_form(value: Any, info: ValidationInfo) -> UserVariable:
    given = value if isinstance(value, dict | UserVariable) else {"initial": value}
    return UserVariable.model_validate(given, context=info.context)


_ANY_VARIABLE = Shorthand(lambda value: value, lambda _: {"type": "number"})


class FormulaKeys(Settings):
    acceleration: Annotated[list[FormulaText], Field(min_length=2, max_length=3)] | None = Field(
        default=None,
        description="Your own force, a unit of the particle's mass: a formula for each component.",
    )
    variables: dict[str, Annotated[UserVariable, picking(_long_form), _ANY_VARIABLE]] = Field(
        default={},
        description="Your own variables. A number or a formula alone is a constant's value at release.",
    )


class UserFormulas(Model):
    keys = FormulaKeys

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        # Kernels know a variable by its place among all groups' names.
        names = list(
            dict.fromkeys(name for group in case.setting.config.particles for name in group.variables)
        )
        self._given: dict[str, UserVariable] = case.group.variables
        self._members = {name: f"user{names.index(name)}" for name in self._given}
        self.variables = [
            Variable(
                self._members[name],
                Change.INTEGRATED if given.rate else Change.BY_MODEL,
                Turning.VECTOR if given.is_vector else Turning.SCALAR,
                Bounce[given.bounce.upper()],
                shown=name,
            )
            for name, given in self._given.items()
        ]

    @classmethod
    def applies(cls, case: Case) -> bool:
        return case.group.acceleration is not None or bool(case.group.variables)

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        if group.acceleration is not None:
            yield from lacking(("acceleration",), "", group, sound, "inertia")
        for name in group.variables:
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                yield ("variables", name), "is not a name that a formula could use; use letters, digits and _"

    def print_formulas(self) -> None:
        case, printer = self.case, Printer(self.case.vocabulary.expression)
        unset = {word for name in self._given for word, _ in self._parts(name)}
        for name, given in self._given.items():
            for word, member, text, key in self._components(name, "initial", given.initial):
                if early := sorted(case.vocabulary.parse(text, f"{case.key}.{key}").names & unset):
                    raise InputError(
                        f"{case.key}.{key} uses {early[0]}, which has no value yet; list that variable first"
                    )
                printer.say(f"state.{member} = {case.checked(printer, text, key)[1]};")
                unset.discard(word)
        self.birth = printer.take()

        for name, given in self._given.items():
            for word, member, text, key in self._components(name, "rate", given.rate) if given.rate else ():
                tree, value = case.checked(printer, text, key)
                printer.say(f"rate.{member} = {value};")
                self._note_damping(printer, tree, text, word, "sum.variable_rate")
        if case.group.acceleration is not None:
            printer.say("[[maybe_unused]] double damping = 0;")
            for k, text in enumerate(case.components(case.group.acceleration, "acceleration", "0")):
                tree, value = case.checked(printer, text, f"acceleration.{k}")
                printer.say(f"sum.body[{k}] += {value};")
                self._note_damping(printer, tree, text, f"v{AXES[k]}", "damping")
            printer.say("sum.explicit_rate += damping;")
        self.forces, self.parameters = printer.take(), {"numbers": printer.numbers}

    def _note_damping(self, printer: Printer, tree: Tree, text: str, name: str, fastest: str) -> None:
        """A rate that falls with its own quantity sets a time that the step must resolve."""
        if name in self.case.vocabulary.parse(text, "").names:
            self.explicit = True
            slope = printer.value(differentiated(tree, name))
            printer.say(f"if ({slope} > -infinity()) {fastest} = most({fastest}, -{slope});")

    def _parts(self, name: str) -> list[tuple[str, str]]:
        """Each component of a variable, as formulas and as kernels call it."""
        member = self._members[name]
        if not self._given[name].is_vector:
            return [(name, member)]
        return [(name + axis, f"{member}[{k}]") for k, axis in enumerate(AXES[: self.case.setting.space])]

    def _components(self, name: str, setting: str, texts: list[str]) -> Iterator[tuple[str, str, str, str]]:
        """The parts, each with its formula and that formula's key."""
        key, parts = f"variables.{name}.{setting}", self._parts(name)
        texts = texts or ["0"] * len(parts)
        if len(parts) == 1:
            yield *parts[0], texts[0], key
            return
        for k, (part, text) in enumerate(zip(parts, self.case.components(texts, key, "0"), strict=True)):
            yield *part, text, f"{key}.{k}"

    def describe(self) -> str:
        variables = [f"variable {name}" for name in self._given]
        return ", ".join(["your acceleration"] * (self.case.group.acceleration is not None) + variables)
