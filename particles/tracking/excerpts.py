"""Copies of a few elements, with all that moving a particle through them needs. All is on the host."""

from collections.abc import Sequence

import numpy as np

from particles.backend.module import as_words
from particles.findpts.geometry import Geometry
from particles.findpts.topology import LINK
from particles.tracking.domain import Domain
from solvers.arrays import Ints

Excerpt = dict[str, np.ndarray]  # named as in `struct Geometry` and `struct Domain`, and numbered from 0

GEOMETRY = ("elements", "coefficients", "boxes", "ids")
BY_FACE = ("treatment", "tag", "inlet")
ON_ALL_RANKS = ("treatments", "numbers")


class Excerpts:
    """Cuts them from this rank's elements, and joins those of other ranks."""

    def __init__(self, geometry: Geometry, domain: Domain) -> None:
        self._geometry, self._domain, self._faces = geometry, domain, 2 * geometry.mesh.rdim
        self._coefficients = geometry.on_host.members["coefficients"]
        self._bounds = np.unique(np.append(geometry.elements["offset"], len(self._coefficients)))

    def cut(self, elements: Ints) -> Excerpt:
        geometry, arrays = self._geometry, self._domain.arrays
        records = geometry.elements[elements]
        ends = self._bounds[np.searchsorted(self._bounds, records["offset"], "right")]
        places, starts = _runs(records["offset"], ends)
        records["offset"] = starts[:-1]
        faces = (elements[:, None].astype(np.int64) * self._faces + np.arange(self._faces)).ravel()
        links = arrays["links"].view(LINK)[faces, 0]
        periodic = links["motion"] >= 0
        motions = arrays["motions"][links["motion"][periodic]]
        links["motion"][periodic] = np.arange(len(motions))
        excerpt = {"elements": records, "coefficients": self._coefficients[places]}
        excerpt |= {"boxes": geometry.boxes[elements], "ids": geometry.ids[elements]}
        excerpt |= {"links": links, "motions": motions}
        excerpt |= {name: arrays[name][faces] for name in BY_FACE if name in arrays}
        if "first_neighbour" in arrays:
            first = arrays["first_neighbour"]
            places, starts = _runs(first[elements], first[elements + 1])
            excerpt["first_neighbour"] = starts[:-1].astype(np.int32)
        if "neighbours" in arrays:
            neighbours = arrays["neighbours"].view(self._domain.kernels.program.dtype("Neighbour"))[places, 0]
            patches, neighbours["patch"] = np.unique(neighbours["patch"], return_inverse=True)
            excerpt |= {"neighbours": neighbours, "patches": arrays["patches"][patches]}
        assert excerpt.keys() >= arrays.keys() - {*ON_ALL_RANKS}, "a copy must have all that its original has"
        return excerpt

    def join(self, excerpts: Sequence[Excerpt]) -> tuple[Excerpt, Excerpt]:
        """The arrays of a `struct Geometry` and of a `struct Domain`. The excerpts are used up."""
        before = dict.fromkeys(("coefficients", "motions", "neighbours", "patches"), 0)
        for part in excerpts:
            part["elements"]["offset"] += before["coefficients"]
            part["links"]["motion"][part["links"]["motion"] >= 0] += before["motions"]
            if "neighbours" in part:
                part["first_neighbour"] += before["neighbours"]
                part["neighbours"]["patch"] += before["patches"]
            before = {name: count + len(part.get(name, ())) for name, count in before.items()}
        # Without the dtype, NumPy would squeeze the padding out of structs.
        whole = {
            name: np.concatenate([part[name] for part in excerpts], dtype=first.dtype)
            for name, first in excerpts[0].items()
        }
        if "first_neighbour" in whole:
            whole["first_neighbour"] = np.append(whole["first_neighbour"], np.int32(before["neighbours"]))
        whole["boxes"] = whole["boxes"].reshape(len(whole["ids"]), -1).view(np.uint64)
        whole = {name: as_words(array) if array.dtype.names else array for name, array in whole.items()}
        geometry, arrays = {name: whole.pop(name) for name in GEOMETRY}, self._domain.arrays
        return geometry, whole | {name: arrays[name] for name in ON_ALL_RANKS if name in arrays}


def _runs(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The places in all these ranges, one range after another; and where each begins among them, and the last ends."""
    bounds = np.append(0, np.cumsum(ends - starts, dtype=np.int64))
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], ends - starts), bounds
