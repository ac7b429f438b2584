"""One statistic's sums on the backend, and its kernels."""

import math

import numpy as np

from particles.backend.cpu import CpuBackend
from particles.backend.module import GRAIN, Struct
from particles.config.statistics import StatisticSettings
from particles.statistics.formulas import Formulas
from particles.statistics.volumes import bin_volumes
from particles.tracking.footprint import in_units
from particles.tracking.tracker import Tracker
from solvers.arrays import Array, Floats
from solvers.errors import InputError

COPIES_BYTES = 1 << 26  # that the copies of the sums may take, which keep threads out of each other's way
GPU_COPIES = 64
WORKING_COPIES = 4  # more, while the sums are added up and written


class Tally:
    """Making one is collective."""

    def __init__(self, settings: StatisticSettings, key: str, tracker: Tracker) -> None:
        self.settings, self._tracker = settings, tracker
        backend, dynamics = tracker.engine.backend, tracker.motion.dynamics
        formulas = Formulas(settings, key, tracker.motion.physics)
        counts = [bins.count for bins in settings.bins]
        self._used = 1 + len(settings.means)
        self._shape = (len(tracker.sources), *counts, 2, formulas.width)
        size = math.prod(self._shape)
        if (needed := 8 * size * (1 + WORKING_COPIES)) > (free := backend.free_bytes()):
            raise InputError(
                f"{key} needs about {in_units(needed)} of memory a rank, but {in_units(free)} is free; use fewer bins"
            )
        self._on_gpu = backend.name == "gpu"
        copies = min(
            backend.threads if isinstance(backend, CpuBackend) else GPU_COPIES,
            max(1, COPIES_BYTES // (8 * size)),
        )
        self.sums = backend.empty((copies, size))
        self.sums[...] = 0

        self.edges = [np.linspace(bins.lower, bins.upper, bins.count + 1) for bins in settings.bins]
        self.volume = (
            bin_volumes(tracker.engine, formulas.of_place, self.edges) if settings.concentration else None
        )
        file = "profile" if settings.crossing is None else "crossing"
        self.kernels = dynamics.module(f"statistics/kernels/{file}.cpp", {"statistic.h": formulas.header})
        lower, upper, counts = np.array(
            [(bins.lower, bins.upper, bins.count) for bins in settings.bins] + [(0, 1, 1)] * (3 - len(counts))
        ).T
        self._members = {
            "materials": dynamics.materials,
            "numbers": backend.upload(np.array([*formulas.numbers, 0], float)),
            "lower": lower,
            "upper": upper,
            "width": (upper - lower) / counts,
            "per_width": counts / (upper - lower),
            "counts": counts,
            "size": size,
            "copies": copies,
        }
        self.struct = self._struct_of(self.sums)

    def split(self, rows: int) -> tuple[int, int]:
        """The items of a launch over the cloud, and the rows in each."""
        span = 1 if self._on_gpu else max(GRAIN, -(-rows // len(self.sums)))
        return -(-rows // span), span

    def count_particles(self, time: float, sums: Array = None) -> None:
        """Adds those in flight, at which the flow has been sampled, to its own sums or to others."""
        cloud = self._tracker.cloud
        items, span = self.split(cloud.count)
        struct = self.struct if sums is None else self._struct_of(sums)
        samples = self._tracker.motion.dynamics.samples(cloud)
        self.kernels.count_particles(items, cloud.struct, samples, struct, cloud.count, span, time, grain=1)

    def totals(self, sums: Array = None) -> Floats:
        """[group][bin]...[the count, then each mean's sum], over all ranks. Collective."""
        engine = self._tracker.engine
        parts = engine.backend.download((self.sums if sums is None else sums).sum(axis=0)).reshape(
            self._shape
        )
        kept, dropped = np.moveaxis(parts[..., : self._used], -2, 0)
        return engine.team.reduce(kept + np.nan_to_num(dropped))  # which is NaN beside an infinite sum

    def restore(self, totals: Floats) -> None:
        """Rank 0 takes over what `totals` once gave."""
        parts = np.zeros(self._shape)
        if self._tracker.team.rank == 0:
            parts[..., 0, : self._used] = totals
        self.sums[...] = 0
        self.sums[0] = self._tracker.engine.backend.upload(parts.ravel())

    def _struct_of(self, sums: Array) -> Struct:
        return self.kernels.struct("Tally", sums=sums, **self._members)
