name: quoted
seed: 1
model: {name: elliptical}
data:
  column: ['Close, USD', Open "x"]
  transform: none
  file: observed.csv
priors:
  alpha: {dist: uniform, low: 0.3, high: 2.0}
  gamma_Close, USD: {dist: log-uniform, low: 7.982499999999999e-07, high: 23.9475}
  gamma_Open "x": {dist: log-uniform, low: 8.36875e-07, high: 25.106250000000003}
  delta_Close, USD: {dist: uniform, parameterization: S0, low: -24.291500000000003, high: 23.6035}
  delta_Open "x": {dist: uniform, parameterization: S0, low: -25.089750000000002, high: 25.122750000000003}
  rho_Close, USD_Open "x": {dist: uniform, low: -1.0, high: 1.0}
algorithm: {name: likelihood, chains: 2, draws: 250, thin: 1, warmup: 600, proposal: mixed}
