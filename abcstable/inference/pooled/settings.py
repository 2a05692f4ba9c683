"""The tuned numbers of the pooled rounds.

Unless said, they were tuned on the benchmarks `public` and `simulators`. Gains are in the log score.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # Validation.
    near_share: float = 0.7  # of the held-out rows; those whose statistics are nearest the data's are scored
    scored_rows: int = 800  # at most; twice as many for the estimator that answers
    candidates: int = 500  # among which each row's own θ is hidden
    worst_score: float = -15.0  # for one row, so that a wild one cannot decide
    least_power: float = 0.6  # to which an overconfident likelihood is raised
    # Selection.
    few_values: int = 12  # with no more, a network can learn the likelihood of the values themselves,
    continuous: float = 0.8  # if this share of each one's draws are distinct
    least_gain: float = 0.002  # for each parameter, and
    least_errors: float = 0.7  # in its own errors: what a network must gain on the linear estimator to answer
    fair_gain: float = 0.06  # with less, it has little more to learn
    clear_gain: float = 0.15  # with more, it also shapes the proposal
    favoured_share: float = (
        0.6  # of the other network's gain, which is enough for the one that suits the data
    )
    far_beyond: float = 3.0  # in standard errors past a bound; tuned on counts under priors cut 5 sds short
    # Training, in steps of Adam.
    trial_rounds: tuple[int, ...] = (1, 4, 8, 16)  # in which a network is tried though it lost the last trial
    pilot_steps: tuple[int, int] = (
        200,
        500,
    )  # while one normal law would do as a proposal, and once it would not
    trial_steps: tuple[int, int] = (
        250,
        900,
    )  # in the last round, if the last pilot's estimator was linear, or not
    rows_a_trial_step: int = 100  # a large table gets more steps than those
    rows_a_step: int = 4  # for the networks that answer,
    final_steps: tuple[int, int] = (1000, 6000)  # within these limits,
    full_effort_gain: float = 0.5  # and fewer in proportion if they gained less than this,
    least_effort: float = 0.25  # down to this share
    # Conditioning.
    edge_share: float = 0.002  # of the training rows, which lie where the posterior is made to fade
    fading: float = 2.0  # the power of their density with which it does
    trusted_share: float = 0.95  # of an estimator's posterior, over which an outlier's likelihood may rise
    least_outlier_share: float = 0.01  # the ESS for each point, to which weights are flattened to find that
    floor_share: float = 0.02  # of a network's draws; where the log likelihood is lower than at all but these
    floor_margin: float = 2.5  # by this much,
    floor_slope: float = 3.0  # it falls faster by this slope. Tuned on two narrow modes
    components: tuple[int, int, int] = (
        2,
        8,
        16,
    )  # of a sampler for one hump, for a pilot's network, and the last
    enough_matches: int = 800  # effective simulations that equal the data, which then are the posterior
    draws: int = 10_000
    pilot_draws: int = 2000
    # The next proposal.
    pilot_power: float = (
        0.5  # of the likelihood, which makes it wider than the posterior and fair to all modes
    )
    precise_power: float = 0.7  # a linear fit is widened less, since a line holds only over a short range,
    precise_from: int = 2500  # once a round is larger than this, and the fit's own error small
    least_ess_share: float = 0.05  # to which weights are flattened before their mean is trusted
    remembered: float = 0.1  # the share of a network's proposal that is as wide as the one before
    settled: tuple[float, float] = (
        0.2,
        0.08,
    )  # a divergence, and more for each parameter, that counts as no move
    start_widening: float = 2.0  # of an earlier posterior, as the first proposal
    # The Monte Carlo error, measured over seeds.
    network_noise: float = 2.0  # a network's means vary up to this many times as much as a regression's
    displaced: float = 0.4  # the share of a normal law's weight that a shift of one sd puts out of place


SETTINGS = Settings()
