"""The diameters of a group: one, or a law to draw them from."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo

from particles.config.base import Fault, Settings, by_kind, picking
from particles.config.values import (
    AtLeastOne,
    Positive,
    described,
    number,
)


class _SizeLaw(Settings):
    def faults(self) -> Iterator[Fault]:
        least, most = dict(self)["min"], dict(self)["max"]
        if least and most and most <= least:
            yield ("max",), f"must exceed min, which is {least:g}"


Smallest = Annotated[Positive | None, Field(description="Cut the law off below this diameter.")]
Largest = Annotated[Positive | None, Field(description="Cut the law off above this diameter.")]


class LogNormal(_SizeLaw):
    """Diameters whose logarithm is normally distributed."""

    kind: Literal["lognormal"] = Field(description="The law.")
    median: Positive = Field(description="The median diameter.")
    geometric_std: AtLeastOne = Field(description="The geometric standard deviation.")
    min: Smallest = None
    max: Largest = None


class RosinRammler(_SizeLaw):
    """Diameters of which a fraction exp(-(d / scale)^shape) exceed d."""

    kind: Literal["rosin-rammler"] = Field(description="The law.")
    scale: Positive = Field(description="The characteristic diameter.")
    shape: Positive = Field(description="The exponent; a larger one makes the spread narrower.")
    min: Smallest = None
    max: Largest = None


_law = by_kind(LogNormal | RosinRammler)


def _diameter(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict | Settings):
        return _law(value, info)
    if number(value) <= 0:
        raise ValueError(f"must be greater than 0, not {described(value)}")
    return number(value)


Diameter = Annotated[Positive | LogNormal | RosinRammler, picking(_diameter)]
