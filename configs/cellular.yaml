# Cellular flow with unit strain at the saddles. Particles can leave their cell only if tau exceeds 1/4.
flow: {kind: expression, velocity: ["sin(x) * cos(y)", "-cos(x) * sin(y)"]}
mesh: {kind: box, lower: [0, 0], upper: [6.283185307179586, 6.283185307179586], elements: [6, 6], order: 7}
boundaries: {periodic: [x, y]}
particles:
  - {name: tau=0.2, tau: 0.2, seed: &cell {kind: box, lower: [0.1, 0.1], upper: [3.04, 3.04], count: 1000}}
  - {name: tau=0.24, tau: 0.24, seed: *cell}
  - {name: tau=1, tau: 1, seed: *cell}
time: {end: 30, dt: 0.01, scheme: ab3}
output: {every: 0.5, fields: [displacement]}
