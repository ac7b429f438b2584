"""Copies of other ranks' crowded elements, in which a rank samples and moves particles as their owners would.

A particle always names the original, so nothing else needs to know of the copies, and they change no bit.
"""

import math
import pickle
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, islice, pairwise

import numpy as np

from particles.backend.module import Module, Struct
from particles.findpts.engine import Engine
from particles.findpts.interpolation import Field
from particles.parallel.route import Route, split
from particles.tracking.cloud import Cloud
from particles.tracking.crowds import RANK_SHIFT, Crowds
from particles.tracking.domain import Domain
from particles.tracking.excerpts import Excerpts
from solvers.arrays import Array, Ints

# Sending an element's flow costs about as much as a particle-step for this many of its nodes.
NODES_A_PARTICLE, SMALLEST_CROWD = 8, 16
FEW_ELEMENTS = 256  # a rank may borrow this many, or as many as the mean rank has of its own
LIGHT_GRAIN = 1 << 16


class Loans:
    """`struct`, `geometry` and `domain` are for kernels. With nothing borrowed, the last two are the rank's own."""

    def __init__(self, engine: Engine, domain: Domain, frozen: Field | None, direct: bool) -> None:
        """`frozen` is a field that never changes, and so is sent only when the loans do."""
        self._engine, self._backend, self._domain = engine, engine.backend, domain
        self._frozen, self._direct = frozen, direct
        mesh = engine.mesh
        self.crowd = max(SMALLEST_CROWD, (mesh.order + 1) ** mesh.rdim // NODES_A_PARTICLE)  # worth a copy
        self._limit = max(FEW_ELEMENTS, engine.element_count // engine.team.size)
        self._keys: Ints = np.zeros(0, np.int64)
        self._route: Route | None = None  # from borrowers to lenders; None unless some rank has borrowed
        self._lent: Array = None  # this rank's elements, in the order of the route
        self._kept: dict[Field, Field] = {}  # the frozen field, and its copy
        self._use(None)

    @property
    def count(self) -> int:
        return len(self._keys)

    @cached_property
    def kernels(self) -> Module:
        dim = self._engine.mesh.dim
        return self._backend.module("tracking/kernels/remote.cpp", DIM=dim, RDIM=dim)

    def copies_for(self, cloud: Cloud) -> Array:
        """For each row, the number of the copy that it is in, or -1. None if this rank has borrowed nothing."""
        if not self.count:
            return None
        copies = self._backend.xp.empty(cloud.count, np.int32)
        self.kernels.find_copies(cloud.count, cloud.struct, self.struct, copies, grain=LIGHT_GRAIN)
        return copies

    def list_asking(self, cloud: Cloud, copies: Array) -> tuple[Array, Array]:
        """Room for all rows, in which those are listed that their owners must serve; and how many they are."""
        rows, count = self._backend.xp.empty(cloud.count, np.int32), self._backend.xp.zeros(1, np.int64)
        self.kernels.list_asking(cloud.count, cloud.struct, copies, rows, count, grain=LIGHT_GRAIN)
        return rows, count

    def revise(self, crowds: Crowds) -> int:
        """Borrows the most crowded elements. Gives how many particles are left to ask owners. Collective."""
        remote = (crowds.keys >> RANK_SHIFT != self._engine.team.rank) & (crowds.keys >= 0)
        keys, counts = crowds.keys[remote], crowds.counts[remote]
        wanted = min(self._limit, np.count_nonzero(2 * counts >= self.crowd))  # half, so that loans last
        self._keys = np.sort(keys[:wanted])
        self._copy()
        return int(counts[wanted:].sum())

    def keep_up(self) -> None:
        """Copies anew if the tables of walls have been rebuilt, as they are on all ranks at once. Collective."""
        if self._domain.struct is not self._copied:
            if self._route:
                self._copy()
            else:
                self._use(None)

    def borrow(self, fields: Sequence[Field]) -> list[Field]:
        """The fields on the copies, if there are any. One wait, and one message to each borrower. Collective.

        What each face does comes with them, since fluid may have opened one.
        """
        if self._route is None:
            return []
        fresh = [field for field in fields if field not in self._kept]
        copies = dict(self._kept)
        if fresh:
            mesh = self._engine.mesh
            treatment = self._domain.struct.members["treatment"].reshape(mesh.count, 2 * mesh.rdim)
            rows = iter(self._rows_of([treatment, *(values for field in fresh for _, values in field.terms)]))
            treatment = next(rows)
            if self.count:
                self.domain.members["treatment"][...] = treatment.reshape(treatment.size)
            copies |= {field: field.over(list(islice(rows, len(field.terms)))) for field in fresh}
            self._kept = {field: copy for field, copy in copies.items() if field is self._frozen}
        return [copies[field] for field in fields] if self.count else []

    def _rows_of(self, arrays: list[Array]) -> list[Array]:
        """Lends rows of arrays that have one for each element, and gives the borrowed ones."""
        assert self._route
        xp, lent = self._backend.xp, len(self._lent)
        widths = [math.prod(array.shape[1:]) * array.dtype.itemsize // 4 for array in arrays]
        spans = [slice(*span) for span in pairwise(accumulate(widths, initial=0))]
        packed = xp.empty((lent, sum(widths)), np.int32)
        for array, span in zip(arrays, spans, strict=True) if lent else ():
            packed[:, span] = array[self._lent].reshape(lent, -1).view(np.int32)
        packed = self._route.reply(packed)
        copies = [self._backend.empty((self.count, *array.shape[1:]), array.dtype) for array in arrays]
        for copy, span in zip(copies, spans, strict=True) if self.count else ():
            copy.reshape(self.count, -1).view(np.int32)[...] = packed[:, span]
        return copies

    @cached_property
    def _excerpts(self) -> Excerpts:
        return Excerpts(self._engine.geometry, self._domain)

    def _copy(self) -> None:
        team, backend = self._engine.team, self._backend
        owners, elements = np.divmod(self._keys, 1 << RANK_SHIFT)
        route = Route(team, backend, owners, self._direct, cargo=elements.astype(np.uint64)[:, None])
        lent = route.cargo[:, 0].astype(np.int32)
        exchange = team.exchange()
        for borrower, wanted in split(lent, route.receiving).items():
            pickled = pickle.dumps(self._excerpts.cut(wanted))
            exchange.send({borrower: np.frombuffer(pickled + bytes(-len(pickled) % 8), np.uint64)})
        excerpts = [pickle.loads(words.data.cast("B")) for words in exchange.finish().values()]
        self._route, self._lent = route if route.total else None, backend.upload(lent)
        self._kept = {}
        self._use(self._excerpts.join(excerpts) if excerpts else None)

    def _use(self, copies: tuple[dict[str, np.ndarray], dict[str, np.ndarray]] | None) -> None:
        kernels, upload = self._domain.kernels, self._backend.upload
        self._copied = self._domain.struct
        keys = upload(self._keys) if self.count else None
        self.struct: Struct = kernels.struct("Loans", keys=keys, count=self.count)
        self.geometry, self.domain = self._engine.geometry.struct, self._domain.struct
        if copies:
            arrays = {name: upload(array) for name, array in copies[0].items()}
            self.geometry = kernels.struct("Geometry", count=self.count, **arrays)
            self.domain = self._domain.struct_of(copies[1])
