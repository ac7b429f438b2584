# Impaction on a cylinder in potential flow. The share of each group that sticks is its efficiency.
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
particles:
  - name: K=0.12
    tau: 0.12
    seed: &rake {kind: line, start: [-40, 0.0005], end: [-40, 0.9995], count: 1000}
  - {name: K=0.256, tau: 0.256, seed: *rake}
  - {name: K=0.4, tau: 0.4, seed: *rake}
  - {name: K=0.9, tau: 0.9, seed: *rake}
  - {name: K=1.6, tau: 1.6, seed: *rake}
  - {name: K=3.6, tau: 3.6, seed: *rake}
  - {name: K=10, tau: 10, seed: *rake}
time: {end: 50, dt: 0.01, scheme: ab3}
output: {every: 2}
