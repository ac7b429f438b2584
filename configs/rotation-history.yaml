# A grain spirals out of solid-body rotation, with and without the history force.
flow: {kind: expression, velocity: [-y, x]}
mesh: {kind: box, lower: [-600, -600], upper: [600, 600], elements: [3, 3], order: 3}
fluid: {density: 1, viscosity: 1e-3}
particles:
  - name: with history
    diameter: 0.06
    density: 1.5
    forces: [added-mass, pressure-gradient, history]
    seed: {kind: point, position: [1, 0]}
  - name: without
    diameter: 0.06
    density: 1.5
    forces: [added-mass, pressure-gradient]
    seed: {kind: point, position: [1, 0]}
time: {end: 10, dt: 0.005, scheme: etd3}
output: {every: 1}
