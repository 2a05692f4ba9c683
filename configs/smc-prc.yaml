# Sequential Monte Carlo with partial rejection control on the standard experiment.
seed: 1
data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 1000
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  beta: {dist: uniform, low: -1, high: 1}
  gamma: {dist: uniform, low: 0, high: 300}
  delta: {dist: uniform, low: -300, high: 300}
statistic: learned
epsilon: {quantile: 0.3}  # each ε is the one that 30% of the population would pass
algorithm:
  name: smc-prc
  particles: 1000
  min_acceptance: 0.04    # stop once simulations are accepted more rarely than this
