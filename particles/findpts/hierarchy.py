"""A bounding-volume hierarchy over the elements' boxes, for closest points at any distance."""

import numpy as np

from solvers.arrays import Floats, Ints


def build_hierarchy(boxes: Floats) -> tuple[Floats, Ints]:
    """A complete binary tree, split at the median of each node's longest axis.

    Returns the boxes [node][lower, upper][coordinate], with node k the parent of 2k and 2k + 1, and the
    element in each leaf. Spare leaves hold -1 and an empty box.
    """
    count, _, dim = boxes.shape
    leaves = 1 << max(count - 1, 0).bit_length()
    members = np.where(np.arange(leaves) < count, np.arange(leaves), -1).astype(np.int32)
    empty = np.array([[[np.inf] * dim, [-np.inf] * dim]])
    padded = np.concatenate([boxes, empty])  # so that member -1 picks the empty box
    centers = np.concatenate([boxes.mean(axis=1), np.full((1, dim), np.nan)])  # NaN sorts last
    for level in range(leaves.bit_length() - 1):
        groups = members.reshape(1 << level, -1)
        spread = np.fmax.reduce(centers[groups], axis=1) - np.fmin.reduce(centers[groups], axis=1)
        keys = centers[groups, np.nan_to_num(spread).argmax(axis=1)[:, None]]
        members = np.take_along_axis(
            groups, np.argpartition(keys, groups.shape[1] // 2, axis=1), axis=1
        ).ravel()
    levels = [padded[members]]
    while len(levels[0]) > 1:
        pairs = levels[0].reshape(-1, 2, 2, dim)
        levels.insert(0, np.stack([pairs[:, :, 0].min(axis=1), pairs[:, :, 1].max(axis=1)], axis=1))
    return np.concatenate([empty, *levels]), members
