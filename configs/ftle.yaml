# The FTLE of the double gyre, on a lattice of tracers. Its ridges are the flow's barriers to transport.
flow:
  kind: expression
  constants: {A: 0.1, e: 0.25, w: 0.6283185307179586}
  velocity:
    - "-pi*A * sin(pi * (x + e*sin(w*t)*x*(x - 2))) * cos(pi*y)"
    - "pi*A * cos(pi * (x + e*sin(w*t)*x*(x - 2))) * sin(pi*y) * (1 + e*sin(w*t)*(2*x - 2))"
mesh: {kind: box, lower: [0, 0], upper: [2, 1], elements: [12, 6], order: 7}
particles:
  - {tau: 0, seed: {kind: lattice, per_grid_point: 10}}
time: {start: 0, end: 15, dt: 0.05, scheme: rk4}
output: {fields: [ftle]}
