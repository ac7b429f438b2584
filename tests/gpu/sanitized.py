"""What test_sanitizers.py runs on the stand-in: a case that launches most kernels, or a planted fault."""

import sys
import tempfile

import numpy as np

from particles import Locator, run
from particles.backend import select_backend
from particles.backend.module import Module
from particles.backend.program import Program
from particles.parallel.team import Team
from tests.cases import formulas, spread, until, wavy
from tests.gpu.stand_in import DEVICE, MODULES
from tests.meshes import scatter, unit_box

PLANTED = {
    "race": "numbers[0] += 1;",
    "overrun": "numbers[i] = numbers[i + 1];",
    "overflow": "numbers[i] += 2147483647;",
}


def plant(fault):
    backend, program = select_backend("gpu", 1, Team())[0], Program("backend/kernels/arrays.cpp", {})
    program.body = f"\nKERNEL(planted, int* numbers) {{ FOR_EACH(i) {PLANTED[fault]} }}\n"
    Module(backend, program).planted(8, backend.upload(np.ones(8, np.int32)))


def exercise():
    drop = {"diameter": 0.02, "density": 50, "contact": "surface", "drag": "schiller-naumann"}
    drop |= {"forces": ["added-mass", "history", "saffman"], "seed": {"kind": "random", "count": 30}}
    tracer = spread(30, diffusivity=0.01, variables={"p": {"rate": ["dux_dy", "age"]}})
    bins = {"of": "y", "lower": 0, "upper": 1, "count": 2}
    case = {
        "boundaries": {
            "periodic": ["x"],
            "rules": [{"tag": "ymax", "action": "stick"}],
            "default": "reflect",
        },
        "fluid": {"density": 1, "viscosity": 0.01},
        "particles": [drop, tracer],
        "statistics": [
            {"name": "a", "bins": bins, "means": {"u": "vx"}},
            {"name": "b", "crossing": "x - 0.5"},
        ],
        "time": until(0.3, 0.1, "etd2"),
    }
    flow = {"flow": formulas("1 + y * t", "sin(2*pi*x)"), "mesh": wavy(2, order=3)}
    with tempfile.TemporaryDirectory() as folder:
        run(case | flow, out=f"{folder}/a", backend="gpu", threads=1)
        plain = {"particles": [spread(60, 1.0)], "time": until(0.2, 0.1, "rk4"), "statistics": []}
        run(case | flow | plain, out=f"{folder}/b", backend="gpu", threads=1)

    mesh, upload = unit_box(2, 3, 2), MODULES["cupy"].asarray
    locator, nodes = Locator(mesh, backend="gpu", threads=1), upload(mesh.nodes)
    found = locator.find(upload(scatter(mesh, 40)[2] * 1.1))
    locator.spread(locator.interpolate(nodes, found), found)
    locator.gradient(nodes, found)
    print(*sorted(DEVICE.launches))


if __name__ == "__main__":
    sys.modules |= MODULES
    plant(sys.argv[1]) if len(sys.argv) > 1 else exercise()
