"""The faces of a rank's elements as the kernels see them: `struct Domain` in domain.h."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from particles.backend.module import Struct, as_words
from particles.config.boundaries import IMPACT_NAMES, Rule
from particles.config.seeds import InletSeed
from particles.findpts.engine import Engine
from particles.findpts.faces import face_points, face_refs
from particles.findpts.topology import NONCONFORMING
from particles.physics.core.printing import Printer
from particles.schema import Config
from particles.tracking.boundaries import ACTIONS, Walls
from particles.tracking.extent import measure_extent
from particles.tracking.fluid import Fluid
from particles.tracking.nearby import describe_patches, nearby_table, patch_kernels
from particles.tracking.openings import LEAK
from particles.tracking.release import Source
from particles.tracking.schedule import Schedule
from solvers.arrays import Array, Bools, Floats, Ints
from solvers.errors import InputError
from solvers.formula import Formula
from solvers.mesh.basis import gll_nodes, tensor_points

REFLECT, STICK, ESCAPE = map(ACTIONS.index, ("reflect", "stick", "escape"))
SYMMETRY_CODES = re.compile("SYM|sym|A")
BRIDGE_RANGE = 4  # as in absorption.h


class Domain:
    """Has the transport kernels, and the struct that they take. Building it is collective.

    A run with no contact distance, diffusion or condition for sticking compiles and builds nothing for them.
    """

    def __init__(
        self,
        config: Config,
        engine: Engine,
        walls: Walls,
        fluid: Fluid,
        schedule: Schedule,
        sources: Sequence[Source],
        wanders: bool,
    ) -> None:
        self._engine, self._walls = engine, walls
        self._extent = extent = measure_extent(config, engine, schedule, sources, wanders)
        rules, constants = config.boundaries.rules, engine.geometry.constants
        self._has_patches = extent.reach > 0 or extent.diffusivity is not None
        self.near_walls = self._has_patches or any(rule.when for rule in rules)
        self.warnings: list[str] = []
        self.arrays: dict[str, np.ndarray] = {}  # on the host
        if self.near_walls:
            _require_diameters(config)
            header, self.arrays["numbers"] = conditions_header(rules)
            path, generated = "tracking/kernels/near_walls.cpp", {"conditions.h": header}
            self.kernels = engine.backend.module(path, generated, **constants)
        else:
            self.kernels = engine.backend.module("tracking/kernels/transport.cpp", **constants)

        dtype, topology = self.kernels.program.dtype, walls.topology
        self._treatments = np.zeros(len(walls.treatments), dtype("Treatment"))
        for k, treatment in enumerate(walls.treatments):
            condition = k if k < len(rules) and rules[k].when else -1
            restitution = (treatment.restitution.normal, treatment.restitution.tangential)
            self._treatments[k] = (*restitution, ACTIONS.index(treatment.action), condition)
        self.arrays |= {
            "links": as_words(topology.links),
            "motions": as_words(np.array([(m.rotation, m.shift) for m in topology.motions], dtype("Motion"))),
            "treatments": as_words(self._treatments),
            "treatment": walls.treatment,
            "tag": walls.tag,
        }
        self.revision = 0  # grows on all ranks whenever `struct` and `arrays` are built anew
        self._walls_revision = walls.revision
        if self.near_walls:
            self._inlet = self._find_inlets(config, fluid, schedule)
            self._symmetry = self._find_symmetry_planes(rules)
            self._deviation = math.sqrt(2 * (extent.diffusivity or 0) * schedule.longest_step())
            self.arrays["inlet"] = self._inlet.astype(np.int32)
            self.arrays["first_neighbour"] = np.zeros(engine.mesh.count + 1, np.int32)
        self._build()
        self._first_arrays = dict(
            self.arrays
        )  # seeds are drawn ahead, so they cannot depend on later openings
        for source in sources:
            source.overlaps = self.overlaps
        if extent.reach > 0 and engine.team.total((topology.links["element"] == NONCONFORMING).sum()):
            self.warnings.append(
                "where part of a nonconforming face is bare, that wall acts on a particle's centre, "
                "whatever its `contact`"
            )

    def struct_of(self, arrays: Mapping[str, np.ndarray], **on_device: Array) -> Struct:
        """From host arrays like `arrays`. Not collective."""
        members = dict.fromkeys(member.name for member in self.kernels.program.structs["Domain"])
        members |= {name: self._engine.backend.upload(array) for name, array in arrays.items()}
        return self.kernels.struct("Domain", **members | on_device)

    def follow_openings(self) -> None:
        """Stops treating as solid the faces that fluid has opened. Collective only while that can happen."""
        walls = self._walls
        if (
            self._has_patches
            and walls.may_open
            and self._engine.team.total(walls.revision != self._walls_revision)
        ):
            self._walls_revision = walls.revision
            self.revision += 1
            self._build()

    def overlaps(self, element: Ints, x: Floats, reach: Floats) -> Bools:
        """On the host, which points of this rank's elements are nearer to a wall than their reach. Not collective."""
        if not reach.any():
            return np.zeros(len(x), bool)
        assert reach.max() <= self._extent.reach * (1 + 1e-9), "the table of walls does not reach this far"
        kernels, found = patch_kernels(self._engine), np.empty(len(x), np.int32)
        members = {
            member.name: self._first_arrays.get(member.name) for member in kernels.program.structs["Domain"]
        }
        columns = map(np.ascontiguousarray, (element.astype(np.int32), x, reach))
        kernels.find_overlaps(len(x), kernels.struct("Domain", **members), *columns, found)
        return found.astype(bool)

    def _build(self) -> None:
        if self._has_patches:
            self.arrays |= self._nearby()
        self.struct = self.struct_of(self.arrays, treatment=self._walls.treatment_on_device)

    def _nearby(self) -> dict[str, np.ndarray]:
        engine, walls, extent = self._engine, self._walls, self._extent
        faces = walls.topology.boundary()
        faces = faces[~self._inlet[faces]]
        action = self._treatments["action"][walls.treatment[faces]]
        solid = (action != ESCAPE) & ~self._symmetry[faces]
        wanted = (solid & (extent.reach > 0)) | ((action != REFLECT) & (extent.diffusivity is not None))
        faces = faces[wanted]
        patches = describe_patches(engine, faces)
        patches.records["treatment"] = self._treatments[walls.treatment[faces]]
        patches.records["tag"], patches.records["solid"] = walls.tag[faces], solid[wanted]
        horizon = np.full(engine.mesh.count, extent.reach)
        if extent.diffusivity is not None:
            # The estimate may be low, so look at least one element further.
            horizon += np.maximum(BRIDGE_RANGE * self._deviation, engine.geometry.elements["size"])
        return nearby_table(engine, walls.topology, patches, horizon)

    def _find_symmetry_planes(self, rules: list[Rule]) -> Bools:
        walls = self._walls
        coded = np.array([bool(SYMMETRY_CODES.fullmatch(name)) for name in self._engine.mesh.tags.names])
        planes = coded[walls.tag] | np.isin(walls.treatment, [k for k, r in enumerate(rules) if r.symmetry])
        planes[walls.axis] = True
        return planes

    def _find_inlets(self, config: Config, fluid: Fluid, schedule: Schedule) -> Bools:
        """The faces that fluid enters by at the start, if they are open or seeds are released on them."""
        walls, names = self._walls, self._engine.mesh.tags.names
        tags = {group.seed.tag for group in config.particles if isinstance(group.seed, InletSeed)}
        seeded = np.array([name in tags for name in names])[walls.tag]
        action = self._treatments["action"][walls.treatment]
        faces = walls.topology.boundary()
        faces = faces[(seeded | (action == ESCAPE))[faces]]
        outflow = _outflow(self._engine, fluid, schedule.start, faces)
        inlet = np.zeros(len(walls.tag), bool)
        inlet[faces] = outflow < -LEAK
        for tag in sorted(tags):
            named = walls.tag[faces] == names.index(tag)
            if not self._engine.team.total(inlet[faces[named]].sum()):  # a flow that starts from rest
                inlet[faces[named & (outflow <= LEAK)]] = True
        return inlet


