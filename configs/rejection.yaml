# Rejection ABC on the standard experiment.
seed: 1
data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 1000
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  beta: {dist: uniform, low: -1, high: 1}
  gamma: {dist: uniform, low: 0, high: 300}
  delta: {dist: uniform, low: -300, high: 300}
statistic: mcculloch
algorithm:
  name: rejection
  samples: 1000     # the nearest of about a million draws
  pilot: true       # false is the textbook form, which these wide priors defeat
adjust: linear      # removes most of the width that ε adds
