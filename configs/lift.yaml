# Drops that fall against a shear flow drift across it. This checks the formulas, outside Saffman's conditions.
flow: {kind: expression, velocity: [100*y, 0]}
mesh: {kind: box, lower: [-0.02, -0.002], upper: [0.002, 0.002], elements: [4, 2], order: 3}
fluid: {density: 1.2, viscosity: 1.8e-5}
gravity: [-9.81, 0]
particles:
  - {name: Saffman, diameter: 5e-5, density: 1000, forces: saffman, seed: {kind: point, position: [0, 0]}}
  - {name: Mei, diameter: 5e-5, density: 1000, forces: saffman-mei, seed: {kind: point, position: [0, 0]}}
time: {end: 0.2, dt: 2e-4, scheme: etd3}
