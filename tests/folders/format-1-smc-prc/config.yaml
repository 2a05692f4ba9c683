name: smc-prc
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
algorithm: {name: smc-prc, particles: 60, simulations_per_particle: 1, threshold_quantile: 0.9, mutation: adapted,
  min_acceptance: 0.1, max_generations: 1000}
adjust: none
