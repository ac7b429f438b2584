"""Find and Interpolate across all ranks. Every method is collective; arrays are the backend's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from particles.backend import Backend
from particles.findpts.found import COLUMNS, CONTESTED, INTERIOR, NOT_FOUND, Found
from particles.findpts.geometry import Geometry, SurfaceTolerance
from particles.findpts.global_map import GlobalMap
from particles.findpts.interpolation import Field, spread_into
from particles.findpts.local import LocalSearch
from particles.findpts.partition import Directory
from particles.parallel.route import Route
from particles.parallel.team import Team
from solvers.arrays import Array, Floats, Ints
from solvers.errors import InputError
from solvers.mesh import Mesh


@dataclass(frozen=True)
class RemotePoints:
    """Points whose elements are on other ranks, and those that other ranks have asked of this one."""

    rows: Array
    route: Route
    element: Array
    ref: Array
    order: Array  # of the asked points, by element


class Engine:
    axisymmetric = False  # about x, with y the radius; a run's plan sets it

    def __init__(
        self,
        mesh: Mesh,
        team: Team,
        backend: Backend,
        tolerance: SurfaceTolerance = SurfaceTolerance(),  # noqa: B008 (it is frozen)
        gpu_aware_mpi: bool = False,
    ) -> None:
        self.mesh, self.team, self.backend, self._direct = mesh, team, backend, gpu_aware_mpi
        kinds = team.gather(np.array([[mesh.dim, mesh.rdim, mesh.ids is None]]))
        if (kinds != kinds[0]).any():
            raise InputError("the ranks' meshes differ in their dimensions, or in whether they have ids")
        self.element_count = team.total(mesh.count)
        self.ids = team.offset(mesh.count) + np.arange(mesh.count) if mesh.ids is None else mesh.ids
        self.geometry = Geometry(mesh, self.ids, backend, tolerance, team)
        self.local = LocalSearch(self.geometry, team.rank)
        self._map = GlobalMap(self.geometry, team) if team.size > 1 else None

    @cached_property
    def directory(self) -> Directory:
        return Directory(self.ids, self.team, self.backend.host)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and greatest coordinates of any node."""
        nodes, others = self.mesh.nodes, (0, *range(2, self.mesh.nodes.ndim))
        lower = self.team.reduce(nodes.min(axis=others, initial=np.inf), "min")
        return lower, self.team.reduce(nodes.max(axis=others, initial=-np.inf), "max")

    def route(self, ranks: Array) -> Route:
        return Route(self.team, self.backend, ranks, self._direct)

    def host_route(self, ranks: Ints) -> Route:
        return Route(self.team, self.backend.host, np.ascontiguousarray(ranks, np.int32))

    def require_untangled(self, source: str) -> None:
        tangled = self.ids[self.geometry.elements["tangled"] != 0]
        if count := self.team.total(len(tangled)):
            first = int(self.team.reduce(tangled.min(initial=self.element_count), "min"))
            raise InputError(
                f"{source}: {count} tangled element{'s' * (count > 1)}, first element {first + 1} (counting "
                "from 1): the Jacobian vanishes or changes sign, so the element folds over itself"
            )

    def candidates(self, points: Floats) -> tuple[Ints, Ints]:
        """On the host, pairs of a point's index and a rank that may hold it."""
        if self._map is None:
            return np.arange(len(points)), np.zeros(len(points), np.int32)
        return self._map.candidates(points)

    def find(self, points: Array, hint: Found | None = None) -> Found:
        found = self.local.find(points, hint)
        if self.team.size > 1:
            rows = self._unsettled(found)
            left = self.backend.download(self.backend.take(points, rows))
            index, ranks = self.candidates(left)
            elsewhere = ranks != self.team.rank
            self._consult(found, rows, index[elsewhere], ranks[elsewhere], self.local.find, left)
        return self._finished(found)

    def find_on_host(self, points: Floats) -> Found:
        return self.to_host(self.find(self.backend.upload(points)))

    def to_host(self, found: Found) -> Found:
        return Found(*(self.backend.download(getattr(found, name)) for name in COLUMNS))

    def closest(self, points: Array) -> Found:
        backend, found = self.backend, self.find(points)
        # A point near a surface can be INTERIOR to one element and still closer to another.
        rows = backend.xp.flatnonzero((found.code != INTERIOR) | (found.distance > 0)).astype(np.int32)
        left = backend.take(points, rows)
        if self.team.size == 1:
            nearest = self.local.closest(left, backend.take(found.distance, rows))
            for name in COLUMNS:
                backend.put(getattr(found, name), rows, getattr(nearest, name))
            return self._finished(found)
        left = backend.download(left)
        for nearest_only in (True, False):  # the first answer rules out most other ranks
            radius = backend.download(backend.take(found.distance, rows))
            index, ranks = self._ranks_within(left, radius, nearest_only)
            self._consult(found, rows, index, ranks, self.local.closest, left, radius, by_distance=True)
        return self._finished(found)

    def remote_points(self, rows: Array, rank: Array, element: Array, ref: Array) -> RemotePoints:
        """Tells the owners of the given rows what they will be asked to interpolate."""
        take = self.backend.take
        route = self.route(take(rank, rows))
        rows = take(rows, route.order)
        asked_element, asked_ref = (
            route.send_ordered(take(element, rows)),
            route.send_ordered(take(ref, rows)),
        )
        order = self.backend.group(asked_element, self.mesh.count)[0] if route.received else None
        return RemotePoints(rows, route, asked_element, asked_ref, order)

    def interpolate_remote(
        self, field: Field, remote: RemotePoints, out: Array, gradient: Array = None
    ) -> None:
        slopes = None if gradient is None else self.backend.empty((len(remote.element), *gradient.shape[1:]))
        answers = field.evaluate(
            remote.element, remote.ref, order=remote.order, gradient=slopes, geometry=self.geometry
        )
        self.backend.put(out, remote.rows, remote.route.reply(answers))
        if gradient is not None:
            self.backend.put(gradient, remote.rows, remote.route.reply(slopes))

    def spread(
        self, values: Array, element: Array, ref: Array, order: int | None = None, owner: Array = None
    ) -> Array:
        """The transpose of interpolation: (n, components) to [element][component][t][s][r].

        `order` is the field's, by default the mesh's. Rows with a negative element are skipped. `owner` has
        the rank of each row's element; either all ranks give it, or all points are in their own elements.
        """
        backend, xp, mesh = self.backend, self.backend.xp, self.mesh
        nodes = [(mesh.order if order is None else order) + 1] * mesh.rdim
        field = backend.empty((mesh.count, values.shape[1], *nodes))
        field[...] = 0
        if owner is not None and self.team.size > 1:
            mine, nowhere = owner == self.team.rank, np.int32(-1)
            route = self.route(xp.where(mine | (element < 0), nowhere, owner))
            spread_into(backend, field, *(route.send(column) for column in (element, ref, values)))
            element = xp.where(mine, element, nowhere)
        spread_into(backend, field, element, ref, values)
        return field

    def _unsettled(self, found: Found) -> Array:
        return self.backend.xp.flatnonzero(found.code != INTERIOR).astype(np.int32)

    def _finished(self, found: Found) -> Found:
        rows = self._unsettled(found)
        code, rank = self.backend.take(found.code, rows), self.backend.take(found.rank, rows)
        where = self.backend.xp.where
        self.backend.put(found.code, rows, where(code == CONTESTED, np.int32(INTERIOR), code))
        self.backend.put(found.rank, rows, where(code == NOT_FOUND, np.int32(-1), rank))
        return found

    def _consult(
        self,
        found: Found,
        rows: Array,
        index: Ints,
        ranks: Ints,
        search: Callable[..., Found],
        *columns: Floats,
        by_distance: bool = False,
    ) -> None:
        """Has each rank search the point paired with it, and keeps the best answer for each of `rows`."""
        backend, route = self.backend, self.host_route(ranks)
        index = index[route.order]
        theirs = self.to_host(search(*(backend.upload(route.send_ordered(c[index])) for c in columns)))
        mine = self.to_host(Found(*(backend.take(getattr(found, name), rows) for name in COLUMNS)))
        answers = {
            name: np.concatenate([getattr(mine, name), route.reply(getattr(theirs, name))])
            for name in COLUMNS
        }
        ids = np.concatenate(
            [self.global_ids(mine.rank, mine.element), route.reply(self._ids_of(theirs.element))]
        )
        point = np.concatenate([np.arange(len(mine)), index])
        keys = [answers["distance"], np.where(answers["code"] == CONTESTED, INTERIOR, answers["code"])]
        order = np.lexsort((ids, *(reversed(keys) if by_distance else keys), point))
        best = order[np.searchsorted(point[order], np.arange(len(mine)))]
        for name, values in answers.items():
            backend.put(getattr(found, name), rows, backend.upload(values[best]))

    def global_ids(self, rank: Ints, element: Ints) -> Ints:
        """On the host, the global id of each rank's element, or -1."""
        route = self.host_route(np.where(element < 0, self.team.rank, rank))
        return route.ask(self._ids_of(route.send(element)))

    def _ids_of(self, element: Ints) -> Ints:
        return np.append(self.ids, -1)[element]

    @cached_property
    def _rank_boxes(self) -> Floats:
        boxes = self.geometry.boxes
        mine = [boxes[:, 0].min(axis=0, initial=np.inf), boxes[:, 1].max(axis=0, initial=-np.inf)]
        return self.team.gather(np.array([mine]))

    def _ranks_within(self, points: Floats, radius: Floats, nearest_only: bool) -> tuple[Ints, Ints]:
        """Pairs of a point's index and a rank whose elements may come within its radius."""
        boxes, pairs = self._rank_boxes, [np.zeros((2, 0), np.int64)]
        step = max(1, (1 << 20) // len(boxes))
        for first in range(0, len(points), step):
            x = points[first : first + step, None]
            with np.errstate(invalid="ignore", over="ignore"):
                gap = np.linalg.norm(np.maximum(boxes[:, 0] - x, x - boxes[:, 1]).clip(min=0), axis=2)
            wanted = np.isfinite(gap) & (gap <= radius[first : first + step, None])
            if nearest_only:
                wanted &= np.arange(len(boxes)) == gap.argmin(axis=1)[:, None]
            pairs.append(np.array(wanted.nonzero()) + np.array([[first], [0]]))
        index, ranks = np.concatenate(pairs, axis=1)
        return index, ranks
