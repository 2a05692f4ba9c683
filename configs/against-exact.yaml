# What does ABC lose? Run this, then `abcstable compare` its folder: each run is set against the exact one.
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
  algorithm: [likelihood, auto, smc-prc]
