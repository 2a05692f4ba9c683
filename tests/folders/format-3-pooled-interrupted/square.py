def simulate(rng, n, root):
    return root**2 + rng.normal(0, 0.5, n)
