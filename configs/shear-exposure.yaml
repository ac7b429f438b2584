# Your own measure: the shear stress that blood cells meet in a pipe, summed along their paths to the outlet.
flow: {kind: expression, velocity: ["2 * (1 - 4 * (y^2 + z^2))", 0, 0]}
mesh: {kind: pipe, radius: 0.5, length: 4, elements: [2, 1, 4], order: 5}
particles:
  - tau: 0
    variables:
      viscosity: 3.5e-3
      exposure: {rate: "viscosity * hypot(dux_dy, dux_dz)"}
    seed: {kind: inlet, tag: inlet, count: 2000}
time: {end: 20, dt: 0.02}
output: {every: 2}
