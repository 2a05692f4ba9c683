# Three columns with one tail index, on simulated data. `abcstable calibrate` checks the intervals over these priors.
seed: 1
model: elliptical
data:
  truth: {alpha: 1.7, gamma_A: 1, gamma_B: 2, gamma_C: 0.5, delta_A: 0, delta_B: 1, delta_C: 0,
          rho_A_B: 0.6, rho_A_C: 0.3, rho_B_C: -0.2}
  n: 500
priors:  # each correlation's is uniform, where together they are positive definite
  alpha: {dist: uniform, low: 0.8, high: 2}
  gamma_A: &scale {dist: log-uniform, low: 0.1, high: 10}
  gamma_B: *scale
  gamma_C: *scale
  delta_A: &location {dist: uniform, low: -5, high: 5}
  delta_B: *location
  delta_C: *location
