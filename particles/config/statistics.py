"""The `statistics` section. Its formulas are checked later, once the flow's scalars are known."""

import math
import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator, Field

from particles.config.base import Fault, Faults, Settings
from particles.config.values import Count, FormulaText, Name, Number, OneOrMore

MAX_BINS = 10**8


class Bins(Settings):
    """Equal intervals of one quantity. Each holds its lower edge, and the last its upper edge too."""

    of: FormulaText = Field(description="The quantity: a formula of a particle.")
    lower: Number = Field(description="The first edge.")
    upper: Number = Field(description="The last edge.")
    count: Count = Field(description="The number of intervals.")

    def faults(self) -> Iterator[Fault]:
        if self.upper <= self.lower:
            yield ("upper",), f"must exceed lower, which is {self.lower:g}"
        elif (self.upper - self.lower) / self.count < 16 * math.ulp(max(abs(self.lower), abs(self.upper))):
            yield ("count",), "makes bins too narrow to tell apart"


class StatisticSettings(Settings):
    """Counts and means by group and bin: of the particles after each step, or of their crossings of a surface."""

    name: Name = Field(description="Its key in the results.")
    bins: Annotated[list[Bins], Field(max_length=3), OneOrMore] = Field(
        default=[], description="Up to three. With none, each group has one bin."
    )
    means: dict[Name, FormulaText] = Field(
        default={}, description="Formulas to average in each bin, by name."
    )
    start: Number | None = Field(
        default=None, description="Only steps that end later than this count; by default time.start."
    )
    where: FormulaText | None = Field(
        default=None, description="A condition that a particle must meet to count."
    )
    concentration: bool = Field(
        default=False,
        description="Also divide by the mesh's volume in each bin. Bins must be of x, y, z alone.",
    )
    crossing: FormulaText | None = Field(
        default=None,
        description='A formula in x, y, z that is zero on a surface, such as "x - 3". Its crossings are counted.',
    )
    record: bool = Field(
        default=True, description="With `crossing`, also store each one's time, place and velocity."
    )

    def faults(self) -> Iterator[Fault]:
        if (total := math.prod(bins.count for bins in self.bins)) > MAX_BINS:
            yield ("bins",), f"are {total:,} in all; use at most {MAX_BINS:,}"
        if self.concentration and self.crossing is not None:
            yield ("concentration",), "has no meaning with crossing, since a surface has no volume; remove it"

    def mentions(self, name: str) -> bool:
        """Whether any of its formulas has this word."""
        texts = [*(bins.of for bins in self.bins), *self.means.values(), self.where or ""]
        return any(name in re.findall(r"\w+", text) for text in texts)


def _distinct(entries: list[StatisticSettings]) -> list[StatisticSettings]:
    names = [entry.name for entry in entries]
    if repeats := [index for index, name in enumerate(names) if name in names[:index]]:
        raise Faults(*[((i, "name"), f"{names[i]!r} is already another's; rename one") for i in repeats])
    return entries


Statistics = Annotated[list[StatisticSettings], OneOrMore, AfterValidator(_distinct)]
