"""Flows: the FluidSolve of the paper's Algorithm 1."""

from typing import Protocol, runtime_checkable

from solvers.arrays import Array
from solvers.mesh import Mesh


@runtime_checkable
class Flow(Protocol):
    """A velocity field on a fixed mesh. Under MPI, each rank's flow has that rank's elements.

    A flow may also have `span`, the first and last time that it covers, and
    `scalars(time)`, a mapping from names to arrays [element][t][s][r].
    """

    @property
    def mesh(self) -> Mesh: ...

    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r] at GLL nodes of any order.

        The next call may overwrite the array.
        """
