"""A mixture density network in numpy, and the conditional densities that are built on it."""
