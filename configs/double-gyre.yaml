# Tracers in the unsteady double gyre. Run it from their end points with start and end exchanged to undo it.
flow:
  kind: expression
  constants: {A: 0.1, e: 0.25, w: 0.6283185307179586}
  velocity:
    - "-pi*A * sin(pi * (x + e*sin(w*t)*x*(x - 2))) * cos(pi*y)"
    - "pi*A * cos(pi * (x + e*sin(w*t)*x*(x - 2))) * sin(pi*y) * (1 + e*sin(w*t)*(2*x - 2))"
mesh: {kind: box, lower: [0, 0], upper: [2, 1], elements: [12, 6], order: 7}
particles:
  - {tau: 0, seed: {kind: ball, center: [0.6, 0.5], radius: 0.2, count: 500}}
time: {start: 0, end: 5, dt: 0.02, scheme: ab3}
output: {every: 1}
