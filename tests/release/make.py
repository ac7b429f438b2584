"""Writes b0e45ef.tar.xz: what release b0e45ef stored, and the answers that it gave.

Run it with that release first on the path, and not again: PYTHONPATH=<the release> python make.py
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import surface
import yaml
from particles.config.run import Config
from solvers.generators import Box

from particles import run
from solvers.files.hdf5 import write_flow

STOPPED, END = 0.4, 0.8
SQUARE = {"kind": "box", "lower": [0, 0], "upper": [1, 1], "elements": [2, 2], "order": 5}
MIST = {"kind": "lognormal", "median": 0.06, "geometric_std": 1.2, "min": 0.05}


def channel(scheme, fields=()):
    return {
        "flow": {
            "kind": "expression",
            "velocity": ["1.5 + 0.3*sin(2*pi*y + t)", "0.8*sin(2*pi*x - 2*t) + 0.4"],
            "scalars": {"heat": "y*t"},
        },
        "mesh": SQUARE,
        "boundaries": {
            "periodic": ["x"],
            "rules": [
                {"tag": "ymax", "where": "x < 0.5", "action": "stick"},
                {"tag": "ymax", "action": "escape"},
            ],
            "default": "reflect",
            "restitution": 0.8,
        },
        "fluid": {"density": 1, "viscosity": 0.01},
        "gravity": [0, -0.3],
        "particles": [
            {"tau": 0.4, "seed": {"kind": "random", "count": 6}, "velocity": [0, -0.5]},
            {"tau": 0, "seed": {"kind": "random", "count": 4}},
            {
                "diameter": MIST,
                "density": 20,
                "drag": "schiller-naumann" if fields else "stokes",
                "seed": {"kind": "box", "lower": [0, 0.7], "upper": [1, 1]},
                "release": {"rate": 15},
            },
        ],
        "time": {"dt": 0.02, "scheme": scheme},
        "output": {"fields": list(fields)},
    }


def configs():
    everything = ("fluid_velocity", "scalars", "displacement")
    yield "ab2", channel("ab2")
    yield "rk4", channel("rk4")
    yield "etd2", channel("etd2")
    yield "ab3", channel("ab3", everything)
    yield "etd3", channel("etd3", everything)
    sector = {
        "flow": {"kind": "expression", "velocity": ["-3*y", "3*x"]},
        "mesh": SQUARE | {"warp": ["(1 + x)*cos(pi*y/2)", "(1 + x)*sin(pi*y/2)"]},
        "boundaries": {"periodic": [{"angle": 90}], "default": "reflect"},
        "particles": [
            {"tau": 0.05, "seed": {"kind": "box", "lower": [0.3, 1], "upper": [0.6, 1.1], "count": 6}}
        ],
    }
    yield "sector", channel("ab3", ["displacement"]) | sector
    series = {"flow": {"kind": "hdf5", "files": "flow.h5"}, "mesh": None, "boundaries": {"default": "stick"}}
    yield "series", channel("ab2") | series


def fill(folder):
    os.chdir(folder)
    mesh = Box([0, 0], [1, 1], [2, 2], 5).whole()
    x, y = mesh.nodes[:, 0], mesh.nodes[:, 1]
    variables = ((t, {"velocity": np.stack([y + t, x - x], axis=1), "heat": x[:, None]}) for t in range(4))
    write_flow(Path("flow.h5"), mesh, variables)
    Path("points.csv").write_text("x,y\n0.25,0.5\n0.7,0.1\n9,9\n")
    probe = ["probe", "flow.h5", "--points", "points.csv", "--out", "probes.h5"]
    subprocess.run([sys.executable, "-m", "particles", *probe], check=True)
    answers = {}
    for name, config in configs():
        config["time"]["end"], config["output"]["every"] = END, STOPPED
        Path(f"{name}.yaml").write_text(yaml.safe_dump(config))
        stopped = run(f"{name}.yaml", out=name, overrides=[f"time.end={STOPPED}"], threads=1)
        with tempfile.TemporaryDirectory() as elsewhere:
            whole = run(f"{name}.yaml", out=elsewhere, threads=1)
            records = {"stopped/frame": stopped.frame(-1), "stopped/fates": stopped.fates}
            records |= {"whole/frame": whole.frame(-1), "whole/fates": whole.fates}
        for key, record in records.items():
            columns = {k: v.tolist() for k, v in vars(record).items() if isinstance(v, np.ndarray)}
            answers[f"{name}/{key}"] = columns
    Path("answers.json").write_text(json.dumps(answers))
    public = {"calls": surface.calls(), "members": surface.members(), "flags": surface.flags()}
    Path("surface.json").write_text(
        json.dumps(public | {"keys": sorted(surface.keys(Config.model_json_schema()))})
    )


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name("b0e45ef.tar.xz")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(archive, "w:xz") as tar:
        fill(folder)
        tar.add(folder, ".", filter=anonymous)
