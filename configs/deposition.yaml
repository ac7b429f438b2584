# Deposition in a 90 degree pipe bend, by Stokes number. The pipe's diameter and mean speed are 1, so St = 2 tau.
flow: # Poiseuille's profile, bent about z, without a real bend's secondary flow
  kind: expression
  constants: {R: 2.85}
  velocity:
    - "2 * (1 - 4 * ((hypot(x, y) - R)^2 + z^2)) * y / hypot(x, y)"
    - "-2 * (1 - 4 * ((hypot(x, y) - R)^2 + z^2)) * x / hypot(x, y)"
    - 0
mesh:
  kind: pipe
  radius: 0.5
  length: 1
  elements: [2, 1, 8]
  order: 5
  warp: ["(2.85 + y) * sin(pi/2 * x)", "(2.85 + y) * cos(pi/2 * x)", z]
boundaries:
  rules:
    - {tag: wall, action: stick}
particles: # each meets the wall when its centre is within `contact` of it
  - &group {name: St=0.1, tau: 0.05, contact: 0.005, seed: {kind: inlet, tag: inlet, count: 2000}}
  - {<<: *group, name: St=0.2, tau: 0.1}
  - {<<: *group, name: St=0.3, tau: 0.15}
  - {<<: *group, name: St=0.4, tau: 0.2}
  - {<<: *group, name: St=0.5, tau: 0.25}
  - {<<: *group, name: St=0.6, tau: 0.3}
  - {<<: *group, name: St=0.8, tau: 0.4}
  - {<<: *group, name: St=1.2, tau: 0.6}
time: {end: 25, dt: 0.025, scheme: etd2}
output: {every: 0.5}
