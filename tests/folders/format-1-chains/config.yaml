name: chains
seed: 1
parameterization: S1
data:
  truth: {alpha: 1.5, beta: 0.3, gamma: 2.0, delta: 1.0}
  n: 40
priors:
  alpha: {dist: uniform, low: 0.5, high: 2.0}
  beta: {dist: uniform, low: -1.0, high: 1.0}
  gamma: {dist: log-uniform, low: 2.27639491781943e-06, high: 68.2918475345829}
  delta: {dist: uniform, parameterization: S0, low: -67.83948782571024, high: 68.74420724345556}
algorithm: {name: likelihood, chains: 2, draws: 20, thin: 1, warmup: 24, proposal: mixed}
