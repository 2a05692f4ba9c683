name: student-t
seed: 1
model: {name: student-t}
data:
  truth: {nu: 4.0, gamma: 1.0, delta: 2.0}
  n: 100
priors:
  nu: {dist: log-uniform, low: 0.5, high: 100.0}
  gamma: {dist: log-uniform, low: 6.645972012111292e-07, high: 19.937916036333874}
  delta: {dist: uniform, parameterization: S0, low: -17.92590700629362, high: 21.949925066374128}
algorithm: {name: auto, simulations: 3000, pilots: 30}
