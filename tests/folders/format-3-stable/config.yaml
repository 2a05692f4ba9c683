name: stable
seed: 1
parameterization: S1
data:
  truth: {alpha: 1.6, beta: 0.3, gamma: 1.0, delta: 2.0}
  n: 150
priors:
  alpha: {dist: uniform, low: 0.1, high: 2.0}
  beta: {dist: uniform, low: -1.0, high: 1.0}
  gamma: {dist: log-uniform, low: 8.731129035852384e-07, high: 26.193387107557154}
  delta: {dist: uniform, parameterization: S0, low: -24.285142119164732, high: 28.101632095949576}
algorithm: {name: auto, simulations: 900, pilots: 30}
