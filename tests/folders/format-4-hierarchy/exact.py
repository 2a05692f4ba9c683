def simulate(rng, n, mu):
    return rng.normal(mu, 1, n)


def log_likelihood(x, mu):
    return -((x - mu) ** 2).sum() / 2
