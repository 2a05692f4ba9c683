# Three classical algorithms by five statistics, all on one data set.
seed: 1
data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 1000
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  beta: {dist: uniform, low: -1, high: 1}
  gamma: {dist: uniform, low: 0, high: 300}
  delta: {dist: uniform, low: -300, high: 300}
sweep:
  algorithm: [rejection, mcmc, smc-prc]
  statistic: [S1, S2, S3, S4, S5]
