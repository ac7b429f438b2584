"""The public face of the engine: checks what it is given, and answers in the same kind of array."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from particles.backend import select_backend
from particles.findpts.engine import Engine, RemotePoints
from particles.findpts.found import COLUMNS, Found
from particles.findpts.geometry import SurfaceTolerance
from particles.findpts.inputs import as_array, as_field, on_device
from particles.findpts.interpolation import Field
from particles.parallel.joining import team_of
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.mesh import Mesh
from solvers.mesh.basis import MAX_ORDER

MAX_POINTS = 2**31 - 1


@dataclass(frozen=True)
class _Plan:
    """How to interpolate at a set of found points, worked out for the first field."""

    engine: Engine
    element: Array  # -1 where the point is not in one of this rank's elements
    ref: Array
    order: Array
    remote: RemotePoints | None


class Locator:
    """Finds points in a mesh and evaluates fields there.

    With `comm`, an mpi4py communicator, each rank gives its own elements and its own points, and every
    method is collective. On the gpu backend, CuPy arrays are taken and returned without copies.

    On a surface mesh a point is INTERIOR only within `tolerance`, a distance, or `relative_tolerance`, a
    fraction of the element's size, whichever is larger.
    """

    def __init__(
        self,
        mesh: Mesh,
        comm: Any = None,
        backend: str = "auto",
        threads: int | None = None,
        *,
        tolerance: float = 0.0,
        relative_tolerance: float = 1e-10,
        gpu_aware_mpi: bool = False,
    ) -> None:
        self.mesh = mesh
        self._team = team_of(comm)
        with self._team.guard():
            if not isinstance(mesh, Mesh):
                raise InputError(f"Locator takes a Mesh, not {type(mesh).__name__}; write Mesh(nodes)")
            if not (0 <= tolerance < np.inf and 0 <= relative_tolerance < np.inf):
                raise InputError("tolerance and relative_tolerance must be finite and not negative")
            self._backend, _ = select_backend(backend, threads, self._team)
            surface = SurfaceTolerance(float(tolerance), float(relative_tolerance))
            self._engine = Engine(mesh, self._team, self._backend, surface, gpu_aware_mpi)

    def find(self, points: ArrayLike, hint: Found | None = None) -> Found:
        """Locates points (n, dim). `hint`, an earlier result for nearby points, starts the search warm."""
        with self._team.guard():
            given = self._points(points)
            if hint is not None:
                hint = self._checked(hint, "hint")
                if len(hint) != len(given):
                    raise InputError(f"hint is for {len(hint)} points, but there are {len(given)}")
            return self._like(points, self._engine.find(given, hint))

    def closest(self, points: ArrayLike) -> Found:
        """Like `find`, but a point at any distance outside gets the mesh's closest point, as BORDER."""
        with self._team.guard():
            return self._like(points, self._engine.closest(self._points(points)))

    def interpolate(self, field: ArrayLike, found: Found) -> Array:
        """Values of [element][component][t][s][r] as (n, components), or (n,) with no component axis.

        The field's order may differ from the mesh's. Points that are NOT_FOUND get NaN.
        """
        with self._team.guard():
            return self._sampled(field, found, gradient=False)

    def gradient(self, field: ArrayLike, found: Found) -> Array:
        """The field's gradient as (n, components, dim), or (n, dim) with no component axis.

        It is that of the element found, and so may jump across a face. On a surface it is the gradient
        within the surface. Points that are NOT_FOUND get NaN.
        """
        with self._team.guard():
            return self._sampled(field, found, gradient=True)

    def spread(self, values: ArrayLike, found: Found, order: int | None = None) -> Array:
        """The transpose of `interpolate`: (n, components) to [element][component][t][s][r].

        (n,) gives no component axis. `order` is that of the result, by default the mesh's. Each point adds
        to the nodes of its own element alone, and one that is NOT_FOUND adds nothing.
        """
        with self._team.guard():
            given = as_array(self._backend, values, "values")
            places = self._checked(found, "found")
            self._plan(places)  # which refuses what another locator found
            if np.ndim(values) not in (1, 2) or len(given) != len(places) or 0 in given.shape[1:]:
                raise InputError(
                    f"values have shape {np.shape(values)}; found needs ({len(places)}, components)"
                )
            if order is not None and not (isinstance(order, int | np.integer) and 1 <= order <= MAX_ORDER):
                raise InputError(f"order must be a whole number from 1 to {MAX_ORDER}, not {order!r}")
            columns = given if given.ndim == 2 else given.reshape(len(given), 1)
            shapes = self._team.gather(np.array([[columns.shape[1], order or self.mesh.order]]))
            if (shapes != shapes[0]).any():
                raise InputError("the ranks differ in the components of their values, or in the order")
            field = self._engine.spread(columns, places.element, places.ref, order, places.rank)
            if given.ndim == 1:
                field = field.reshape(len(field), *field.shape[2:])
            return field if on_device(values) or on_device(found.code) else self._backend.download(field)

    def boundary(self, tags: Iterable[str | int] | str | int | None = None) -> Mesh:
        """This rank's share of the mesh's boundary, or of its faces with the given tags, as a surface mesh."""
        from particles.findpts.boundary import extract_boundary

        with self._team.guard():
            return extract_boundary(self._engine, tags)

    def _sampled(self, field: ArrayLike, found: Found, gradient: bool) -> Array:
        prepared = Field(self._backend, [(1.0, as_field(self._backend, self.mesh, field, "field"))])
        plan, geometry = self._plan(found), self._engine.geometry
        shape = (len(plan.element), prepared.components, self.mesh.dim)
        slopes = self._backend.xp.empty(shape) if gradient else None
        values = prepared.evaluate(
            plan.element, plan.ref, order=plan.order, gradient=slopes, geometry=geometry
        )
        if plan.remote:
            self._engine.interpolate_remote(prepared, plan.remote, values, slopes)
        out = values if slopes is None else slopes
        if np.ndim(field) == self.mesh.rdim + 1:
            out = out.reshape(len(out), *out.shape[2:])
        return out if on_device(field) or on_device(found.code) else self._backend.download(out)

    def _plan(self, found: Found) -> _Plan:
        known = isinstance(found, Found) and found._plan is not None and found._plan.engine is self._engine
        if not self._team.total(not known):
            return found._plan
        backend, xp, count = self._backend, self._backend.xp, self.mesh.count
        given = self._checked(found, "found")
        element, remote = given.element, None
        if len(given) and int(given.rank.max()) >= self._team.size:
            raise InputError("found comes from a locator with more ranks")
        if self._team.size > 1:
            rows = xp.flatnonzero((given.rank != self._team.rank) & (given.rank >= 0)).astype(np.int32)
            element = xp.where(given.rank == self._team.rank, element, np.int32(-1))
            self._require_in_mesh(self._engine.route(given.rank).send(given.element))
            remote = self._engine.remote_points(rows, given.rank, given.element, given.ref)
        self._require_in_mesh(element)
        found._plan = _Plan(self._engine, element, given.ref, backend.group(element, count)[0], remote)
        return found._plan

    def _require_in_mesh(self, element: Array) -> None:
        if len(element) and int(element.max()) >= self.mesh.count:
            raise InputError("found names elements that this mesh lacks: it comes from another locator")

    def _points(self, points: ArrayLike) -> Array:
        given = as_array(self._backend, points, "points")
        if given.shape == (0,):
            return given.reshape(0, self.mesh.dim)
        if given.ndim != 2 or given.shape[1] != self.mesh.dim:
            raise InputError(f"points have shape {given.shape}; this mesh needs (n, {self.mesh.dim})")
        if len(given) > MAX_POINTS:
            raise InputError(f"{len(given)} points are too many for one call; give at most {MAX_POINTS}")
        return given

    def _checked(self, found: Found, name: str) -> Found:
        if not isinstance(found, Found):
            raise InputError(f"{name} must be a result of find or closest, not {type(found).__name__}")
        dtypes = (np.int32, np.int32, np.int32, np.float64, np.float64)
        columns = [
            as_array(self._backend, getattr(found, c), name, t) for c, t in zip(COLUMNS, dtypes, strict=True)
        ]
        checked = Found(*columns)
        if checked.ref.shape != (len(found), self.mesh.rdim) or any(len(c) != len(found) for c in columns):
            raise InputError(f"{name} does not fit this mesh: its ref has shape {checked.ref.shape}")
        return checked

    def _like(self, points: ArrayLike, found: Found) -> Found:
        return found if on_device(points) else self._engine.to_host(found)
