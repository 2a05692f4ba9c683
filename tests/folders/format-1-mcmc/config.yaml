name: mcmc
seed: 1
parameterization: S1
data:
  truth: {alpha: 1.6, beta: 0.3, gamma: 2.0, delta: 1.0}
  n: 60
priors:
  alpha: {dist: uniform, low: 0.1, high: 2.0}
  beta: {dist: uniform, low: -1.0, high: 1.0}
  gamma: {dist: log-uniform, low: 1.807986702502824e-06, high: 54.23960107508473}
  delta: {dist: uniform, parameterization: S0, low: -53.286289640755776, high: 55.19291250941368}
statistic: {name: mcculloch, tail: 0.05, location: median}
distance: mahalanobis
kernel: uniform
algorithm: {name: mcmc, chains: 4, draws: 40, thin: 2, warmup: 48, proposal: mixed, acceptance: 0.1, pilot_simulations: 3600}
adjust: none