def _outflow(engine: Engine, fluid: Fluid, time: float, faces: Ints) -> Floats:
    """The mean normal velocity at the nodes inside each face, over the greatest speed in its element."""
    dim = engine.mesh.dim
    elements, place = np.unique(faces // (2 * dim), return_inverse=True)
    velocity = fluid.frozen_on_host(time, elements)
    if not len(faces):
        return np.zeros(0)
    at = tensor_points(gll_nodes(max(velocity.order + 1, 3))[1:-1], dim - 1)
    normal = face_points(engine.geometry, faces, at).normal
    ref = face_refs(dim, faces, at)[1].reshape(-1, dim)
    u = velocity.evaluate(np.repeat(place, len(at)).astype(np.int32), ref).reshape(normal.shape)
    speeds = [abs(values).reshape(len(elements), -1).max(axis=1) for _, values in velocity.terms]
    return (u * normal).sum(axis=2).mean(axis=1) / np.max(speeds, axis=0)[place].clip(min=1e-30)


def _require_diameters(config: Config) -> None:
    for k, rule in enumerate(config.boundaries.rules):
        sizeless = [group.name for group in config.particles if group.diameter is None]
        if sizeless and rule.when and "diameter" in Formula(rule.when, IMPACT_NAMES).names:
            raise InputError(
                f"boundaries.rules.{k}.when uses the diameter, but group {sizeless[0]!r} has none; "
                "give it a diameter and a density in place of tau"
            )


def conditions_header(rules: list[Rule]) -> tuple[str, Floats]:
    """The C++ of `condition_holds`, and the numbers that it reads."""
    printer = Printer(str, "numbers")
    cases = []
    for k, rule in enumerate(rules):
        if rule.when:
            value = printer.value(printer.lifted(Formula(rule.when, IMPACT_NAMES).tree))
            cases.append(f"if (condition == {k}) {{\n{printer.take()}return {value} != 0;\n}}\n")
    parameters = ["int condition", "const double* numbers", *(f"double {name}" for name in IMPACT_NAMES)]
    signature = ", ".join(f"[[maybe_unused]] {parameter}" for parameter in parameters)
    header = f"INLINE bool condition_holds({signature}) {{\n{''.join(cases)}return true;\n}}\n"
    return header, np.array(printer.numbers, float)
