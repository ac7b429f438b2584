# Settling from rest in still fluid, with steps from 0.01 to 1000 response times long.
flow: {kind: expression, velocity: [0, 0]}
mesh: {kind: box, lower: [0, -5], upper: [1, 1], elements: [2, 6], order: 3}
gravity: [0, -9.81]
particles:
  - {name: "0.01", tau: 1, seed: {kind: point, position: [0.2, 0]}}
  - {name: "0.1", tau: 0.1, seed: {kind: point, position: [0.3, 0]}}
  - {name: "1", tau: 0.01, seed: {kind: point, position: [0.4, 0]}}
  - {name: "10", tau: 1e-3, seed: {kind: point, position: [0.5, 0]}}
  - {name: "100", tau: 1e-4, seed: {kind: point, position: [0.6, 0]}}
  - {name: "1000", tau: 1e-5, seed: {kind: point, position: [0.7, 0]}}
time: {end: 1, dt: 0.01, scheme: etd2}
output: {every: 0.1}
