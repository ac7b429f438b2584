"""The example of docs/architecture.md, word for word, as a file beside the shipped models."""

import json
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.cases import box, formulas, point, until
from tests.support import ROOT, python

ORDERS = {"ab1": 1, "ab2": 2, "ab3": 3, "rk4": 4, "etd2": 2, "etd3": 3}
PROGRAM = """
import json, sys
import particles.physics
particles.physics.__path__.append(".")
for number, config in enumerate(json.load(open("configs.json"))):
    last = particles.run(config, out=f"run{number}").frame(-1)
    print(*last.x[0], *last.v[0], last.variables["spin"][0])
"""


def slope(t, state):
    x, y, vx, vy, spin = state
    slip_x, slip_y = y**2 - vx, x * np.cos(t) - vy
    turning = (np.cos(t) - 2 * y) / 2
    return vx, vy, slip_x / 0.5 + 3 * spin * slip_y, slip_y / 0.5 - 3 * spin * slip_x, (turning - spin) / 0.5


@pytest.mark.slow
def test_the_manuals_model_works_under_every_scheme(tmp_path):
    example = re.search(
        r"```python\n(# particles/physics/magnus.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S
    )
    (tmp_path / "magnus.py").write_text(example[1])
    case = {"flow": formulas("y^2", "x * cos(t)"), "mesh": box(order=3, lower=[-3, -3], upper=[3, 3])}
    case["particles"] = [point(0.3, -0.2, tau=0.5, magnus=3, velocity=[1, 0])]
    configs = [case | {"time": until(1, dt, scheme)} for scheme in ORDERS for dt in (0.01, 0.005)]
    (tmp_path / "configs.json").write_text(json.dumps(configs))
    ends = np.loadtxt(python("-c", PROGRAM, cwd=tmp_path, timeout=900, check=True).stdout.splitlines())
    exact = solve_ivp(slope, (0, 1), [0.3, -0.2, 1, 0, 0], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    errors = np.linalg.norm(ends - exact, axis=1).reshape(-1, 2)
    np.testing.assert_allclose(np.log2(errors[:, 0] / errors[:, 1]), list(ORDERS.values()), atol=0.15)
