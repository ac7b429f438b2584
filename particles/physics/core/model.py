"""What a model declares. docs/architecture.md shows how to write one."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

from particles.backend.program import line_mark
from particles.config.base import Fault, Settings
from particles.physics.core.case import Case
from particles.physics.core.scales import Scales
from solvers.arrays import Floats


class Turning(IntEnum):
    """What a periodic jump does to a variable; as in cloud.h."""

    SCALAR, VECTOR, POSITION = range(3)


class Bounce(IntEnum):
    """What a bounce does to a variable; as in cloud.h."""

    KEEP, RESET, MIRROR, ADD_KICK, SCALE_BY_GRIP = range(5)


class Change(IntEnum):
    """Who changes a variable. A particle's row holds them in this order."""

    RELAXING = 0  # as INTEGRATED, with its `decay` taken exactly by the exponential schemes; a scalar
    INTEGRATED = 1  # the scheme, from its `rate`
    STEPPED = 2  # the model, which also gives the step's mean `rate`, for a particle that ends within it
    BY_MODEL = 3


@dataclass(frozen=True)
class Variable:
    member: str  # in C++: `state.member`, and `rate.member`
    change: Change = Change.BY_MODEL
    turning: Turning = Turning.SCALAR
    bounce: Bounce = Bounce.KEEP
    items: int = 1  # with more, it is `member[item]`, or `member[component][item]`
    shown: str | None = None  # its name in frames, fates and formulas


def cpp(text: str) -> str:
    """Marks a string of C++ with where it stands, so that a compiler's errors point there."""
    caller = inspect.currentframe().f_back  # type: ignore[union-attr]
    assert caller
    return line_mark(caller.f_lineno, caller.f_code.co_filename) + text


class Model:
    """One piece of physics, as it applies to one group.

    Its C++ is statements. All see `my`, its parameters; `p`, the Particle of terms.h; and `state`, the variables.
    """

    keys: ClassVar[type[Settings] | None] = None  # the settings that it adds to a group
    names: ClassVar[tuple[str, ...]] = ()  # that ask for it in a group's `forces`
    after_others: ClassVar[bool] = False  # its code runs last

    parameters: Mapping[str, float | Floats | list[float]] = {}  # an array is a vector, and a list an array
    variables: Sequence[Variable] = ()
    samples: Sequence[str] = ()  # of "gradient", "rate" and "age"; for a scalar, see `Needs.scalar`
    stiffens = False  # the velocity relaxes at another rate than 1 / tau
    nonlinear = False  # it makes the drag's stiffness change with the slip
    explicit = False  # it reports rates that a step must resolve
    wanders = False  # it moves particles at random
    resizes = False
    ends = False  # it can end a particle

    definitions = ""  # functions that the statements call
    birth = ""  # gives the variables their first values
    forces = ""  # adds to `sum`, a Forces, and sets `rate` and `decay`
    respond = ""  # sets `move` in place of a multistep scheme, from `past` and `stencil`
    step = ""  # changes `move` and `state`, once a step of `dt`
    settle = ""  # after walls have had their say; it sees `cloud`, `i`, `time` and `dt` in place of `p`
    look = ""  # before output; it may change `p.v` and `state`

    def __init__(self, case: Case) -> None:
        self.case = case

    @classmethod
    def applies(cls, case: Case) -> bool:
        return any(name in case.group.forces for name in cls.names)

    @classmethod
    def faults(cls, group: Any, sound: Mapping[str, Any]) -> Iterator[Fault]:
        """What the group lacks for this model, by keys from the group. `sound` has the config's valid sections."""
        return iter(())

    def print_formulas(self) -> None:
        """Sets the code that comes from users' formulas, once the names of all the group's variables are known."""

    def describe(self) -> str:
        """A few words for the plan, or none."""
        return ", ".join(name for name in self.names if name in self.case.group.forces)

    def warnings(self, scales: Scales) -> Iterable[str]:
        """Where the group is outside the model's range."""
        return iter(())


def lacking(
    keys: tuple[str, ...], what: str, group: Any, sound: Mapping[str, Any], *needed: str
) -> Iterator[Fault]:
    """A fault at `keys` unless the group has `needed`: "inertia", "density", "diameter", or "fluid.KEY"."""
    for name in needed:
        section, _, key = name.partition(".")
        if section == "fluid":
            if sound.get("fluid") is not None and getattr(sound["fluid"], key) is None:
                yield keys, f"{what}needs {name}"
        elif name == "inertia" and group.tau == 0:
            yield keys, f"{what}cannot act on a tracer, which moves with the fluid; remove it or raise tau"
            return
        elif name == "density" and group.density is None:
            yield keys, f"{what}needs the group's density"
        elif name == "diameter" and group.diameter is None:
            yield keys, f"{what}needs diameter and density in place of tau"


def lacking_for_force(name: str, group: Any, sound: Mapping[str, Any], *needed: str) -> Iterator[Fault]:
    if name in group.forces:
        yield from lacking(("forces",), f"has {name}, which ", group, sound, "inertia", *needed)
