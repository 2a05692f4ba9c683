# The simulation study of Peters, Sisson and Fan (2012): five statistics under smc-prc, at n = 200.
# Beside them are auto and the exact likelihood. Each statistic lowers its own ε as far as it can afford.
seed: 1
data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 200
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  beta: {dist: uniform, low: -1, high: 1}
  gamma: {dist: uniform, low: 0, high: 300}
  delta: {dist: uniform, low: -300, high: 300}
replicates: 10
sweep:
  - {name: S1, algorithm: smc-prc, statistic: mcculloch}
  - {name: S2, algorithm: smc-prc, statistic: zolotarev}
  - {name: S3, algorithm: smc-prc, statistic: press}
  - {name: S4, algorithm: smc-prc, statistic: ecf}
  - {name: S5, algorithm: smc-prc, statistic: quantiles-ks}
  - {algorithm: auto}
  - {algorithm: likelihood}
