"""What a group's particles are made of: their response times, drag law and weight."""

import math

import numpy as np

from particles.config.sizes import LogNormal, RosinRammler
from particles.schema import Config
from particles.schema.groups import Group
from particles.tracking.randomness import Stream
from solvers.arrays import Floats, Ints
from solvers.errors import InputError


class Material:
    def __init__(self, group: Group, config: Config, dim: int, stream: Stream) -> None:
        self._group, self._stream = group, stream
        self.gravity = vector(config.gravity or (0.0,) * dim, dim, "gravity")
        self.tau_per_area = math.nan  # tau over the diameter squared; unknown for a group given by tau
        self.reynolds = 0.0  # as in `struct Material`
        if group.density is not None:
            assert config.fluid
            self.gravity *= 1 - config.fluid.density / group.density
            if group.diameter is not None:
                self.tau_per_area = group.density / (18 * config.fluid.viscosity)
            if group.drag == "schiller-naumann":
                self.reynolds = config.fluid.density / config.fluid.viscosity / math.sqrt(self.tau_per_area)

    @property
    def varies(self) -> bool:
        return isinstance(self._group.diameter, LogNormal | RosinRammler)

    def response_times(self, index: Ints) -> Floats:
        """Of the group's particles with these numbers."""
        law = self._group.diameter
        if isinstance(law, LogNormal | RosinRammler):
            return self.tau_per_area * _diameters(law, self._stream.uniform(index, 1)[:, 0]) ** 2
        return np.full(len(index), self._group.tau if law is None else self.tau_per_area * law**2)


def _diameters(law: LogNormal | RosinRammler, share: Floats) -> Floats:
    """By number, from the law cut off at its min and max. `share` is uniform on (0, 1)."""
    from scipy.special import ndtr, ndtri

    ends = np.array([law.min or 0, law.max or np.inf])
    with np.errstate(divide="ignore", over="ignore"):
        if isinstance(law, LogNormal):
            width = max(math.log(law.geometric_std), 1e-300)
            low, high = ndtr(np.log(ends / law.median) / width)
            diameters = law.median * np.exp(width * ndtri(low + share * (high - low)))
        else:
            low, high = -np.expm1(-((ends / law.scale) ** law.shape))
            diameters = law.scale * (-np.log1p(-low - share * (high - low))) ** (1 / law.shape)
    if not high - low > 1e-9:
        raise InputError(f"the {law.kind} law has next to no diameters between its min and max; widen them")
    return diameters.clip(*ends)


def vector(values: tuple[float, ...], dim: int, key: str) -> Floats:
    """A vector from the config, which must fit the mesh."""
    if len(values) != dim:
        raise InputError(f"{key} has {len(values)} components, but the mesh is {dim}D")
    return np.array(values, float)
