"""The names that a particle's formulas may use, and what must be sampled for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from solvers.errors import InputError
from solvers.formula import RESERVED, Formula

AXES = "xyz"
MAX_SCALARS = 8  # as in terms.h


@dataclass
class Needs:
    """What a run's models and statistics read, besides the fluid's velocity. It grows until the first step."""

    available: Sequence[str] = ()  # the flow's scalars
    gradient: bool = False
    rate: bool = False  # the velocity's derivative in time
    age: bool = False
    scalars: list[str] = field(default_factory=list)
    scalar_gradients: set[str] = field(default_factory=set)

    def scalar(self, name: str, gradient: bool = False) -> int:
        """The scalar's place in `p.scalar`, and in `p.scalar_gradient`."""
        if name not in self.scalars:
            if len(self.scalars) == MAX_SCALARS:
                raise InputError(
                    f"particles can read at most {MAX_SCALARS} of the flow's scalars; {name} is one more"
                )
            self.scalars.append(name)
        if gradient:
            self.scalar_gradients.add(name)
        return self.scalars.index(name)


class Vocabulary:
    """Of one group. Each name stands for a C++ expression in `p` and `state`, which holds no user's text."""

    def __init__(self, needs: Needs, space: int, has_diameter: bool) -> None:
        self.needs, self.space, self._has_diameter = needs, space, has_diameter
        axes = list(enumerate(AXES[:space]))
        self.gradients = {f"du{a}_d{b}": f"p.gradient[{i}][{j}]" for i, a in axes for j, b in axes}
        self._words = {
            **{
                prefix + a: f"p.{member}[{i}]"
                for prefix, member in zip(("", "v", "u"), "xvu", strict=True)
                for i, a in axes
            },
            **{name: f"p.{name}" for name in ("t", "tau", "diameter", "age")},
            **self.gradients,
        }

    @property
    def names(self) -> list[str]:
        return [*self._words, *(name for name in self.needs.available if name not in self._words)]

    def add_variable(self, name: str, member: str, is_vector: bool, key: str) -> None:
        """A vector `p` is read as px, py and pz."""
        words = {name: f"state.{member}"}
        if is_vector:
            words = {name + a: f"state.{member}[{i}]" for i, a in enumerate(AXES[: self.space])}
        for word in words:
            if word in RESERVED or word in self._words or word in self.needs.available:
                raise InputError(f"{key}: the name {word} already has a meaning in formulas; choose another")
        self._words |= words

    def parse(self, text: str, key: str) -> Formula:
        """An InputError names the key, and lists the names that exist."""
        try:
            formula = Formula(text, self.names)
        except InputError as error:
            raise InputError(f"{key}: {error}. The names here are {', '.join(self.names)}") from None
        if "diameter" in formula.names and not self._has_diameter:
            raise InputError(f"{key}: the formula uses diameter, but the group is given by tau and has none")
        for name in sorted(formula.names & self._words.keys() & set(self.needs.available)):
            raise InputError(
                f"{key}: {name} is both the particle's and one of the flow's scalars; rename the scalar"
            )
        return formula

    def expression(self, name: str) -> str:
        """Also notes what the name needs."""
        if name not in self._words:
            return f"p.scalar[{self.needs.scalar(name)}]"
        self.needs.gradient |= name in self.gradients
        self.needs.age |= name == "age"
        return self._words[name]
