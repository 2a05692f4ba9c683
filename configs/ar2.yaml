# An autoregression, as a rival to the moving average of ma2.yaml, which made these data.
seed: 1
model: models/ar2.py
data: {file: data/echo.csv}
priors:
  first: {dist: uniform, low: -1, high: 1}
  second: {dist: uniform, low: -0.9, high: 0.9}
