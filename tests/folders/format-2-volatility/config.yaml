name: volatility
seed: 1
model: {name: volatility-t}
data:
  truth: {nu: 5.0, gamma: 1.0, delta: 0.0, phi: 0.9, sigma: 0.4}
  n: 60
priors:
  nu: {dist: log-uniform, low: 0.5, high: 100.0}
  gamma: {dist: log-uniform, low: 6.395389146587677e-07, high: 19.186167439763032}
  delta: {dist: uniform, parameterization: S0, low: -19.183863783976967, high: 19.188471095549097}
  phi: {dist: uniform, low: 0.0, high: 0.999}
  sigma: {dist: uniform, low: 0.0, high: 1.5}
algorithm: {name: auto, simulations: 1000, pilots: 30}
