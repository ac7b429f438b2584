"""The precision of numbers that have been through text, judged from the numbers themselves."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats

_FEWEST = 6  # C's default. Shorter numbers were typed, or are round, and mean what they say
_MOST = 14  # beyond this, the rounding of the test below is as large as what it looks for
_ZERO = 1e-14  # this share of the largest number is what arithmetic has left of a zero
_OVERSHOOT = 4  # between the nodes of a face, their errors add up to about this multiple
_SINGLE_DIGITS = 7  # the last place of these bounds that of single precision


@dataclass(frozen=True)
class Digits:
    significant: int  # 0 if nothing shows that the numbers were rounded
    last_place: float = 0.0  # the finest in use: a format with fixed decimals gives small numbers no more

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Digits":
        values = np.abs(np.asarray(numbers, float)).ravel()
        values = values[(values > max(1e-30, _ZERO * values.max(initial=0))) & (values < 1e30)]
        lengths = np.full(len(values), _MOST + 1)
        for digits in range(_MOST, 0, -1):
            scaled = values / _last_place(values, digits)
            lengths[np.abs(scaled - np.round(scaled)) <= 1e-15 * scaled] = digits
        longest = int(lengths.max(initial=0))
        # Nine digits give back any single-precision number, to within half of their last place.
        if longest >= 9 and (np.abs(values.astype(np.float32) - values) <= 5e-9 * values).all():
            return cls(_SINGLE_DIGITS)
        if not _FEWEST <= longest <= _MOST:
            return cls(0)
        return cls(longest, float(_last_place(values, lengths).min()))

    @property
    def epsilon(self) -> float:
        """The relative spacing of such numbers, as `numpy.finfo` gives it for binary ones."""
        return 10.0 ** (1 - self.significant) if self.significant else 0.0

    def rounding(self, points: Floats) -> Floats:
        """How far rounding may have moved each point of [point][coordinate]...; the second axis is removed."""
        if not self.significant:
            return np.zeros_like(points[:, 0])
        places = _last_place(np.maximum(np.abs(points), 1e-30), self.significant)
        return np.linalg.norm(np.maximum(places, self.last_place), axis=1) / 2

    def of_elements(self, nodes: Floats) -> Floats:
        """How far rounding may have moved any point of each of [element][coordinate][t][s][r]."""
        reach = np.maximum(*(np.abs(f(nodes, axis=tuple(range(2, nodes.ndim)))) for f in (np.min, np.max)))
        return _OVERSHOOT * self.rounding(reach)


def _last_place(values: Floats, digits: int | np.ndarray) -> Floats:
    return 10.0 ** (np.floor(np.log10(values)) + 1 - digits)
