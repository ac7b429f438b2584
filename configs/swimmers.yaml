# Your own variables: cells swim along a direction p, which shear turns and gravity rights. They gather in downflow.
flow: {kind: expression, velocity: ["0.3 * sin(y)", "cos(x)"]}
mesh: {kind: box, lower: [0, 0], upper: [6.283185307179586, 6.283185307179586], elements: [6, 6], order: 7}
boundaries: {periodic: [x, y]}
particles:
  - tau: 1e-3
    variables:
      speed: 0.3
      righting: 0.5
      p:
        initial: [cos(40*x), sin(40*x)]
        rate:
          - "-py * ((duy_dx - dux_dy) / 2 + righting * px)"
          - "px * ((duy_dx - dux_dy) / 2 + righting * px)"
    acceleration: [speed * px / tau, speed * py / tau]
    seed: {kind: random, count: 5000}
time: {end: 12, dt: 0.02, scheme: etd2}
output: {every: 1}
