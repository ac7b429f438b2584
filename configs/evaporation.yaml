# A drop is thrown into still, hot air. It slows, warms and shrinks, and is gone at t = 0.05.
flow: {kind: expression, velocity: [0, 0], scalars: {temperature: 350}}
mesh: {kind: box, lower: [-0.01, -0.01], upper: [0.01, 0.01], elements: [3, 3], order: 3}
fluid: {density: 1.2, viscosity: 1.8e-5, conductivity: 0.026}
particles:
  - diameter: 5e-5
    density: 1000
    velocity: [1, 0]
    heat: {capacity: 4180, initial: 300}
    evaporation: {rate: 5e-8}
    seed: {kind: point, position: [0, 0]}
time: {end: 0.06, dt: 5e-5, scheme: etd3}
output: {every: 0.005}
