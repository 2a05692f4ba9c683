# The leverage model on simulated data. `abcstable calibrate` checks its intervals over these priors.
seed: 1
model: leverage
parameterization: S0
data:
  truth: {alpha: 1.7, beta: 0.3, gamma: 1, delta: 0.1, phi: 0.95, sigma: 0.3, rho: -0.5}
  n: 500
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  beta: {dist: uniform, low: -1, high: 1}
  gamma: {dist: log-uniform, low: 0.1, high: 10}
  delta: {dist: uniform, low: -3, high: 3}
  phi: {dist: uniform, low: 0.5, high: 0.995}
  sigma: {dist: uniform, low: 0.03, high: 1}
  rho: {dist: uniform, low: -0.95, high: 0.95}
