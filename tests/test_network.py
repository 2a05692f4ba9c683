"""The mixture density network, against finite differences, SciPy and a density in closed form."""

import numpy as np
import pytest
from scipy import special, stats

from abcstable.inference.network import Components, Conditional, Examples, Network, train

RNG = np.random.default_rng


@pytest.mark.parametrize(("size", "components"), [(1, 1), (1, 3), (2, 2), (4, 3)])
def test_every_weights_gradient_against_finite_differences(size, components):
    rng, network, step = RNG(0), Network(3, size, components, 5, np.float64), 1e-6
    network.weights[:] = rng.normal(0, 0.25, network.weights.size)
    inputs, y = rng.normal(size=(3, 7)), rng.normal(size=(size, 7))
    network.loss(inputs, y)
    for at, slope in enumerate(network.gradient.copy()):
        network.weights[at] += step
        above = network.loss(inputs, y)
        network.weights[at] -= 2 * step
        assert (above - network.loss(inputs, y)) / (2 * step) == pytest.approx(slope, abs=1e-6)
        network.weights[at] += step


@pytest.mark.parametrize("size", [1, 3])
def test_densities_against_scipy(size):
    rng = RNG(1)
    mixtures = Components.of(rng.normal(0, 0.5, (2 * Components.outputs(size), 4)), size)
    y, exact = rng.normal(size=(size, 4)), np.empty((2, 4, 4))
    for k, row in np.ndindex(2, 4):
        factor = np.eye(size)
        factor[np.tril_indices(size, -1)] = mixtures.couplings[k, :, row]
        factor *= np.exp(mixtures.log_scales[k, :, row, None])
        law = stats.multivariate_normal(mixtures.means[k, :, row], np.linalg.inv(factor.T @ factor))
        exact[k, row] = special.log_softmax(mixtures.logits[:, row])[k] + law.logpdf(y.T)
    exact = special.logsumexp(exact, axis=0) + size / 2 * np.log(2 * np.pi)
    assert mixtures.table(y) == pytest.approx(exact, abs=1e-4)
    assert mixtures.log_density(y) == pytest.approx(np.diag(exact))


def test_it_learns_two_branches():
    """y is ±(2 + x) with noise. One normal law would lose 1.2 in log score."""
    rng = RNG(2)
    x = rng.uniform(-1, 1, (6000, 1)).astype(np.float32)
    y = (rng.choice([-1, 1], x.shape) * (2 + x) + rng.normal(0, 0.3, x.shape)).astype(np.float32)
    network = Network(1, 1, 4, 32)
    network.randomise(x, rng)
    taught, judges = (Examples(x[part], y[part], np.ones(6000)[part]) for part in np.s_[:4000, 4000:5000])
    train(network, taught, judges, 600, rng, lambda: None)
    x, y = x[5000:], y[5000:]
    exact = np.log((stats.norm.pdf(y, 2 + x, 0.3) + stats.norm.pdf(y, -2 - x, 0.3)) / 2)[:, 0]
    lost = exact - Conditional(1, network).log_density(x, y) + np.log(2 * np.pi) / 2
    assert -4 * stats.sem(lost) < lost.mean() < 0.03 + 4 * stats.sem(lost)


def test_training_can_be_cancelled_within_a_few_steps():
    rng, network, seen = RNG(3), Network(1, 1, 2, 8), []
    rows = Examples(*rng.standard_normal((2, 300, 1), np.float32), np.ones(300))
    network.randomise(rows.inputs, rng)

    def tick():
        seen.append(network.weights.copy())
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(network, rows, rows, 50, rng, tick)
    assert not np.array_equal(*seen)
