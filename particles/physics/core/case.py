"""What a model is told of its group and of the run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from particles.physics.core.printing import Printer
from particles.physics.core.vocabulary import Needs, Vocabulary
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.formula import Tree

Item = TypeVar("Item")


@dataclass(frozen=True)
class Setting:
    """The run, as far as physics depends on it."""

    config: Any  # the schema is put together from the models, and so lies above them
    dim: int
    needs: Needs
    axisymmetric: bool = False
    swirl: str | None = None  # the flow's scalar that is its velocity about the axis
    coupled: bool = False  # the fluid is to feel the particles

    @property
    def space(self) -> int:
        """The components of a particle's vectors."""
        return 3 if self.axisymmetric else self.dim


@dataclass(frozen=True)
class Case:
    setting: Setting
    number: int
    vocabulary: Vocabulary
    formulas: list[tuple[str, str]] = field(default_factory=list)  # key and text, numbered for the kernels

    @property
    def group(self) -> Any:
        return self.setting.config.particles[self.number]

    @property
    def fluid(self) -> Any:
        return self.setting.config.fluid

    @property
    def key(self) -> str:
        return f"particles.{self.number}"

    @property
    def density_ratio(self) -> float:
        """The fluid's density over the particle's; 0 if the group gives none."""
        return 0.0 if self.group.density is None else self.fluid.density / self.group.density

    @property
    def inertia(self) -> float:
        """The mass that a force must accelerate, over the particle's own."""
        return 1 + self.density_ratio / 2 * ("added-mass" in self.group.forces)

    def components(self, values: Sequence[Item], key: str, zero: Item) -> list[Item]:
        """Of a vector under the group's `key`. In an axisymmetric flow the third may be left out."""
        dim, space = self.setting.dim, self.setting.space
        if len(values) not in (dim, space):
            raise InputError(f"{self.key}.{key} has {len(values)} components, but the mesh is {dim}D")
        return [*values, *[zero] * (space - len(values))]

    def vector(self, values: Sequence[float], key: str) -> Floats:
        return np.array(self.components(values, key, 0.0), float)

    def checked(self, printer: Printer, text: str, key: str) -> tuple[Tree, str]:
        """Prints the formula under the group's `key`. Gives its tree, and C++ that objects unless it is finite."""
        tree = printer.lifted(self.vocabulary.parse(text, f"{self.key}.{key}").tree)
        self.formulas.append((f"{self.key}.{key}", text))
        return tree, f"sum.checked({printer.value(tree)}, {len(self.formulas) - 1})"
