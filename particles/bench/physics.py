"""What each model adds to a step, as a multiple of the same step with Stokes drag alone."""

from typing import Any

from particles.bench import cases
from particles.bench.step import Stepping
from particles.bench.timing import Bench, Row

GRID_POINTS = 64
FLUID = {"density": 1, "viscosity": 1e-5, "conductivity": 1, "temperature": 1e12}
GRAIN = {"diameter": 1e-3, "density": 900}  # tau is 5
INERTIA = ["added-mass", "pressure-gradient"]
MODELS: dict[str, dict[str, Any]] = {
    "Schiller-Naumann drag": {"drag": "schiller-naumann"},
    "added mass and pressure gradient": {"forces": INERTIA},
    "Saffman-Mei lift": {"forces": "saffman-mei"},
    "history": {"forces": "history"},
    "Brownian motion": {"forces": "brownian"},
    "diffusivity": {"diffusivity": 1e-6},
    "heating": {"heat": {"capacity": 1e5, "initial": 0}},
    "evaporation": {"evaporation": {"rate": 1e-9}},
    "contact: surface": {"contact": "surface"},
    "all five forces": {"forces": [*INERTIA, "saffman-mei", "history", "brownian"]},
    "drag as a formula": {
        "diameter": None,
        "density": None,
        "tau": 1e30,
        "acceleration": [f"(u{a} - v{a}) / 5" for a in "xyz"],
    },
}


def measure(bench: Bench) -> list[Row]:
    rows = []
    for curved in (False, True) if not bench.quick else (False,):
        config: dict[str, Any] = cases.cube_case(bench.size(7, 3), curved, bench.size(GRID_POINTS, 12)) | {
            "fluid": FLUID
        }
        config["time"]["scheme"] = "etd2"
        group = GRAIN | {"seed": config["particles"][0]["seed"]}
        plain = Stepping(bench, config | {"particles": [group]}, steps=8)
        for name, keys in list(MODELS.items())[-2 if bench.quick else 0 :]:
            other = Stepping(bench, config | {"particles": [group | keys]}, steps=8)
            base, ours = bench.alternate(plain.seconds, other.seconds)
            rows.append(
                {
                    "case": f"{'curved' if curved else 'affine'}: {name}",
                    "error": other.error(),
                    "step ns": 1e9 * ours,
                    "x plain": ours / base,
                    "bytes": other.tracker.cloud.layout.bytes_a_particle(),
                }
            )
    return rows
