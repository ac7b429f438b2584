# Tangential relaxation: a sheared mesh recovers as its nodes slide along curved walls.
mesh:
  kind: annulus
  inner_radius: 1
  outer_radius: 2
  angle: 120
  elements: [4, 12]
  order: 3
  warp:   # turns each point about the origin, but not the two straight ends
    - "hypot(x, y) * cos(atan2(y, x) + 0.8 * (hypot(x, y) - 1.5) * sin(1.5 * atan2(y, x)))"
    - "hypot(x, y) * sin(atan2(y, x) + 0.8 * (hypot(x, y) - 1.5) * sin(1.5 * atan2(y, x)))"
boundary: slide   # compare with --set boundary=fixed
