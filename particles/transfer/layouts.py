"""Where probes are: a list, a line or a grid. Each gives any of its points without making the rest."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.text import quoted, to_number

MAX_POINTS = 10**10


@dataclass(frozen=True)
class Listed:
    points: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    def at(self, index: Ints) -> Floats:
        return self.points[index]


@dataclass(frozen=True)
class Line:
    start: Floats
    end: Floats
    shape: tuple[int, ...]

    @classmethod
    def parse(cls, start: str, end: str, count: str, dim: int) -> "Line":
        return cls(_numbers("--line", start, dim), _numbers("--line", end, dim), _counts("--line", count, 1))

    def at(self, index: Ints) -> Floats:
        return _between(self.start, self.end, index[:, None] / max(self.shape[0] - 1, 1))


@dataclass(frozen=True)
class Grid:
    lower: Floats
    upper: Floats
    shape: tuple[int, ...]  # [z][y][x]: x varies fastest

    @classmethod
    def parse(cls, lower: str, upper: str, counts: str, dim: int) -> "Grid":
        shape = _counts("--grid", counts, dim)[::-1]
        return cls(_numbers("--grid", lower, dim), _numbers("--grid", upper, dim), shape)

    def at(self, index: Ints) -> Floats:
        steps = np.stack(np.unravel_index(index, self.shape), axis=1) / np.maximum(
            np.array(self.shape) - 1, 1
        )
        return _between(self.lower, self.upper, steps[:, ::-1])


Layout: TypeAlias = Listed | Line | Grid


def _between(start: Floats, end: Floats, fraction: Floats) -> Floats:
    """Exact at both ends, which often lie on a wall."""
    return np.where(fraction == 1, end, start + (end - start) * fraction)


def _numbers(option: str, text: str, count: int) -> Floats:
    values = np.array([to_number(part) for part in text.split(",")], float)
    if len(values) != count or not (abs(values) < 1e300).all():
        wanted = "one number" if count == 1 else f"{count} numbers joined by commas, as the mesh is {count}D"
        raise InputError(f"{option}: {quoted(text)} must be {wanted}")
    return values


def _counts(option: str, text: str, count: int) -> tuple[int, ...]:
    values = _numbers(option, text, count).tolist()
    if any(value < 1 or value % 1 for value in values) or math.prod(values) > MAX_POINTS:
        raise InputError(f"{option}: {quoted(text)} must count the points, from 1 to {MAX_POINTS:.0e} in all")
    return tuple(map(int, values))
