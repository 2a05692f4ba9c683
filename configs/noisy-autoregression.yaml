# A stable autoregression seen through noise, which no number of lags fits.
seed: 1
model: models/noisy_autoregression.py
data:
  truth: {alpha: 1.5, gamma: 1, phi: 0.8, noise: 2}  # or file: your.csv
  n: 1000
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  gamma: {dist: log-uniform, low: 0.2, high: 5}
  phi: {dist: uniform, low: 0, high: 0.98}
  noise: {dist: log-uniform, low: 0.2, high: 10}
