"""Which columns a cloud has. A run pays for those that its scheme, physics and output need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from particles.physics.core.model import Change
from particles.physics.core.variables import VariableRow

Column = tuple[tuple[int, ...], Any]  # the shape of a row, and its dtype

NUMBER: Column = ((), np.float64)
INTEGER: Column = ((), np.int32)


@dataclass(frozen=True)
class Layout:
    dim: int
    row: VariableRow
    history: int = 0  # earlier steps that the scheme remembers
    stiffness: bool = False  # some velocity does not relax at just 1 / tau
    diameters: bool = False  # they do not follow from tau
    ages: bool = False  # the physics reads them
    ends: bool = False  # particles can end, and their fates then tell of their release
    wanders: bool = False
    coupled: bool = False
    rereads_flow: bool = False  # Integrate needs the fluid's velocity, which the drive may then not overwrite
    displacement: bool = False
    turns: bool = False  # track the rotation that periodic jumps add up to
    scout: bool = False

    def state(self) -> dict[str, Column]:
        """What a particle carries from step to step, to another rank and into a checkpoint."""
        vector = ((self.dim,), np.float64)
        columns: dict[str, Column] = {
            "x": vector,
            "v": vector,
            "ref": vector,
            "element": INTEGER,  # on the rank `owner`; -1 in a row that has ended or is empty
            "owner": INTEGER,
        }
        if self.turns:
            columns["turn"] = ((self.dim, self.dim), np.float64)
        if self.row.width():
            columns["variables"] = ((self.row.width(),), np.float64)
        if self.scout:
            return columns
        columns |= {
            "id": ((), np.int64),
            "group": INTEGER,
            "tau": NUMBER,
            "age": INTEGER,
        }  # an Age of cloud.h
        for back in range(self.history):
            columns |= {f"past_v{back}": vector, f"past_drive{back}": vector}
            if self.row.past_width:
                columns[f"past_rates{back}"] = ((self.row.past_width,), np.float64)
        optional = {
            "stiffness": (self.stiffness, NUMBER),  # in the last step, over 1 / tau
            "diameter": (self.diameters, NUMBER),
            "released": (self.ages or self.ends, NUMBER),  # the time
            "birthplace": (self.ends, vector),
            "origin": (
                self.displacement,
                vector,
            ),  # the birthplace, carried through every periodic jump since
            "exchange": (self.coupled, vector),  # see physics/exchange.py
        }
        return columns | {name: column for name, (wanted, column) in optional.items() if wanted}

    def epitaph(self) -> dict[str, Column]:
        """What lasts from a particle's end to the next sort."""
        return {} if self.scout else {"fate": INTEGER, "tag": INTEGER, "ended": NUMBER}

    def scratch(self) -> dict[str, Column]:
        """What lasts one step."""
        vector = ((self.dim,), np.float64)
        rates, decays = self.row.width(Change.STEPPED), self.row.width(Change.RELAXING)
        optional = {
            "drive": (self.rereads_flow, vector),
            "next_stiffness": (self.stiffness, NUMBER),
            "rates": (rates, ((rates,), np.float64)),
            "decays": (decays, ((decays,), np.float64)),
            "wander": (self.wanders and not self.scout, vector),
            "roughness": (self.wanders and not self.scout, NUMBER),
        }
        return {"u": vector, "target": vector} | {
            name: column for name, (wanted, column) in optional.items() if wanted
        }

    def columns(self) -> dict[str, Column]:
        return self.state() | self.epitaph() | self.scratch()

    def bytes_a_particle(self) -> int:
        return sum(int(np.prod(shape)) * np.dtype(dtype).itemsize for shape, dtype in self.columns().values())
