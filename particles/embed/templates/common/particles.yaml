# Particles inside a running solver, in its units. The flow, the mesh and the start time are the solver's.
particles:
  - name: tracers
    tau: 0
    seed: {kind: random, count: 10000}
  - name: heavy
    tau: 0.5
    seed: {kind: random, count: 10000}
# To push back on the fluid, give a group a mass, the solver's own fluid, and the section coupling:
#  - name: dust
#    diameter: 0.01
#    density: 1000
#    weight: 10             # real particles that each one stands for
#    seed: {kind: random, count: 10000}
#fluid: {density: 1, viscosity: 0.01}
#coupling: {width: 0.1}     # about the spacing of the nodes
#boundaries:
#  periodic: [x, z]         # only those that the solver does not pass
#  rules: [{tag: W, action: stick}]
time:
  dt: 0.01                  # about the solver's step; each step takes the solver's own
  scheme: etd3
output: {every: 1}
