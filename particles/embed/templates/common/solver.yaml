# Dust at rest in the shear wave u = cos y: tau is 0.2, and the dust has half the mass of the gas.
# The wave's exact amplitude is 0.660591 at t = 0.5, and 0.620983 at t = 2.
fluid: {density: 1, viscosity: 0.05}
boundaries: {periodic: [x, y]}
particles:
  - name: dust
    diameter: 0.01
    density: 1800
    drag: stokes
    weight: 10.2265386  # 0.5 (2 pi)^2 / (2,048 particles times the mass of one)
    velocity: [0, 0]
    seed: {kind: lattice, per_grid_point: 5}
coupling: {width: 0}  # or the standard deviation of a Gaussian to spread the force by
time: {dt: 1e-3}  # about the solver's step; each step takes the solver's own
output: {every: 0.25}
