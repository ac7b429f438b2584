# Settling in Poiseuille flow through a level pipe. Groups are named for e = 3 L v_settle / (4 D U_mean).
flow: {kind: expression, velocity: ["2 * (1 - 4 * (y^2 + z^2))", 0, 0]}
mesh: {kind: pipe, radius: 0.5, length: 3, elements: [2, 1, 3], order: 7}
gravity: [0, -444444.444444, 0] # with such short response times, inertia plays no part
boundaries:
  rules:
    - {tag: wall, action: stick}
particles:
  - {name: e=0.1, tau: 1e-7, seed: &inlet {kind: inlet, tag: inlet, count: 40000}}
  - {name: e=0.25, tau: 2.5e-7, seed: *inlet}
  - {name: e=0.5, tau: 5e-7, seed: *inlet}
time: {end: 24, dt: 0.04, scheme: etd2}
output: {every: 1}
