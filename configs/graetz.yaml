# Diffusion to the wall of a pipe with Poiseuille flow. Groups are named for D L / (U_mean R^2).
# The share of each that leaves by the outlet is its penetration.
flow: {kind: expression, velocity: ["2 * (1 - y^2 - z^2)", 0, 0]}
mesh: {kind: pipe, radius: 1, length: 200, elements: [2, 1, 4], order: 7}
boundaries:
  rules:
    - {tag: wall, action: stick}
particles:
  - {name: "0.01", tau: 0, diffusivity: 5e-5, seed: &inlet {kind: inlet, tag: inlet, count: 10000}}
  - {name: "0.1", tau: 0, diffusivity: 5e-4, seed: *inlet}
  - {name: "0.5", tau: 0, diffusivity: 2.5e-3, seed: *inlet}
time: {end: 2000, dt: 2, scheme: ab2}
output: {every: 100}
