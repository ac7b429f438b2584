"""The spectral-element solution of -laplace(u) = f on one mesh, with u given on its whole boundary."""

import numpy as np

from solvers.arrays import Floats
from solvers.fem.space import Space, factorised


class Poisson:
    """Factorises once, so that each further solve is cheap. No call is collective."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._free = np.setdiff1d(np.arange(space.size), space.boundary)
        self._mass = space.summed(space.volumes)[self._free]
        rows = space.laplacian()[self._free]
        self._coupling = rows[:, space.boundary]
        self._factors = factorised(rows[:, self._free])

    def solve(self, boundary: Floats, forcing: Floats | None = None) -> Floats:
        """u at `space.points`, from its values at `space.boundary`, and f at `space.points`.

        With no forcing, the boundary values may have several columns.
        """
        load = -(self._coupling @ boundary)
        if forcing is not None:
            load += self._mass * forcing[self._free]
        values = np.empty((self.space.size, *boundary.shape[1:]))
        values[self.space.boundary], values[self._free] = boundary, self._factors.solve(load)
        return values
