"""Particles inside a live solver: here a shear layer that diffuses, stepped by finite differences."""

import numpy as np
from numpy.polynomial import legendre

from particles import Mesh, Stepper

# A periodic strip of 4 by 8 quadrilaterals of order 3. A real solver has these arrays already.
gll = np.array([-1, *legendre.Legendre.basis(3).deriv().roots(), 1])
nodes = np.empty((8, 4, 2, 4, 4))
nodes[:, :, 0] = (np.arange(4)[:, None, None] + (gll + 1) / 2) / 2
nodes[:, :, 1] = (np.arange(8)[:, None, None, None] + (gll[:, None] + 1) / 2) / 4 - 1
mesh = Mesh(nodes.reshape(32, 2, 4, 4))

dt, viscosity = 0.005, 0.01
y = np.linspace(-1, 1, 101)
profile = np.tanh(8 * y)
velocity = np.zeros_like(mesh.nodes)
velocity[:, 0] = np.interp(mesh.nodes[:, 1], y, profile)

stepper = Stepper(
    mesh,
    velocity,
    {
        "boundaries": {"periodic": ["x"], "default": "stick"},
        "gravity": [0, -1],
        "particles": [{"tau": 0.2, "seed": {"kind": "random", "count": 5000}}],
        "time": {"dt": dt},
    },
)

for step in range(1, 1001):
    stepper.step(velocity)  # from t to t + dt, with the velocity at t
    profile[1:-1] += dt * viscosity * np.diff(profile, 2) / (y[1] - y[0]) ** 2
    velocity[:, 0] = np.interp(mesh.nodes[:, 1], y, profile)
    if step % 200 == 0:
        frame = stepper.particles()
        print(f"t = {frame.time:.1f}: mean velocity {float(frame.v[:, 0].mean()):+.3f}; {stepper.ledger}")
