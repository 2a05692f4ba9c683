"""The choices and the tuned numbers of the pooled rounds.

Unless said, the numbers were tuned on the benchmarks `public` and `simulators`. Gains are in the log score.
"""

from typing import Literal, NamedTuple, TypeAlias

LearnerName: TypeAlias = Literal["linear", "network"]
FeaturesName: TypeAlias = Literal["fixed", "learned"]


class Settings(NamedTuple):
    # The auxiliary model. These were tuned on the benchmarks `long` and `hard`.
    fewest_rows: int = 50  # With fewer, the values themselves serve better than a model of one row.
    most_columns: int = 6  # With more, its scores are too many.
    example_values: int = 20_000  # It is fitted again to simulations that hold about so many values.
    usual_share: float = 0.99  # Data are unusual if their leverage is above that of this share of the rows.
    values_a_parameter: int = 8  # With no more, each is a feature if the parameters are many.
    paying_gain: float = 0.06  # The size of the noise is kept as a feature if it gains this much.

    # Validation.
    near_share: float = 0.7  # Only this share of the held-out rows is scored: those nearest the data.
    validation: tuple[int, int] = (800, 500)  # So many rows are scored, each among so many other θ.
    quick_validation: tuple[int, int] = (600, 400)  # Fewer serve to compare two linear fits.
    last_validation: tuple[int, int] = (1500, 500)  # More are used to temper the estimator that answers.
    worst_score: float = -15.0  # No row scores lower, so that a wild one cannot decide.
    least_power: float = 0.6  # An overconfident likelihood is raised to no lower a power.

    # Selection.
    few_values: int = 12  # Up to so many values, a network can learn their own likelihood.
    screened_rows: int = 2000  # Of more values, so many of the first rows show which tell anything.
    continuous: float = 0.8  # A value counts as continuous if this share of its draws are distinct.
    mostly_relevant: float = 0.85  # If the effective rows are less of the table, the others may help a line.
    wider_focus: float = 0.3  # It is then also tried with this power of the weights.
    wild_share: float = 0.01  # If more weight has a wild θ, a line leaves it out. Set on a Cauchy prior.
    least_gain: float = 0.002  # To answer, a network must gain this for each parameter on the linear fit.
    trifling_gain: float = 0.005  # It must gain this in all, which is what a shift of 0.1 sd would cost.
    least_errors: float = 0.7  # Its gain must also be so many times the gain's own error.
    fair_gain: float = 0.06  # A network that gains less has little more to learn, and is not trained further.
    clear_gain: float = 0.15  # One that gains more also shapes the proposal.
    favoured_share: float = 0.6  # The favoured networks need only this share of the best gain.
    far_beyond: float = 3.0  # Data so many errors past a bound get a heavy ridge. It was tuned on counts.
    beyond_share: float = 0.998  # They must also be farther past it than this share of the simulations.

    # Training, in steps of Adam.
    trial_rounds: tuple[int, ...] = (1, 4, 8, 16)  # Here a network is tried even if it lost the last trial.
    pilot_steps: int = 200
    shaped_steps: tuple[int, int] = (500, 1000)  # For modes or a ridge, in a small and a large round.
    trial_steps: tuple[int, int] = (250, 900)  # For the last trial; the second if a network won the pilot.
    rows_a_trial_step: int = 100  # A large table gets more: a step for so many rows.
    rows_a_step: int = 4  # The networks that answer get a step for so many rows.
    final_steps: tuple[int, int] = (1000, 6000)  # That number is kept within these limits.
    full_effort_gain: float = 0.5  # It is cut in proportion if the network gained less than this.
    least_effort: float = 0.25  # It is cut to no smaller a share.

    # Conditioning.
    edge_share: float = 0.002  # The posterior fades where this thinnest share of the training rows lies.
    fading: float = 2.0  # It does so with this power of their density.
    trusted_share: float = 0.95  # An outlier's likelihood is capped at this quantile over the posterior.
    least_outlier_share: float = 0.01  # To find that, weights are flattened to this ESS for each point.
    floor_share: float = 0.02  # A network's floor is set from this quantile of its draws' log likelihoods.
    floor_margin: float = 2.5  # The floor lies this much lower. All three were tuned on two narrow modes.
    floor_slope: float = 3.0  # Below the floor, the log likelihood falls faster by this slope.
    components: tuple[int, int, int] = (2, 8, 16)  # To sample one hump, a pilot's network, or the last one.
    enough_matches: int = 800  # So many effective simulations that equal the data are the posterior.
    draws: int = 10_000
    pilot_draws: int = 2000
    rows_a_task: int = 10_240  # A thread weighs so many points at a time. It was tuned on `public-times`.

    # The next proposal. The likelihood is raised to a power, which makes the proposal wider than the
    # posterior and fair to all modes. Width wastes more in more dimensions, so the power rises with them.
    pilot_powers: tuple[tuple[int, int], tuple[float, float]] = ((2, 5), (0.4, 0.55))  # dimensions, powers
    large_round: int = 2500  # After a round of more than this, a linear fit has little error of its own.
    precise_power: float = 0.7  # It then gets this power, since a line holds only over a short range.
    least_ess_share: float = 0.05  # Weights are flattened to this before their mean is trusted.
    remembered: float = 0.1  # This share of a network's proposal stays as wide as the one before.
    settled: tuple[float, float] = (0.2, 0.08)  # A proposal settles below a divergence of a + b · parameters.
    start_widening: float = 2.0  # An earlier posterior is widened by this, to be the first proposal.

    # Twins and sifting. These were tuned on the benchmark `hard`.
    stuck_correlation: float = 0.7  # Sound fits gave up to 0.64, and stuck ones from 0.85.
    sifted_from: int = 4000  # Sifting takes at most so many rows,
    sifted_share: float = 0.08  # and keeps this share of them.
    sifting_gain: float = 0.4  # It must raise their log density by this. An exact fit gives 0.1 an axis.

    # The Monte Carlo error, as measured over seeds.
    network_noise: float = 2.0  # A network's means vary up to this many times as much as a regression's.


SETTINGS = Settings()
