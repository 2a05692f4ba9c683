from count import noisy


def allowed(early, late):
    return early < late


def simulate(rng, n, early, late, area):
    return {"april": noisy(rng, early * area), "june": noisy(rng, late * area)}
