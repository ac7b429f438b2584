# The paper's case in small: heavy particles in a synthetic turbulent channel.
flow: {kind: channel}
particles:
  - name: heavy
    tau: 5
    seed: {kind: lattice, per_grid_point: 0.23}
time: {end: 6, dt: 6e-3, scheme: ab2}
output: {every: 0.3, fields: [displacement]}
