# ABC-MCMC on the standard experiment.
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
kernel: uniform       # Marjoram's form; gaussian or epanechnikov gives the kernel form
algorithm:
  name: mcmc
  proposal: mixed     # mixed | gaussian | uniform | independent | gibbs
  acceptance: 0.1     # warm-up tunes ε to this rate; lower is sharper, and mixes more slowly
