"""What `mcmc` and `likelihood` share: Metropolis-Hastings chains, their proposals and starts."""
