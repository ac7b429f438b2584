"""Putting snapshots in order of time."""

from collections.abc import Sequence

import numpy as np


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
