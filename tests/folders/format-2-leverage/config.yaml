name: leverage
seed: 1
parameterization: S1
model: {name: leverage}
data:
  truth: {alpha: 1.8, beta: 0.0, gamma: 1.0, delta: 0.0, phi: 0.9, sigma: 0.4, rho: -0.5}
  n: 150
priors:
  alpha: 1.8
  beta: 0.0
  gamma: {dist: log-uniform, low: 7.540487018831349e-07, high: 22.62146105649405}
  delta: 0.0
  phi: {dist: uniform, low: 0.0, high: 0.999}
  sigma: {dist: uniform, low: 0.0, high: 1.5}
  rho: {dist: uniform, low: -0.99, high: 0.99}
algorithm: {name: likelihood, chains: 2, draws: 250, thin: 1, warmup: 250, proposal: mixed}
