name: measured
seed: 1
parameterization: S1
data:
  column: y
  transform: none
  inputs: [x]
  file: observed.csv
priors:
  alpha: {dist: uniform, low: 0.3, high: 2.0}
  beta: {dist: uniform, low: -1.0, high: 1.0}
  gamma: {dist: log-uniform, low: 1.71125e-06, high: 51.3375}
  delta: {dist: uniform, parameterization: S0, low: -60.0870044915831, high: 62.045922131174876}
  b_x: {dist: uniform, low: -54.049796174327724, high: 54.049796174327724}
algorithm: {name: likelihood, chains: 4, draws: 300, thin: 1, warmup: 600, proposal: mixed}
