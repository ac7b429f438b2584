# Particles of 10 nm to 1 um diffuse from a point in still air.
flow: {kind: expression, velocity: [0, 0, 0]}
mesh: {kind: box, lower: [-0.01, -0.01, -0.01], upper: [0.01, 0.01, 0.01], elements: [3, 3, 3], order: 3}
fluid: {density: 1.2, viscosity: 1.81e-5, temperature: 293.15, mean_free_path: 6.6e-8}
particles:
  - {name: 10 nm, diameter: 1e-8, density: 1000, forces: brownian, seed: &middle {kind: point, position: [0, 0, 0], count: 1e4}}
  - {name: 100 nm, diameter: 1e-7, density: 1000, forces: brownian, seed: *middle}
  - {name: 1 um, diameter: 1e-6, density: 1000, forces: brownian, seed: *middle}
time: {end: 1, dt: 0.05, scheme: etd2}
