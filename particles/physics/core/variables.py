"""Where each declared variable lies in a particle's row of numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from particles.physics.core.model import Bounce, Change, Turning, Variable
from solvers.errors import InputError


@dataclass(frozen=True)
class Slot:
    variable: Variable
    offset: int
    components: int

    @property
    def size(self) -> int:
        return self.components * self.variable.items

    @property
    def columns(self) -> int | slice:
        """Picks it from the rows; a scalar loses the axis."""
        return self.offset if self.size == 1 else slice(self.offset, self.offset + self.size)

    def declaration(self) -> str:
        name, items = self.variable.member, self.variable.items
        if items == 1:
            return f"{'double' if self.components == 1 else 'Space'} {name};"
        return f"double {name}{'[SPACE]' * (self.components > 1)}[{items}];"


class VariableRow:
    """The variables of all groups together. A group that lacks a shown one has NaN there."""

    def __init__(self, declared: Iterable[Variable], space: int) -> None:
        merged: dict[str, Variable] = {}
        for variable in declared:
            earlier = merged.get(variable.member, variable)
            if replace(earlier, change=variable.change) != variable:
                raise InputError(
                    f"the variable {variable.shown} is a vector, or bounces, in one group and not in another; "
                    "make them alike, or give them different names"
                )
            merged[variable.member] = replace(variable, change=min(earlier.change, variable.change))
        self.slots: list[Slot] = []
        for variable in sorted(merged.values(), key=lambda variable: variable.change):
            components = 1 if variable.turning == Turning.SCALAR else space
            self.slots.append(Slot(variable, self.width(), components))
        self.shown = {slot.variable.shown: slot for slot in self.slots if slot.variable.shown}

    def width(self, through: Change = Change.BY_MODEL) -> int:
        return sum(slot.size for slot in self.slots if slot.variable.change <= through)

    @property
    def past_width(self) -> int:
        """An earlier step leaves the rates of the integrated variables, and then the values of the relaxing ones."""
        return self.width(Change.INTEGRATED) + self.width(Change.RELAXING)

    def blank(self) -> np.ndarray:
        """A row before its particle's birth."""
        row = np.zeros(self.width())
        for slot in self.shown.values():
            row[slot.columns] = np.nan
        return row

    def carriages(self) -> list[tuple[int, ...]]:
        """As `struct Carriage`, for the variables that jumps or bounces change."""
        return [
            (slot.offset, slot.components, v.items, v.turning, v.bounce, v.change <= Change.INTEGRATED)
            for slot in self.slots
            if (v := slot.variable).turning != Turning.SCALAR or v.bounce != Bounce.KEEP
        ]

    def declarations(self) -> str:
        def members(smooth: bool) -> str:
            chosen = (slot for slot in self.slots if (slot.variable.change <= Change.STEPPED) == smooth)
            return "".join(f"  {slot.declaration()}\n" for slot in chosen)

        widths = ", ".join(f"{change.name}_WIDTH = {self.width(change)}" for change in Change)
        return (
            f"constexpr int {widths.replace('BY_MODEL', 'VARIABLE')};\n"
            f"struct Rates {{\n{members(True)}}};\n"
            f"struct Variables : Rates {{\n{members(False)}}};\n"
        )
