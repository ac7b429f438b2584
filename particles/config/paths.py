"""`output.paths`: the particles that are recorded at every step."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from particles.config.base import Fault, Settings
from particles.config.values import Count, OneOrMore, RandomKey, Shorthand


class Paths(Settings):
    """The particles to record at every step. A bare list means `ids`."""

    ids: Annotated[list[RandomKey], OneOrMore] = Field(default=[], description="Particles by their ids.")
    per_group: Count | None = Field(default=None, description="The first so many of each group.")

    def faults(self) -> Iterator[Fault]:
        if not self.ids and not self.per_group:
            yield (), "needs ids, such as [0, 7], or per_group, such as {per_group: 10}"


AnyPaths = Annotated[
    Paths,
    Shorthand(
        lambda value: {"ids": value} if isinstance(value, list | tuple) else value,
        lambda _: {"type": "array", "items": {"type": "integer", "minimum": 0}},
    ),
]
