from scipy.signal import lfilter


def simulate(rng, n, phi):
    return lfilter([1], [1, -phi], rng.standard_normal(n))
