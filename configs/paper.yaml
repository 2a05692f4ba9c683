# The SMC settings of Peters, Sisson and Fan (2012): n = 200, a Gaussian kernel, a fixed mutation,
# and several hundred values of ε from 1000 downwards. Their spacing and their end are ours: below 1,
# the fixed mutation leaves an ESS under 200.
seed: 1
data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 200
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  beta: {dist: uniform, low: -1, high: 1}
  gamma: {dist: uniform, low: 0, high: 300}
  delta: {dist: uniform, low: -300, high: 300}
statistic: {name: mcculloch, location: mean}
kernel: gaussian
epsilon: {from: 1000, to: 1, steps: 200}
algorithm:
  name: smc-prc
  particles: 1000
  simulations_per_particle: 1
  threshold_quantile: 0.9
  mutation: [0.25, 0.25, 1, 1]  # variances for alpha, beta, gamma and delta
