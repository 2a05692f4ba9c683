# Two columns whose extremes lie along three rays, on simulated data. Each angle has a sector of its own.
seed: 1
model: {name: spectral, masses: 3}
parameterization: S0
data:
  truth: {alpha: 1.5, gamma_1: 1, gamma_2: 0.7, gamma_3: 0.5, angle_1: 0.6, angle_2: 2.6, angle_3: 4.9,
          delta_x: 0.2, delta_y: -0.1}
  n: 500
priors:
  alpha: {dist: uniform, low: 1.1, high: 1.9}
  gamma_1: &scale {dist: log-uniform, low: 0.3, high: 3}
  gamma_2: *scale
  gamma_3: *scale
  angle_1: {dist: uniform, low: 0, high: 2.09}
  angle_2: {dist: uniform, low: 2.09, high: 4.18}
  angle_3: {dist: uniform, low: 4.18, high: 6.27}
  delta_x: &location {dist: uniform, low: -5, high: 5}
  delta_y: *location
