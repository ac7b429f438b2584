# Where particles of three response times gather across a channel, and how they move there. No frames are needed.
flow: {kind: channel, fluctuation: 0.2}
particles:
  - {name: tracers, tau: 0, seed: {kind: random, count: 5000}}
  - {name: tau 0.5, tau: 0.5, seed: {kind: random, count: 5000}}
  - {name: tau 2, tau: 2, seed: {kind: random, count: 5000}}
time: {end: 40, dt: 0.02}
statistics:
  - name: wall
    bins: [{of: "1 - abs(y)", lower: 0, upper: 1, count: 25}]
    means: {u: vx, vv: "vy^2"}
    concentration: true
