# Kim, Shephard and Chib (1998), Table 5: normal noise, on 945 daily returns of the pound, less their mean.
# docs/volatility.md says where the data are published, and how to make this file of them.
seed: 1
model: volatility
data:
  file: data/gbpusd.csv
priors:
  alpha: 2  # normal noise, whose sd is √2 times gamma
  beta: 0
  delta: 0
  gamma: {dist: log-uniform, low: 0.04, high: 4}
  phi: {dist: beta, a: 20, b: 1.5, low: -1, high: 1}
  sigma: {dist: inverse-gamma, shape: 2.5, scale: 0.025, squared: true}
algorithm: {name: likelihood, draws: 2500}
