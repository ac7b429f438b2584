"""Decides what each boundary face does to a particle."""

import re
from dataclasses import dataclass

import numpy as np

from particles.config.boundaries import Boundaries, Restitution, Rotation, Shift
from particles.findpts.boundary import tags_present
from particles.findpts.engine import Engine
from particles.findpts.faces import Motion, face_points, face_refs
from particles.findpts.topology import NONCONFORMING, Topology
from particles.tracking.fluid import Fluid
from particles.tracking.materials import vector
from particles.tracking.schedule import Schedule
from solvers.arrays import Bools, Ints
from solvers.errors import InputError
from solvers.formula import Formula
from solvers.mesh.basis import gll_nodes, tensor_points

ACTIONS = ("reflect", "stick", "escape")  # as in flight.h
NEK_WALLS = re.compile(r"W\d*|SYM|A|mv")
NEK_OPENINGS = re.compile(r"[vVoO]|ON|on|int")
LEAK = 1e-3  # fluid passes a face if its normal speed exceeds this share of the element's greatest speed


@dataclass(frozen=True)
class Treatment:
    action: str
    restitution: Restitution
    reason: str


class Walls:
    """The topology with its periodic links, and a treatment for each face. Building it is collective."""

    def __init__(self, settings: Boundaries, engine: Engine, fluid: Fluid, schedule: Schedule) -> None:
        self._settings, self._engine = settings, engine
        tags = engine.mesh.tags
        self.tag = np.ascontiguousarray(tags.index, np.int32).ravel()
        named = {rule.tag for rule in settings.rules} - {None, "P"}
        baffles = np.array([name in named or bool(NEK_WALLS.fullmatch(name)) for name in tags.names])
        self.topology = Topology(engine, baffles[self.tag])
        tagged, inside = engine.team.reduce(
            [(self.tag > 0).sum(), (self.topology.tag_across[self.tag > 0] == 0).sum()]
        )
        if settings.tags and inside > tagged / 4:
            raise InputError(
                f"{settings.tags}: {inside:,} of its {tagged:,} tagged faces lie inside the mesh, so it is "
                "another mesh's; give the file that the solver ran with"
            )
        self.decisions: list[str] = []  # for the user to read
        self.topology.join_nonconforming()
        self._join_periodic(getattr(fluid.flow, "periodic", ()))
        self.is_periodic = bool(self.decisions)
        turned = any(abs(m.rotation - np.eye(engine.mesh.dim)).max() > 0 for m in self.topology.motions)
        self.has_rotations = bool(engine.team.total(turned))

        self.treatments = [
            Treatment(rule.action, rule.restitution or settings.restitution, f"rule {number + 1}")
            for number, rule in enumerate(settings.rules)
        ]
        self.treatment = np.full(len(self.tag), -1, np.int32)
        # Part of a nonconforming face may be bare. That part is treated as any other, but `auto` reflects.
        partial = np.flatnonzero(self.topology.links["element"] == NONCONFORMING)
        faces = self.topology.boundary()
        exposed = np.concatenate([faces, partial])
        self._apply_rules(exposed)
        if settings.default != "auto":
            self._treat(exposed, settings.default, "the default")
        for codes, action in ((NEK_WALLS, "reflect"), (NEK_OPENINGS, "escape")):
            known = np.array([bool(codes.fullmatch(name)) for name in tags.names])
            self._treat(exposed[known[self.tag[exposed]]], action, "auto: by its Nek code")
        if count := engine.team.total(len(partial)):
            self.decisions.append(
                f"{count:,} faces are nonconforming, and let particles pass where they meet others"
            )
        left = faces[self.treatment[faces] < 0]
        if engine.team.total(len(left)):
            self._treat(
                left[self._passes_fluid(left, fluid, schedule)], "escape", "auto: fluid passes through"
            )
        self._treat(np.arange(len(self.tag)), "reflect", "auto: no fluid passes through")
        self._describe(faces)

    def _treat(self, faces: Ints, action: str, reason: str) -> None:
        self.treatment[faces[self.treatment[faces] < 0]] = len(self.treatments)
        self.treatments.append(Treatment(action, self._settings.restitution, reason))

    def _join_periodic(self, implied: tuple[str, ...]) -> None:
        topology, engine, dim = self.topology, self._engine, self._engine.mesh.dim
        before = len(topology.boundary())
        topology.join_partners(engine.mesh.tags.partner)
        if paired := engine.team.total(before - len(topology.boundary())):
            self.decisions.append(f"{paired:,} faces are periodic, as the tags pair them")
        for entry in dict.fromkeys([*implied, *self._settings.periodic]):
            if isinstance(entry, str):
                if "xyz".index(entry) >= dim:
                    raise InputError(f"boundaries.periodic names {entry}, but the mesh is {dim}D")
                period = topology.period_along("xyz".index(entry))
                motion = Motion(np.eye(dim), period * np.eye(dim)["xyz".index(entry)])
                label = f"in {entry}, with period {period:.6g}"
            else:
                motion, label = _motion(entry, dim)
            joined = (
                topology.join_periodic(motion) if motion.shift.any() or isinstance(entry, Rotation) else 0
            )
            if joined:
                self.decisions.append(f"{joined:,} faces are periodic {label}")
            elif not self._is_paired(motion, entry):
                raise InputError(f"boundaries.periodic: no boundary faces lie opposite each other {label}")

    def _is_paired(self, motion: Motion, entry: str | Shift | Rotation) -> bool:
        """Whether the tags have already made the link that an entry asks for."""
        links = self.topology.links
        known = [self.topology.motions[index] for index in np.unique(links["motion"][links["motion"] >= 0])]
        if isinstance(entry, str):
            same = [abs(m.shift).argmax() == "xyz".index(entry) for m in known]
        else:
            reach = 1e-3 * abs(motion.shift).max() + 1e-3 * isinstance(entry, Rotation) * np.ptp(
                self._engine.bounds
            )
            same = [
                abs(m.rotation - motion.rotation).max() < 1e-3 and abs(m.shift - motion.shift).max() < reach
                for m in known
            ]
        return bool(self._engine.team.total(any(same)))

    def _apply_rules(self, faces: Ints) -> None:
        names, team = self._engine.mesh.tags.names, self._engine.team
        centers = dict(zip("xyz", self.topology.centers[faces].T, strict=False))
        for number, rule in enumerate(self._settings.rules):
            matches = np.ones(len(faces), bool)
            if rule.tag is not None:
                matches &= np.array([name == rule.tag for name in names])[self.tag[faces]]
            if rule.where is not None:
                matches &= Formula(rule.where, tuple(centers))(**centers)
            if not team.total(int(matches.sum())):
                present = team.reduce(np.bincount(self.tag[faces], minlength=len(names)))
                asked = ", ".join(f"{k} {v!r}" for k, v in (("tag", rule.tag), ("where", rule.where)) if v)
                listed = tags_present([name for name, count in zip(names, present, strict=True) if count])
                raise InputError(f"boundaries.rules.{number} ({asked}) matches no boundary face; {listed}")
            self.treatment[faces[matches & (self.treatment[faces] < 0)]] = number

    def _passes_fluid(self, faces: Ints, fluid: Fluid, schedule: Schedule) -> Bools:
        """Looks at the nodes inside each face, since one on its edge may belong to the inlet or lid beside it."""
        mesh = self._engine.mesh
        elements, place = np.unique(faces // (2 * mesh.dim), return_inverse=True)
        passes = np.zeros(len(faces), bool)
        # An unsteady flow may start from rest. One of the user's own may not know its future.
        shares = (0.382, 1, 0) if not fluid.steady and hasattr(fluid.flow, "steady") else (0,)
        for share in shares:
            velocity = fluid.frozen_on_host(
                schedule.start + share * (schedule.end - schedule.start), elements
            )
            at = tensor_points(gll_nodes(max(velocity.order + 1, 3))[1:-1], mesh.dim - 1)
            speeds = [abs(values).max(axis=tuple(range(1, values.ndim))) for _, values in velocity.terms]
            for chunk in np.array_split(np.arange(len(faces)), len(faces) // 1024 + 1):
                ref = face_refs(mesh.dim, faces[chunk], at)[1].reshape(-1, mesh.dim)
                u = velocity.evaluate(np.repeat(place[chunk], len(at)).astype(np.int32), ref)
                normal = face_points(self._engine.geometry, faces[chunk], at).normal
                through = abs((u.reshape(normal.shape) * normal).sum(axis=2)).max(axis=1)
                passes[chunk] |= through > LEAK * np.max(speeds, axis=0)[place[chunk]]
        return passes

    def _describe(self, faces: Ints) -> None:
        names, kinds = self._engine.mesh.tags.names, len(self.treatments)
        counts = np.bincount(self.tag[faces] * kinds + self.treatment[faces], minlength=len(names) * kinds)
        counts = self._engine.team.reduce(counts)
        for key in np.flatnonzero(counts):
            name, treatment = names[key // kinds], self.treatments[key % kinds]
            which = f"tagged {name}" if name else "with no tag"
            self.decisions.append(f"{counts[key]:,} faces {which} {treatment.action} ({treatment.reason})")


def _motion(entry: Shift | Rotation, dim: int) -> tuple[Motion, str]:
    if isinstance(entry, Shift):
        shift = vector(entry.shift, dim, "boundaries.periodic: shift")
        return Motion(np.eye(dim), shift), f"under the shift ({', '.join(f'{x:.6g}' for x in shift)})"
    from scipy.spatial.transform import Rotation as Turn

    if dim == 2 and any(entry.axis[:2]):
        raise InputError("boundaries.periodic: a 2D mesh can turn only about z; leave the axis out")
    axis = np.array(entry.axis) / np.linalg.norm(entry.axis)
    rotation = Turn.from_rotvec(entry.angle * axis, degrees=True).as_matrix()[:dim, :dim]
    origin = np.array((*entry.origin, 0.0))[:dim]
    return Motion(rotation, origin - rotation @ origin), f"under a turn of {entry.angle:g} degrees"
