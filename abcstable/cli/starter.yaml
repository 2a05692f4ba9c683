# Only `data` is required. `abcstable list` shows every algorithm and statistic, with its options.
name: starter
seed: 1                   # left out: drawn at random and recorded
parameterization: S1      # S1 (as in SciPy) or S0 (better near alpha = 1)

data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 1000
  # To fit a file, replace the two lines above. Its path is relative to this config.
  # file: prices.csv
  # column: Close
  # transform: log-returns  # none | log-returns | returns | diff

# A prior that is left out is wide, and follows the data's own location and scale.
# priors:
#   alpha: {dist: uniform, low: 1.1, high: 2}
#   beta: 0                 # a number fixes the parameter
#   gamma: {dist: log-uniform, low: 0.01, high: 300}
#   delta: {dist: normal, mean: 0, sd: 100}

algorithm: auto           # auto | rejection | mcmc | smc-prc | likelihood

# For rejection, mcmc and smc-prc:
# statistic: mcculloch      # a name, S1..S5, or a list
# distance: mahalanobis     # mahalanobis | scaled | euclidean
# kernel: uniform           # uniform | gaussian | epanechnikov
# epsilon: 1.5              # left out: the algorithm chooses
# adjust: linear            # none | linear

# budget: {simulations: 1e6, seconds: 600}
# sweep: {algorithm: [auto, smc-prc]}
