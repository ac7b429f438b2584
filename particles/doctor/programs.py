"""Every distinct build of the GPU kernels that a run may ask for, with generated code of each kind."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from particles.backend.program import Program
from particles.findpts.geometry import shape_constants
from particles.findpts.interpolation import interpolation_constants, spreading_constants
from particles.physics.core.assembly import Physics
from particles.physics.core.case import Setting
from particles.physics.core.vocabulary import Needs
from particles.schema import Config, load_config
from particles.statistics.formulas import Formulas
from particles.tracking.domain import conditions_header
from particles.tracking.dynamics import MAX_OBJECTIONS
from particles.tracking.schemes import SCHEMES

ORDERS = (3, 7, 9)
MESHES = {"2D": (2, 2), "3D": (3, 3), "2D curve": (2, 1), "3D curve": (3, 1), "3D surface": (3, 2)}
FIELDS: dict[str, dict[str, Any]] = {
    "": {},
    ", single": {"single": True, "stored_single": True},
    ", series": {"stored_single": True, "summed": 4},
    ", gradient": {"slopes": True},
}

Builds = Iterator[tuple[str, Program]]  # each with the case that it serves


def device_programs() -> Builds:
    yield "any", Program("backend/kernels/arrays.cpp", {})
    for dim in (2, 3):
        for file in ("rows", "remote"):
            yield f"{dim}D", Program(f"tracking/kernels/{file}.cpp", {"DIM": dim, "RDIM": dim})
        yield f"{dim}D", Program("coupling/kernels/nodes.cpp", {"DIM": dim})
    yield from _of_fields()
    yield from _of_meshes()
    yield from _of_physics()


def _of_fields() -> Builds:
    for rdim, order in product(sorted({rdim for _, rdim in MESHES.values()}), ORDERS):
        case = f"{rdim}D, order {order}"
        for kind, flags in FIELDS.items() if rdim > 1 and order == 7 else [("", {})]:
            constants = interpolation_constants(rdim, order, **flags)
            yield case + kind, Program("findpts/kernels/interpolate.cpp", constants)
        yield case, Program("findpts/kernels/spread.cpp", spreading_constants(rdim, order, True))


def _of_meshes() -> Builds:
    conditions = {"conditions.h": conditions_header(_showcase(2, "etd2").boundaries.rules)[0]}
    for mesh, (dim, rdim) in MESHES.items():
        shapes = {order: shape_constants(dim, rdim, order) for order in ORDERS}
        for order, shape in shapes.items():
            served = [other for other in ORDERS if shapes[other] == shape]
            if order != served[-1]:
                continue
            case = f"{mesh}, order {' and '.join(map(str, served))}"
            yield case, Program("findpts/kernels/search.cpp", shape)
            yield case, Program("findpts/kernels/gradient.cpp", shape)
            if dim == rdim:
                yield case, Program("tracking/kernels/transport.cpp", shape)
            if dim == rdim and 7 in served:
                yield f"{case}, contact", Program("tracking/kernels/near_walls.cpp", shape, conditions)
    largest = shape_constants(3, 3, 15)  # has the largest stacks
    yield "3D, order 15, contact", Program("tracking/kernels/near_walls.cpp", largest, conditions)


def _of_physics() -> Builds:
    for scheme in ("ab2", "etd2", "rk4"):
        plain = load_config(_case(3, scheme) | {"particles": [{"tau": 1, "seed": _SEED}]})
        yield f"3D, Stokes drag, {scheme}", _dynamics(Physics(Setting(plain, 3, Needs())), scheme)
    for dim, scheme in ((3, "etd2"), (3, "rk4"), (2, "etd3")):
        config, about_axis = _showcase(dim, scheme), dim == 2
        setting = Setting(
            config, dim, Needs(["temperature", "w"]), about_axis, "w" if about_axis else None, True
        )
        physics, case = Physics(setting), f"{'axisymmetric' if about_axis else '3D'}, all models, {scheme}"
        yield case, _dynamics(physics, scheme)
        if scheme == "etd2":
            constants = physics.constants | {"DEPTH": 2}
            yield case, Program("output/kernels/paths.cpp", constants, physics.headers)
            for file, statistic in zip(("profile", "crossing"), config.statistics, strict=True):
                headers = physics.headers | {"statistic.h": Formulas(statistic, "", physics).header}
                yield case, Program(f"statistics/kernels/{file}.cpp", constants, headers)


def _dynamics(physics: Physics, scheme: str) -> Program:
    constants = physics.constants | SCHEMES[scheme].constants | {"MAX_OBJECTIONS": MAX_OBJECTIONS}
    return Program("tracking/kernels/dynamics.cpp", constants, physics.headers)


_SEED = {"kind": "random", "count": 1}


def _case(dim: int, scheme: str) -> dict[str, Any]:
    return {
        "flow": {"kind": "expression", "velocity": [0] * dim},
        "mesh": {"kind": "box", "lower": [0] * dim, "upper": [1] * dim, "elements": [1] * dim},
        "time": {"end": 1, "dt": 1, "scheme": scheme},
    }


def _showcase(dim: int, scheme: str) -> Config:
    """A config with every model that the scheme can take, and a formula in every place that has one."""
    exponential = scheme.startswith("etd")
    drop = {"diameter": 1, "density": 1, "seed": _SEED, "drag": "schiller-naumann", "heat": {"capacity": 1}}
    forces = ["added-mass", "pressure-gradient", "saffman-mei", "brownian", *["history"] * exponential]
    own = {"variables": {"dose": {"rate": "hypot(dux_dy, age) - dose"}}, "acceleration": ["-dose * vx"] * dim}
    groups = [
        drop | {"forces": forces},
        drop | own | ({"evaporation": {"rate": 1}} if exponential else {}),
        {"tau": 0, "diffusivity": "exp(-x) * temperature", "seed": _SEED},
    ]
    bins = {"of": "y", "lower": 0, "upper": 1, "count": 2}
    return load_config(
        _case(dim, scheme)
        | {
            "fluid": {"density": 1, "viscosity": 1, "temperature": 1, "conductivity": 1},
            "particles": groups,
            "boundaries": {"rules": [{"where": "y > 0", "action": "stick", "when": "normal_speed < 1"}]},
            "statistics": [
                {"name": "profile", "bins": bins, "means": {"u": "vx"}},
                {"name": "crossing", "bins": bins, "crossing": "x - 0.5"},
            ],
            "output": {"fields": ["ftle"]},
        }
    )
