"""What lies across each face of a volume mesh, on any rank. Built on the host; every method is collective."""

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.faces import Motion, face_points, fit_motions, landmarks, orientations
from particles.findpts.nonconforming import find_interfaces
from solvers.arrays import Bools, Floats, Ints
from solvers.errors import InputError

BOUNDARY, NONCONFORMING = -1, -2  # in place of an element; as in walk.h

TYPED = 1e-3  # of a face's size: a period or an angle in a config has only so many digits

_LINKED = ("rank", "element", "face", "orientation", "motion")
LINK = np.dtype([*((name, np.int32) for name in _LINKED), ("reach", np.float32)])


class Topology:
    """`links` has a LINK for each face. Its `motion` is -1, or the index of a periodic jump in `motions`.

    Faces that coincide are linked unless `closed`, which keeps a baffle of no thickness a wall.
    `tag_across` has the tag of the coinciding face, closed or not, or -1.
    """

    def __init__(self, engine: Engine, closed: Bools) -> None:
        self._engine = engine
        mesh, geometry = engine.mesh, engine.geometry
        self.faces = 2 * mesh.rdim
        self.links = np.zeros(mesh.count * self.faces, LINK)
        self.links["element"] = self.links["motion"] = BOUNDARY
        self.motions: list[Motion] = []

        everything = np.arange(len(self.links))
        chunks = np.array_split(everything, len(everything) // 8192 + 1)
        self._marks = np.concatenate([face_points(geometry, c, landmarks(mesh.rdim)).x for c in chunks])
        self.centers = self._marks[:, 0]
        middle = face_points(geometry, everything, np.zeros((1, mesh.rdim - 1)))
        self._normals = middle.normal[:, 0]
        self._size = np.linalg.norm(self._marks - self._marks[:, :1], axis=2).max(axis=1)
        thickness = 2 * (middle.outward[:, 0] * self._normals).sum(axis=1)
        crack = np.repeat(geometry.elements["crack"] + mesh.rounding, self.faces)
        # Never so wide that a face meets the far side of its element, or the narrow face beside it.
        narrowest = np.minimum(thickness, self._size) if mesh.rdim > 1 else thickness
        self._tolerance = np.minimum(np.maximum(4 * crack, 1e-6 * self._size), narrowest / 4)

        local = self._match(self._marks, self._tolerance, everything, everything)
        self._link(everything, np.full(len(everything), engine.team.rank), *local, -1)
        self._join(self.boundary(), None, -1)
        self.tag_across = self._across(mesh.tags.index.ravel().astype(np.int32), -1)
        self._closed = closed.ravel() | (self._across(closed.ravel().astype(np.int32), 0) > 0)
        self.links["element"][self._closed] = BOUNDARY

    def boundary(self) -> Ints:
        """The faces with nothing across them. Not collective."""
        return self._free(np.ones(len(self.links), bool))

    def join_partners(self, partner: Ints) -> None:
        """Links each face to its periodic partner, given as global id * faces + face, or -1."""
        engine = self._engine
        faces = self._free(partner.ravel() >= 0)
        if not engine.team.total(len(faces)):
            return
        ids, numbers = np.divmod(partner.ravel()[faces], self.faces)
        ranks, elements = engine.directory.locate(ids)
        route = engine.host_route(ranks)
        theirs = route.ask(self._outline(route.send(elements * self.faces + numbers), -1))
        if not len(faces):
            return
        rotations, shifts, turned, misfit = fit_motions(
            self._outline(faces, 1), theirs, self._tolerance[faces]
        )
        if len(bad := np.flatnonzero(misfit > 0.02 * self._size[faces] + self._tolerance[faces])):
            raise InputError(
                f"the tags pair a face of element {engine.ids[faces[bad[0]] // self.faces] + 1} with one of "
                f"element {ids[bad[0]] + 1} as periodic, but their shapes differ: the tags are of another mesh"
            )
        self._link(
            faces, ranks, elements * self.faces + numbers, turned, len(self.motions) + np.arange(len(faces))
        )
        self.motions += map(Motion, rotations, shifts)

    def join_periodic(self, motion: Motion) -> int:
        """Links the boundary faces that the motion or its inverse lays on others. Returns how many, in all."""
        before, first = len(self.boundary()), len(self.motions)
        self.motions += [motion, motion.inverse()]
        free = self.boundary()
        for index in (first, first + 1):
            self._join(free, self.motions[index], index)
        unmatched = self.links["element"] == BOUNDARY
        for index, inverse in ((first, first + 1), (first + 1, first)):
            self._bridge(unmatched, index, inverse)
        return self._engine.team.total(before - len(self.boundary()))

    def join_nonconforming(self) -> None:
        """Marks the faces that touch other elements without matching a face of theirs."""
        self._bridge(~self._closed & (self.links["element"] == BOUNDARY), -1, -1)

    def period_along(self, axis: int) -> float:
        """The mesh's extent if its ends along a coordinate are flat; else the distance between them."""
        team, free = self._engine.team, self.boundary()
        lower, upper = (corner[axis] for corner in self._engine.bounds)
        rows = np.column_stack([self.centers, self._tolerance])[free]

        def topmost(rows: Floats) -> Floats:  # the other columns break ties, alike on any partition
            return rows[np.lexsort((*rows.T, rows[:, axis]))[-1:]]

        tops = topmost(team.gather(topmost(rows)))
        if not len(tops):
            return 0.0
        *top, reach = tops[0]
        if upper - top[axis] <= reach:
            return float(upper - lower)
        in_line = np.delete(abs(rows[:, :-1] - top), axis, axis=1).max(axis=1) <= reach
        period = top[axis] - float(team.reduce(rows[in_line, axis].min(initial=np.inf), "min"))
        return period if period > reach else 0.0

    def _across(self, values: Ints, missing: int) -> Ints:
        """For each face, the value of the face that it is linked to."""
        links = self.links
        route = self._engine.host_route(np.where(links["element"] >= 0, links["rank"], -1))
        out = np.full(len(links), missing, np.int32)
        out[route.order] = route.reply(
            values[route.send(links["element"].astype(np.int64) * self.faces + links["face"])]
        )
        return out

    def _free(self, among: Bools) -> Ints:
        return np.flatnonzero(among & (self.links["element"] == BOUNDARY))

    def _outline(self, faces: Ints, side: int) -> Floats:
        beside = self.centers[faces] + side * self._size[faces, None] * self._normals[faces]
        return np.concatenate([self._marks[faces], beside[:, None]], axis=1)

    def _link(self, faces: Ints, ranks: Ints, others: Ints, turned: Ints, motion: Ints | int) -> None:
        found = others >= 0
        values = (ranks, *np.divmod(others, self.faces), turned, np.broadcast_to(motion, faces.shape))
        for name, column in zip(_LINKED, values, strict=True):
            self.links[name][faces[found]] = column[found]

    def _match(self, marks: Floats, tolerance: Floats, itself: Ints, among: Ints) -> tuple[Ints, Ints]:
        """The face of `among` that has these landmarks, or -1, and its orientation. Not collective."""
        from scipy.spatial import KDTree

        if len(among) < 1 or not len(marks):
            return np.full(len(marks), -1), np.zeros(len(marks), np.int64)
        nearest = among[KDTree(self.centers[among]).query(marks[:, 0], 2)[1].clip(max=len(among) - 1)]
        other = np.where(nearest[:, 0] == itself, nearest[:, 1], nearest[:, 0])
        theirs = self._marks[other]
        turns = orientations(self.faces // 2)
        misfit = np.array([np.linalg.norm(theirs[:, t] - marks, axis=2).max(axis=1) for t in turns])
        # The wider of the two tolerances, so that each face of a pair finds the other or neither does.
        fits = (misfit.min(axis=0) <= np.maximum(tolerance, self._tolerance[other])) & (other != itself)
        return np.where(fits, other, -1), misfit.argmin(axis=0)

    def _join(self, faces: Ints, motion: Motion | None, index: int) -> None:
        """Links those of `faces` that, once moved, coincide with one that any rank has passed here."""
        engine = self._engine
        marks = motion(self._marks[faces]) if motion else self._marks[faces]
        tolerance = np.maximum(self._tolerance, TYPED * self._size * bool(motion))[faces]
        asking, ranks = engine.candidates(marks[:, 0])
        route = engine.host_route(ranks)
        itself = np.where((ranks == engine.team.rank) & (motion is None), faces[asking], -1)
        marks, tolerance, itself = map(route.send, (marks[asking], tolerance[asking], itself))
        others, turned = self._match(marks, tolerance, itself, faces)
        if motion:  # a wall that slides along itself coincides too, but looks the same way
            normals = route.send(self._normals[faces[asking]] @ motion.rotation.T)
            others[(normals * self._normals[others]).sum(axis=1) > 0] = -1
        self._link(faces[asking], ranks, route.ask(others), route.ask(turned), index)

    def _bridge(self, among: Bools, index: int, inverse: int) -> None:
        """Marks both sides wherever one of these faces, after that motion, touches another."""
        untagged = (self._engine.mesh.tags.index == 0).ravel() | (index >= 0)
        motion = self.motions[index] if index >= 0 else None
        found = find_interfaces(self._engine, np.flatnonzero(among), 4 * self._size, among, untagged, motion)
        self.links["element"][found.faces] = NONCONFORMING
        self.links["motion"][found.faces] = np.where(found.returning, inverse, index)
        np.maximum.at(self.links["reach"], found.faces, found.reach)
