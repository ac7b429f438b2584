"""What makes snapshots a series, in any format: an order in time, the same variables, one fixed mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError


def group_by_time(times: Sequence[float]) -> list[list[int]]:
    """Indices into `times`, grouped by instant: the groups ascend in time, and each group in index.

    A restarted solver repeats a time only to rounding, and interpolating across so small a gap would
    magnify any difference between the two snapshots. So times that are this close count as one.
    """
    if not times:
        return []
    order = np.argsort(times)
    ascending = np.asarray(times, float)[order]
    gaps = np.diff(ascending)
    distinct = gaps > 1e-12 * np.abs(ascending[1:])
    if distinct.any():
        neighbours = np.pad(gaps, 1)
        distinct &= gaps > 1e-6 * np.minimum(np.maximum(neighbours[:-2], neighbours[2:]), gaps.mean())
    return [sorted(group.tolist()) for group in np.split(order, np.flatnonzero(distinct) + 1)]


def common_variables(snapshots: Sequence[tuple[object, Mapping[str, int]]]) -> dict[str, int]:
    """The variables that every snapshot has, from (its name, its components by variable)."""
    without = [name for name, variables in snapshots if "velocity" not in variables]
    if 0 < len(without) < len(snapshots):
        raise InputError(f"{without[0]} has no velocity, unlike the rest of the series; leave it out")
    first = snapshots[0][1] if snapshots else {}
    return {name: count for name, count in first.items() if all(v.get(name) == count for _, v in snapshots)}


def corners(values: Floats) -> Floats:
    """Of [element][component][t][s][r]: the nodes that every order and spacing has."""
    for axis in range(2, values.ndim):
        values = values.take([0, -1], axis)
    return values


def check_fixed(
    elements: Ints, before: Floats, after: Floats, first: object, second: object, epsilon: float = 0.0
) -> None:
    """Refuse two files' coordinates of the same elements if they differ by more than rounding."""
    if np.array_equal(before, after):
        return
    before, after = (x.reshape(*x.shape[:2], -1) for x in (before, after))
    with np.errstate(over="ignore"):
        # A restart file may have rounded them to single precision, whatever these two files use.
        single = any((x.astype(np.float32) == x).all() for x in (before, after))
        epsilon = max(epsilon, float(np.finfo(np.float32 if single else np.float64).eps))
        rounding = 4 * epsilon * np.abs(before).max(axis=(1, 2))
        moved = np.abs(after - before).max(axis=(1, 2)) > rounding + 1e-5 * np.ptp(before, axis=2).max(axis=1)
    if moved.any():
        raise InputError(
            f"the mesh moves: element {elements[moved][0]} lies elsewhere in {second} than in {first}. "
            "A moving mesh is not supported; give snapshots of one fixed mesh"
        )
