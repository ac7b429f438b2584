"""Decides what each boundary face does to a particle."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from particles.config.boundaries import Boundaries, Restitution, Rule
from particles.findpts.boundary import tags_present
from particles.findpts.engine import Engine
from particles.findpts.interpolation import Field
from particles.findpts.topology import NONCONFORMING, Topology
from particles.tracking.axis import on_the_axis
from particles.tracking.fluid import Fluid
from particles.tracking.openings import Openings
from particles.tracking.periodicity import join_periodic
from particles.tracking.schedule import Schedule
from solvers.arrays import Ints
from solvers.errors import InputError
from solvers.flows.channel import ChannelFlow
from solvers.flows.stored import StoredFlow
from solvers.formula import Formula

ACTIONS = ("reflect", "stick", "escape")  # as in domain.h
NEK_WALLS = re.compile(r"W\d*|SYM|A|mv")
NEK_OPENINGS = re.compile(r"[Oo]|ON|on|int")  # not `v`: a moving wall has a prescribed velocity too
# The shares of a run at which checkpoints that list no open faces had looked for them.
UNLISTED_LOOKS = (0.382, 1)


@dataclass(frozen=True)
class Treatment:
    action: str
    restitution: Restitution
    reason: str


class Walls:
    """The topology with its periodic links, and a treatment for each face. Building it is collective.

    A face that `auto` must judge by the flow reflects until fluid first passes it, and is open from then on.
    So what a particle meets depends on the past alone, never on when the run ends.
    """

    name = "boundaries"  # of its state in a checkpoint

    def __init__(self, settings: Boundaries, engine: Engine, fluid: Fluid, schedule: Schedule) -> None:
        self._settings, self._engine, self._fluid, self._start = settings, engine, fluid, schedule.start
        tags = engine.mesh.tags
        self.tag = np.ascontiguousarray(tags.index, np.int32).ravel()
        named = {rule.tag for rule in settings.rules} - {None, "P"}
        baffles = np.array([name in named or bool(NEK_WALLS.fullmatch(name)) for name in tags.names])
        self.topology = Topology(engine, baffles[self.tag])
        self._require_own_tags()
        self.topology.join_nonconforming()
        implied = fluid.flow.periodic if isinstance(fluid.flow, ChannelFlow) else ()
        pairs = join_periodic(self.topology, engine, [*implied, *settings.periodic])
        self.is_periodic = sum(pairs.values()) > 0
        self._joins = [f"{count:,} faces are periodic{how}" for how, count in pairs.items() if count]
        turned = any(abs(m.rotation - np.eye(engine.mesh.dim)).max() > 0 for m in self.topology.motions)
        self.has_rotations = bool(engine.team.total(turned))

        self.treatments = [
            Treatment(rule.action, rule.restitution or settings.restitution, _reason(number, rule))
            for number, rule in enumerate(settings.rules)
        ]
        self.treatment = np.full(len(self.tag), -1, np.int32)
        self._faces = self.topology.boundary()
        self.axis = self._faces[on_the_axis(engine, self._faces)]
        self._treat(self.axis, Treatment("reflect", Restitution(), "the axis"))
        self._apply_settings()

        left = self._faces[self.treatment[self._faces] < 0]
        self._openings = Openings(engine, left, self._faces) if engine.team.total(len(left)) else None
        changing = not fluid.steady and not isinstance(fluid.flow, ChannelFlow)
        self.may_open = changing and self._openings is not None  # the same on all ranks
        self._open = len(self.treatments)
        self.treatments.append(Treatment("escape", settings.restitution, "auto: fluid passes through"))
        closed = "auto: until fluid passes through" if changing else "auto: no fluid passes through"
        self._treat(np.arange(len(self.tag)), Treatment("reflect", settings.restitution, closed))
        self.treatment_on_device = engine.backend.upload(self.treatment)
        self.revision = 0  # grows whenever faces of this rank open
        self._seen: set[int | None] = set()  # snapshots
        self._look(schedule.start, None)
        self.decisions = self._describe()  # for the user to read

    def watch(self, time: float, velocity: Field | None = None) -> None:
        """Opens the faces that fluid now passes. `velocity` is the flow's at `time`. Not collective."""
        if self.may_open:
            revision = self.revision
            self._look(time, velocity)
            if self.revision != revision and self._engine.team.size == 1:
                self.decisions = self._describe()

    def can_end_particles(self) -> bool:
        """Whether any face sticks or is open so far. Collective."""
        ends = np.array([treatment.action != "reflect" for treatment in self.treatments])
        return bool(self._engine.team.total(ends[self.treatment[self._faces]].sum()))

    def state(self) -> dict[str, np.ndarray]:
        """The faces that fluid has opened, as global id * faces + face. Collective.

        On several ranks, it is this that brings `decisions` up to date.
        """
        self.decisions = self._describe()
        mine = self._global_numbers(np.flatnonzero((self.treatment == self._open) & self.may_open))
        return {"opened": np.sort(self._engine.team.gather(mine))}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Collective."""
        if self._openings:
            faces = self._openings.faces
            self._let_out(faces[np.isin(self._global_numbers(faces), state["opened"])])
        self.decisions = self._describe()

    def catch_up(self, time: float) -> None:
        """In place of `restore`, for a checkpoint of that time that lists no open faces. Collective."""
        for share in UNLISTED_LOOKS:
            self.watch(self._start + share * (time - self._start))
        self.decisions = self._describe()

    def _look(self, time: float, velocity: Field | None) -> None:
        """A stored flow is judged by each of its snapshots, once; any other, by what it is now."""
        flow = self._fluid.flow
        if self._openings is None:
            return
        if isinstance(flow, StoredFlow):
            positions, weights = flow.timeline.window(time)
            used = [flow.timeline.snapshot(p) for p, weight in zip(positions, weights, strict=True) if weight]
            if self._seen.issuperset(used):
                return
            terms = zip(used, flow.terms(time), strict=True)
            fields = [values for snapshot, (_, values) in terms if snapshot not in self._seen]
            self._seen.update(used)
        else:
            fields = [values for _, values in (velocity or self._fluid.at(time)).terms]
        for values in fields:
            self._let_out(self._openings.passed(values))

    def _let_out(self, faces: Ints) -> None:
        if len(faces) and self._openings:
            self._openings.forget(faces)
            self.treatment[faces] = self._open
            self.treatment_on_device[...] = self._engine.backend.upload(self.treatment)
            self.revision += 1

    def _global_numbers(self, faces: Ints) -> Ints:
        element, number = np.divmod(faces, self.topology.faces)
        return self._engine.ids[element].astype(np.int64) * self.topology.faces + number

    def _require_own_tags(self) -> None:
        tagged = self.tag > 0
        count, inside = self._engine.team.reduce(
            [tagged.sum(), (self.topology.tag_across[tagged] == 0).sum()]
        )
        if self._settings.tags and inside > count / 4:
            raise InputError(
                f"{self._settings.tags}: {inside:,} of its {count:,} tagged faces lie inside the mesh, so it "
                "is another mesh's; give the file that the solver ran with"
            )

    def _apply_settings(self) -> None:
        """The rules, the default, and the Nek codes that leave no doubt."""
        settings, names = self._settings, self._engine.mesh.tags.names
        # Part of a nonconforming face may be bare. That part is treated as any other, but `auto` reflects.
        partial = np.flatnonzero(self.topology.links["element"] == NONCONFORMING)
        exposed = np.concatenate([self._faces, partial])
        self._apply_rules(exposed)
        if settings.default != "auto":
            self._treat(exposed, Treatment(settings.default, settings.restitution, "the default"))
        for codes, action in ((NEK_WALLS, "reflect"), (NEK_OPENINGS, "escape")):
            known = np.array([bool(codes.fullmatch(name)) for name in names])
            treatment = Treatment(action, settings.restitution, "auto: by its Nek code")
            self._treat(exposed[known[self.tag[exposed]]], treatment)
        if count := self._engine.team.total(len(partial)):
            self._joins.append(
                f"{count:,} faces are nonconforming, and let particles pass where they meet others"
            )

    def _treat(self, faces: Ints, treatment: Treatment) -> None:
        self.treatment[faces[self.treatment[faces] < 0]] = len(self.treatments)
        self.treatments.append(treatment)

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

    def _describe(self) -> list[str]:
        faces, names, kinds = self._faces, self._engine.mesh.tags.names, len(self.treatments)
        counts = np.bincount(self.tag[faces] * kinds + self.treatment[faces], minlength=len(names) * kinds)
        counts, lines = self._engine.team.reduce(counts), list(self._joins)
        for key in np.flatnonzero(counts):
            name, treatment = names[key // kinds], self.treatments[key % kinds]
            which = f"tagged {name}" if name else "with no tag"
            lines.append(f"{counts[key]:,} faces {which} {treatment.action} ({treatment.reason})")
        return lines


def _reason(number: int, rule: Rule) -> str:
    return (
        f"rule {number + 1}" + f", when {rule.when}" * bool(rule.when) + ", a symmetry plane" * rule.symmetry
    )
