"""The alpha-stable law: parameterizations, sampling, density and a point estimate."""
