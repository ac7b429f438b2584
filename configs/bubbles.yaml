# Bubbles in a vortex gather where its inward pull balances their buoyancy.
flow: {kind: expression, velocity: [-y, x]}
mesh: {kind: box, lower: [-2, -2], upper: [2, 2], elements: [4, 4], order: 3}
fluid: {density: 1, viscosity: 1e-3}
gravity: [0, -1]
particles:
  - name: one
    diameter: 0.06
    density: 0.001
    forces: [added-mass, pressure-gradient]
    seed: {kind: point, position: [1, 0]}
  - name: swarm
    diameter: {kind: lognormal, median: 0.04, geometric_std: 1.4, max: 0.08}
    density: 0.001
    forces: [added-mass, pressure-gradient]
    seed: {kind: ball, center: [0, 0], radius: 1.4, count: 200}
time: {end: 20, dt: 0.01, scheme: etd2}
output: {every: 0.1}
