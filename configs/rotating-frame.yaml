# Your own force: a centrifuge, seen from the frame that turns with it at a rate of 2.
flow: {kind: expression, velocity: [0, 0]}
mesh: {kind: box, lower: [-2, -2], upper: [2, 2], elements: [4, 4], order: 3}
boundaries: {default: stick}
particles:
  - tau: 0.3
    variables: {spin: 2}
    acceleration: ["spin^2 * x + 2 * spin * vy", "spin^2 * y - 2 * spin * vx"]
    seed: {kind: line, start: [0.05, 0], end: [0.5, 0], count: 10}
time: {end: 5, dt: 0.01, scheme: ab3}
output: {every: 0.05}
