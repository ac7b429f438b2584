"""What the tracker needs of a flow, beyond the `Flow` that users write."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

from solvers.arrays import Array, ArrayModule
from solvers.mesh import Mesh

# One to four weights and arrays [element][component][t][s][r] of one shape and precision: their sum.
Terms: TypeAlias = list[tuple[float, Array]]


class TrackedFlow(ABC):
    """A later call for the same quantity may overwrite the arrays of an earlier one. None is collective."""

    mesh: Mesh
    xp: ArrayModule = None  # of its arrays; None if they come from a user, and must be checked
    steady = False  # the velocity never changes
    single = False  # it is to be interpolated in single precision
    span: tuple[float, float] | None = None  # the first and last time that it covers
    slack = 0.0  # how far a time may be outside the span, by rounding

    def is_steady(self, scalar: str | None) -> bool:
        """Whether a scalar, or else the velocity, is known never to change."""
        return self.steady

    @abstractmethod
    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r]."""

    def terms(self, time: float) -> Terms:
        """The velocity."""
        return [(1.0, self.at(time))]

    @abstractmethod
    def rate_terms(self, time: float, scalar: str | None = None) -> Terms:
        """The derivative in time of the velocity, or of a scalar, at fixed places."""

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return ()

    def scalar_terms(self, name: str, time: float) -> Terms:
        """One of `scalar_names`, as a field of one component."""
        raise KeyError(name)


def difference_weights(times: Sequence[float], time: float) -> list[float]:
    """Of values at distinct `times`, for the derivative at `time` of the polynomial through them."""
    return [
        math.fsum(
            math.prod((time - c) / (a - c) for c in times if c not in (a, b)) / (a - b)
            for b in times
            if b != a
        )
        for a in times
    ]
