def simulate(rng, n, mu):
    return rng.normal(mu[:, None], 1, (len(mu), n))
