def noisy(rng, mean):
    return rng.poisson(mean)
