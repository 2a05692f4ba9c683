name: stopped
seed: 1
parameterization: S1
data:
  truth: {alpha: 1.5, beta: 0.3, gamma: 2.0, delta: 1.0}
  n: 40
priors:
  alpha: {dist: uniform, low: 0.1, high: 2.0}
  beta: {dist: uniform, low: -1.0, high: 1.0}
  gamma: {dist: log-uniform, low: 2.27639491781943e-06, high: 68.2918475345829}
  delta: {dist: uniform, parameterization: S0, low: -67.83948782571024, high: 68.74420724345556}
statistic: {name: mcculloch, tail: 0.05, location: median}
distance: mahalanobis
kernel: uniform
algorithm: {name: smc-prc, particles: 30, simulations_per_particle: 1, threshold_quantile: 0.9, mutation: adapted,
  max_generations: 1000}
adjust: none
budget: {simulations: 2500}
