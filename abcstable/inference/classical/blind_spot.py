"""What a statistic that is linear in the features overlooks.

With two modes, its value lies between them whatever the data say of their distance. So two networks learn θ
from its training rows, one from such a statistic and one from the features too, and held-out rows judge them.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.pooled.contest import Contest
from abcstable.inference.pooled.laws import PosteriorLaw
from abcstable.inference.pooled.learners import Linear, Recipe
from abcstable.inference.pooled.lesson import Lesson
from abcstable.inference.pooled.mixture import Mixture
from abcstable.inference.pooled.pool import Pool
from abcstable.inference.pooled.space import Space
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_STEPS, _FEWEST = 500, 400
_WARN, _FAIL = 0.15, 0.4  # in the log score, beyond its own error; set on the models in tests/simulators


def linearity_checks(problem: Problem, theta: Floats, features: Floats) -> list[Check]:
    rng, observed = np.random.default_rng(0), problem.features(invariant=False)[1]
    with np.errstate(all="ignore"):
        reals = Space(problem.prior).reals(theta)
    inside = np.isfinite(reals).all(axis=1) & np.isfinite(problem.prior.log_density(theta))
    if inside.sum() < _FEWEST or features.shape[1] != observed.size:
        return []
    reals, features = reals[inside], (features[inside] - observed).astype(np.float32)
    proposal = Mixture.fitted(reals, Weights.equal(len(reals)), 8, rng)
    lesson = Lesson(problem, Pool(reals, features, 0, proposal.times(len(reals))), proposal, rng)
    statistic = Linear(lesson, Recipe(), ~lesson.held_out, shared=True).statistic.values
    contest, earned = Contest(lesson, statistic, 800, 500), []
    for more in (np.zeros((len(statistic), 1)), lesson.ranked):
        law = PosteriorLaw(lesson, statistic, more, ~lesson.held_out)
        law.teach(_STEPS)
        earned.append(contest.marks(law).earned)
    gain = contest.mean(earned[1] - earned[0])
    least = max(gain.value - 1.5 * gain.error, 0)
    seen = (
        f"On held-out simulations, the features tell at least {least:.2f} more in log score than the learned "
        f"statistic (warns above {_WARN}, fails above {_FAIL})."
    )
    advice = "It fills in the space between modes, and widens curved ridges. Use the algorithm auto."
    return [judge("linearity", seen, advice, fail=least > _FAIL, warn=least > _WARN)]
