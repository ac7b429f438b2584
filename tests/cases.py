"""Pieces of configs."""

import numpy as np
import yaml

from tests.meshes import warp


def still(dim=2):
    return {"kind": "expression", "velocity": [0] * dim}


def formulas(*velocity, **options):
    return {"kind": "expression", "velocity": list(velocity), **options}


def box(dim=2, elements=3, order=5, **options):
    return {
        "kind": "box",
        "lower": [0] * dim,
        "upper": [1] * dim,
        "elements": [elements] * dim,
        "order": order,
    } | options


def bent_inside(dim=2, **options):
    """The unit box with flat walls, and every element curved."""
    bump = " * ".join(f"sin(pi*{a})" for a in "xyz"[:dim])
    return box(
        dim,
        warp=[f"{a} + {c} * {bump}" for a, c in zip("xyz"[:dim], (0.1, -0.07, 0.05), strict=False)],
        **options,
    )


def wavy(dim=2, **options):
    return box(dim, warp=warp(dim), **options)


def point(*position, tau=0, **options):
    return {"tau": tau, "seed": {"kind": "point", "position": list(position)}, **options}


def spread(count, tau=0, **options):
    return {"tau": tau, "seed": {"kind": "random", "count": count}, **options}


def listed(path, points, tau=0, **options):
    np.savetxt(path, points, delimiter=",", header=",".join("xyz"[: len(points[0])]), comments="")
    return {"tau": tau, "seed": {"kind": "file", "path": str(path)}, **options}


def until(end, dt, scheme="ab2", **options):
    return {"end": end, "dt": dt, "scheme": scheme, **options}


FREE = 1e30  # a response time that leaves no drag


def busy(end=1.0, count=400, scheme="ab3", checkpoint_every=None):
    """A bit of everything: a curved periodic mesh, an unsteady flow, bounces, deposits and a steady release."""
    mist = {"kind": "lognormal", "median": 0.06, "geometric_std": 1.2, "min": 0.05}
    return {
        "flow": formulas(
            "1 + 0.3*sin(2*pi*z + t)",
            "0.8*sin(2*pi*x - 2*t)",
            "0.6*cos(2*pi*x) + 0.3",
            scalars={"heat": "y*t"},
        ),
        "mesh": wavy(3, elements=4),
        "boundaries": {
            "periodic": ["x", "z"],
            "rules": [
                {"tag": "ymax", "where": "x < 0.5", "action": "stick"},
                {"tag": "ymax", "action": "escape"},
            ],
            "default": "reflect",
            "restitution": 0.8,
        },
        "fluid": {"density": 1, "viscosity": 0.01},
        "gravity": [0, -0.3, 0],
        "particles": [
            spread(count, 0.4),
            spread(count // 4),
            {
                "diameter": mist,
                "density": 20,
                "drag": "schiller-naumann",
                "seed": {"kind": "inlet", "tag": "xmin"},
                "release": {"rate": count / 2},
            },
        ],
        "time": until(end, 0.02, scheme),
        "output": {
            "every": 0.25,
            "checkpoint_every": checkpoint_every,
            "fields": ["fluid_velocity", "scalars", "displacement"],
        },
    }


def write(path, config):
    path.write_text(yaml.safe_dump(config))
    return path


def assert_same(first, second, tolerance=0.0):
    """Two runs hold the same particles in every frame, and the same fates."""
    assert first.times.tolist() == second.times.tolist() and first.ledger == second.ledger
    pairs = [(first.frame(k), second.frame(k)) for k in range(len(first.times))] + [
        (first.fates, second.fates)
    ]
    for ours, theirs in pairs:
        ours, theirs = (vars(side) | getattr(side, "scalars", {}) | side.variables for side in (ours, theirs))
        for name, column in ours.items():
            if isinstance(column, np.ndarray) and column.dtype.kind == "f":
                np.testing.assert_allclose(theirs[name], column, rtol=0, atol=tolerance, err_msg=name)
            elif isinstance(column, np.ndarray):
                np.testing.assert_array_equal(theirs[name], column, err_msg=name)
