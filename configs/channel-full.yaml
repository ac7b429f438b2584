# The paper's case at full size: 31,104 elements of order 7 and 16 million particles. It needs about 6 GB.
flow: {kind: channel}
mesh:
  kind: box
  lower: [0, -1, 0]
  upper: [6.283185307179586, 1, 3.141592653589793]
  elements: [36, 36, 24]
  order: 7
  grading: {y: "tanh(1.5*(2*s - 1))"}
particles:
  - name: heavy
    tau: 5
    seed: {kind: lattice, per_grid_point: 1.02}
time: {end: 5, dt: 1e-3, scheme: ab2}
output: {checkpoint_every: 1}
