# Water droplets of many sizes, blown steadily through a wavy pipe of air, in SI units.
flow: {kind: expression, velocity: ["1 - ((y - 0.01*sin(30*x))^2 + z^2) / 0.02^2", "0.3*cos(30*x) * (1 - ((y - 0.01*sin(30*x))^2 + z^2) / 0.02^2)", 0]}
mesh: {kind: pipe, radius: 0.02, length: 0.4, elements: [2, 1, 10], order: 5, warp: [x, "y + 0.01*sin(30*x)", z]}
fluid: {density: 1.2, viscosity: 1.8e-5}
gravity: [0, -9.81, 0]
boundaries:
  rules:
    - {tag: wall, action: stick}
particles:
  - name: mist
    diameter: {kind: lognormal, median: 2e-5, geometric_std: 1.8, max: 2e-4}
    density: 1000
    drag: schiller-naumann
    seed: {kind: inlet, tag: inlet}
    release: {rate: 10000}
time: {end: 2, dt: 2e-3, scheme: etd2}
output: {every: 0.1, checkpoint_every: 1, fields: [fluid_velocity]}
