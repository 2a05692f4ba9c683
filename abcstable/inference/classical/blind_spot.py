"""What a statistic that is linear in the features overlooks.

With two modes, its value lies between them whatever the data say of their distance. So two networks learn θ
from its training rows, one from such a statistic and one from the features too, and held-out rows judge them.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.estimators.fitting import fit_linear, fit_posterior
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.validation import Validation
from abcstable.inference.problem import Problem
from abcstable.inference.sampling.mixture import Mixture
from abcstable.inference.sampling.space import Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights

_STEPS, _FEWEST = 500, 400
_WARN, _FAIL = 0.15, 0.4  # in the log score, beyond its own error; set on the models in tests/simulators


def linearity_checks(problem: Problem, theta: Floats, features: Floats) -> list[Check]:
    rng, (kind, observed) = np.random.default_rng(0), problem.features(invariant=False)
    with np.errstate(all="ignore"):
        reals = (space := Space(problem.prior, kind.coordinates)).reals(theta)
    inside = np.isfinite(reals).all(axis=1) & np.isfinite(problem.prior.log_density(theta))
    if inside.sum() < _FEWEST or features.shape[1] != observed.size:
        return []
    proposal = Mixture.fitted(reals[inside], Weights.equal(inside.sum()), 8, rng)
    table = Simulations(reals[inside], features[inside], 0, proposal.times(inside.sum()))
    training = TrainingSet(
        table, space, proposal, rng, near=observed, groups=kind.groups(observed.size), tick=problem.tick
    )
    linear = fit_linear(training)
    seeing = fit_posterior(linear, own_statistic=False)
    blind = seeing._replace(summaries=seeing.summaries[:, : linear.summaries.shape[1]])
    (gain,) = Validation(linear, observed).gains(blind.trained(_STEPS), seeing.trained(_STEPS))
    least = max(gain.value - 1.5 * gain.error, 0)
    seen = (
        f"On held-out simulations, the features tell at least {least:.2f} more in log score than the learned "
        f"statistic (warns above {_WARN}, fails above {_FAIL})."
    )
    advice = "It fills in the space between modes, and widens curved ridges. Use the algorithm auto."
    return [judge("linearity", seen, advice, fail=least > _FAIL, warn=least > _WARN)]
