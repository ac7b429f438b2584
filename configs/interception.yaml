# Impaction on a cylinder in potential flow, for particles that touch it at R cylinder radii.
# The share of each group that sticks is its efficiency.
flow:
  kind: expression
  velocity: ["1 - (x^2 - y^2) / (x^2 + y^2)^2", "-2*x*y / (x^2 + y^2)^2"]
mesh:
  kind: annulus
  inner_radius: 1
  outer_radius: 41
  elements: [12, 16]
  order: 7
  grading: {radial: "41^s"}
boundaries:
  rules:
    - {tag: inner, action: stick}
    - {tag: outer, action: escape}
particles:
  - name: R=0.01 K=0
    tau: 0
    contact: 0.01
    seed: &rake {kind: line, start: [-40, 0.001], end: [-40, 0.999], count: 500}
  - {name: R=0.01 K=0.1, tau: 0.1, contact: 0.01, seed: *rake}
  - {name: R=0.01 K=0.4, tau: 0.4, contact: 0.01, seed: *rake}
  - {name: R=0.01 K=0.9, tau: 0.9, contact: 0.01, seed: *rake}
  - {name: R=0.01 K=3.6, tau: 3.6, contact: 0.01, seed: *rake}
  - {name: R=0.1 K=0, tau: 0, contact: 0.1, seed: *rake}
  - {name: R=0.1 K=0.1, tau: 0.1, contact: 0.1, seed: *rake}
  - {name: R=0.1 K=0.4, tau: 0.4, contact: 0.1, seed: *rake}
  - {name: R=0.1 K=0.9, tau: 0.9, contact: 0.1, seed: *rake}
  - {name: R=0.1 K=3.6, tau: 3.6, contact: 0.1, seed: *rake}
time: {end: 50, dt: 0.02, scheme: ab3}
output: {every: 2}
