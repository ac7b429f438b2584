"""The `boundaries` section."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo

from particles.config.base import Fault, Settings, formula_faults, picking
from particles.config.values import (
    Axis,
    Choice,
    FilePath,
    FormulaText,
    Fraction,
    Number,
    OneOrMore,
    Shorthand,
    Tag,
    Vector,
    choose,
    number,
)
from solvers.formula import Formula
from solvers.text import nearest

IMPACT_NAMES = ("normal_speed", "speed", "diameter")  # as `condition_holds` in absorption.h takes them


class Shift(Settings):
    """Periodicity by a translation."""

    shift: Vector = Field(description="Takes one face of the pair to the other.")

    def faults(self) -> Iterator[Fault]:
        if not any(self.shift):
            yield ("shift",), "must not be zero; faces that coincide are joined without an entry"


class Rotation(Settings):
    """Periodicity by a rotation. Velocities turn with it."""

    angle: Number = Field(description="Degrees that take one face of the pair to the other.")
    axis: Vector = Field(default=(0.0, 0.0, 1.0), description="Direction of the axis.")
    origin: Vector = Field(default=(0.0, 0.0, 0.0), description="A point on the axis.")

    def faults(self) -> Iterator[Fault]:
        if self.angle % 360 == 0:
            yield ("angle",), "must not be a whole turn; faces that coincide are joined without an entry"
        if len(self.axis) != 3 or not any(self.axis):
            yield ("axis",), "must be 3 numbers that are not all zero; in 2D, leave it out"


def _periodicity(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        model = Shift if nearest("shift", value) else Rotation
        return model.model_validate(value, context=info.context)
    if isinstance(value, list):
        raise ValueError("must be x, y, z, {shift: [...]} or {angle: ...}, not a bare list")
    return value if isinstance(value, Shift | Rotation) else choose(value, ("x", "y", "z"))


class Restitution(Settings):
    """The fractions of its velocity that a particle keeps in a bounce. A bare number means `normal`."""

    normal: Fraction = Field(default=1.0, description="Of the component across the wall.")
    tangential: Fraction = Field(default=1.0, description="Of the component along the wall.")


Bounce = Annotated[
    Restitution,
    Shorthand(
        lambda value: value if isinstance(value, dict | Restitution) else {"normal": number(value)},
        lambda _: {"type": "number", "minimum": 0, "maximum": 1},
    ),
]


class Rule(Settings):
    """What some boundary faces do. It needs `tag` or `where`; with both, both must hold."""

    tag: Tag | None = Field(
        default=None, description="A face tag: a Nek code, a numeric id or a generator's name."
    )
    where: FormulaText | None = Field(
        default=None, description="A condition in x, y, z, tested at a face's centre."
    )
    action: Annotated[Literal["reflect", "stick", "escape"], Choice()] = Field(
        description="What happens to a particle that reaches the face."
    )
    restitution: Bounce | None = Field(
        default=None, description="For `reflect`, or `stick` with `when`, in place of boundaries.restitution."
    )
    when: FormulaText | None = Field(
        default=None,
        description="For `stick`: a condition in normal_speed, speed and diameter, tested at each impact."
        " A particle that fails it bounces.",
    )
    symmetry: bool = Field(
        default=False,
        description="The faces are a symmetry plane, which acts on a particle's centre whatever its `contact`."
        " Nek's `SYM` and `A` need no rule.",
    )

    def faults(self) -> Iterator[Fault]:
        if self.tag is None and self.where is None:
            yield (), "needs a tag or a where, to say which faces it is for"
        if self.restitution and self.action != "reflect" and self.when is None:
            yield ("restitution",), f"has no meaning with action {self.action}; remove it"
        if self.when is not None and self.action != "stick":
            yield ("when",), f"says which impacts stick, so it has no meaning with action {self.action}"
        if self.where is not None and _speaks_of_impact(self.where):
            yield ("where",), "chooses faces by x, y and z; a condition on the impact goes in `when`"
        elif self.where is not None:
            yield from _condition_faults("where", self.where, "xyz", "x > 29.9")
        if self.when is not None:
            yield from _condition_faults("when", self.when, IMPACT_NAMES, "normal_speed < 0.5")


def _speaks_of_impact(text: str) -> bool:
    names = (*"xyz", *IMPACT_NAMES)
    return not any(formula_faults((), text, names)) and not Formula(text, names).names.isdisjoint(
        IMPACT_NAMES
    )


def _condition_faults(key: str, text: str, names: Sequence[str], example: str) -> Iterator[Fault]:
    yield from (faults := list(formula_faults((key,), text, names)))
    if not faults and not Formula(text, names).is_condition:
        yield (key,), f'must be a condition, such as "{example}"'


def _distinct(entries: list[Any]) -> list[Any]:
    return list(dict.fromkeys(entries))


class Boundaries(Settings):
    """What particles do at the edge of the mesh."""

    tags: FilePath | None = Field(
        default=None,
        description="A .re2, .rea or .nmsh file with the face tags of Nek or Neko output. By default, a"
        " flow.mesh of these kinds.",
    )
    periodic: Annotated[
        list[Annotated[Axis | Shift | Rotation, picking(_periodicity)]], OneOrMore, AfterValidator(_distinct)
    ] = Field(default=[], description="Periodic directions. Pairs that the tags record need no entry.")
    default: Annotated[Literal["auto", "reflect", "stick", "escape"], Choice()] = Field(
        default="auto",
        description="For faces that no rule names. `auto` acts on a known Nek code; with none, a face that no"
        " fluid passes through reflects, and any other lets particles escape.",
    )
    restitution: Bounce = Field(
        default_factory=Restitution, description="For reflecting faces whose rule gives none."
    )
    rules: Annotated[list[Rule], OneOrMore] = Field(
        default=[], description="The first that matches a face wins."
    )
