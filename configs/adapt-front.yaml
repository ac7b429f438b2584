# r-adaptivity: a uniform mesh gathers at a sharp circular wave front.
mesh: {kind: box, lower: [0, 0], upper: [1, 1], elements: [16, 16], order: 2}
solution: "atan(200 * (hypot(x + 0.05, y + 0.05) - 0.7))"
