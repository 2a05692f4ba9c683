"""Independence Metropolis-Hastings, whose proposals can all be evaluated at once, before the chains move."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.chains.metropolis import Chains, Path, Target, advance
from abcstable.inference.chains.student import Student


def independence_moves(
    chains: Chains,
    target: Target,
    student: Student,
    walk_every: int,
    iterations: int,
    rng: np.random.Generator,
) -> tuple[Chains, Path, float]:
    """Every `walk_every`th move is a random walk, which frees a chain stuck in the proposal's tail.

    Gives the chains at the end, their path, and the share of independent proposals accepted.
    """
    count, start = len(chains.theta), chains.iteration
    walks = (start + 1 + np.arange(iterations)) % walk_every == 0
    independent = int(np.sum(~walks))
    proposed = student.sample(independent * count, rng)
    log_weight = student.log_prior_ratio(proposed)
    outcome = np.zeros((len(proposed), chains.outcome.shape[1]))
    possible = np.isfinite(log_weight)
    outcome[possible] = target.evaluate(proposed[possible])
    log_weight[possible] += target.log_fit(outcome[possible])
    bars = log_weight + rng.standard_exponential(len(proposed))

    def weight_of(chains: Chains) -> Floats:
        # A point that the proposal cannot reach is left only by walking.
        ratio = student.log_prior_ratio(chains.theta)
        return np.where(np.isfinite(ratio), ratio + target.log_fit(chains.outcome), np.inf)

    chains = chains._replace(theta=chains.theta.copy(), outcome=chains.outcome.copy())
    path = Path(np.empty((iterations, *chains.theta.shape)), np.empty((iterations, *chains.outcome.shape)))
    current, rows, accepted = weight_of(chains), np.arange(count), 0
    for step, walk in enumerate(walks):
        if walk:
            chains, _, _ = advance(chains, target, "gaussian", 1, 1, rng)
            current = weight_of(chains)
        else:
            moved = bars[rows] > current
            taken = rows[moved]
            chains.theta[moved], chains.outcome[moved] = proposed[taken], outcome[taken]
            current[moved] = log_weight[taken]
            rows, accepted = rows + count, accepted + taken.size
        path.theta[step], path.outcome[step] = chains.theta, chains.outcome
    return chains._replace(iteration=start + iterations), path, accepted / max(len(proposed), 1)
