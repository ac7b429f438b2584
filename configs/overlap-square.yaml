# Overlapping grids: -laplace(u) = 1 on the unit square, in three meshes that do not match.
meshes:
  - {kind: box, lower: [0, 0], upper: [0.56, 1], elements: [3, 5], order: 7}
  - {kind: box, lower: [0.47, 0], upper: [1, 1], elements: [2, 4], order: 7}
  - kind: box
    lower: [-0.27, -0.27]
    upper: [0.27, 0.27]
    elements: [3, 3]
    order: 7
    warp: ["0.5 + x * cos(0.5) - y * sin(0.5)", "0.5 + x * sin(0.5) + y * cos(0.5)"]
forcing: 1
probes: [[0.5, 0.5]]   # a Fourier series gives 0.07367135
