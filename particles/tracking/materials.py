"""What a group's particles are made of: their sizes, response times and masses."""

import math

import numpy as np

from particles.config.sizes import LogNormal, RosinRammler
from particles.physics.core.slip import slip_factor
from particles.schema import Config
from particles.schema.groups import Group
from particles.tracking.randomness import Stream
from solvers.arrays import Array, Floats, Ints
from solvers.errors import InputError

LAST_SHARE = 1 - 2.0**-53  # no uniform number is larger


class Material:
    def __init__(self, group: Group, config: Config, dim: int, stream: Stream) -> None:
        self._group, self._stream = group, stream
        self.tau_per_area = (
            math.nan
        )  # tau over the diameter squared, without slip; unknown in a group given by tau
        self._mean_free_path = 0.0
        if group.diameter is not None:
            assert config.fluid and group.density
            self.tau_per_area = group.density / (18 * config.fluid.viscosity)
            self._mean_free_path = config.fluid.mean_free_path or 0.0
        # The centre's distance from a wall that it touches is `contact`, or that share of the diameter.
        self.contact = 0.0 if isinstance(group.contact, str) else group.contact
        self.contact_share = 0.5 if group.contact == "surface" else 0.0

    @property
    def varies(self) -> bool:
        return isinstance(self._group.diameter, LogNormal | RosinRammler)

    @property
    def slips(self) -> bool:
        return self._mean_free_path > 0

    def diameters(self, index: Ints) -> Floats:
        """Of the group's particles with these numbers; NaN in a group that is given by tau."""
        law = self._group.diameter
        if isinstance(law, LogNormal | RosinRammler):
            return _drawn(law, self._stream.uniform(index, 1)[:, 0])
        return np.full(len(index), math.nan if law is None else law)

    def response_times(self, index: Ints) -> Floats:
        if self._group.tau is not None:
            return np.full(len(index), self._group.tau)
        diameters = self.diameters(index)
        slip = slip_factor(self._mean_free_path, diameters) if self.slips else 1
        return self.tau_per_area * diameters**2 * slip

    def reaches(self, index: Ints) -> Floats:
        """The distances from a wall at which they touch it."""
        return (
            self.contact_share * self.diameters(index)
            if self.contact_share
            else np.full(len(index), self.contact)
        )

    def largest_diameter(self) -> float:
        """That any particle can have, however many there are."""
        law = self._group.diameter
        if isinstance(law, LogNormal | RosinRammler):
            return float(_drawn(law, np.array([LAST_SHARE]))[0])
        return math.nan if law is None else law

    def volume(self, diameter: Array) -> Array:
        return math.pi / 6 * diameter**3

    def mass(self, diameter: Array) -> Array:
        return (self._group.density or math.nan) * self.volume(diameter)


def _drawn(law: LogNormal | RosinRammler, share: Floats) -> Floats:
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
