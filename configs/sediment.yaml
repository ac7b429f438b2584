# A grain of sand starts to settle in still water. The history force delays its terminal speed of 8.175 mm/s.
flow: {kind: expression, velocity: [0, 0]}
mesh: {kind: box, lower: [-0.01, -0.02], upper: [0.01, 0.01], elements: [2, 3], order: 3}
fluid: {density: 1000, viscosity: 1e-3}
gravity: [0, -9.81]
particles:
  - diameter: 1e-4
    density: 2500
    forces: [added-mass, pressure-gradient, history]
    seed: {kind: point, position: [0, 0]}
time: {end: 1, dt: 1e-3, scheme: etd2}
output: {every: 0.1}
