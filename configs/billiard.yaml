# Free flight in a reflecting disc, whose exact path is known.
flow: {kind: expression, velocity: [0, 0]}
mesh: {kind: pipe, radius: 1, elements: [4, 2], order: 7}
particles:
  - tau: 1e30 # no drag to speak of
    seed: {kind: line, start: [0.1, -0.95], end: [0.2, 0.9], count: 20}
    velocity: [0.8, 0.6]
time: {end: 200, dt: 0.05}
output: {every: 10}
