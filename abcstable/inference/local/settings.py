"""The tuned numbers of the local rounds.

They were tuned on the benchmarks `accuracy`, `model-accuracy`, `corners` and `prior-conflict`.
"""

from typing import NamedTuple


class Settings(NamedTuple):
    # With more parameters no simulation is near the data, so the proposal is narrower and fewer are kept.
    few_and_many: tuple[int, int] = (2, 4)  # The next three pairs are for so many searched parameters.
    widening: tuple[float, float] = (3.1, 1.9)  # This is the proposal's sd over the posterior's.
    regular_widening: tuple[float, float] = (3.7, 1.9)  # A line holds farther if the features are regular.
    kept_one_in: tuple[int, int] = (10, 16)  # The last round keeps one simulation in so many.
    last_draws: tuple[int, int] = (2400, 8000)  # That number is held within these limits.
    pilot_draws: tuple[int, int] = (250, 50)  # A pilot keeps so many, and more for each free parameter.
    rank_widening: float = 1.5  # This holds while only the features' ranks are used.

    # The proposal.
    settled_move: float = 0.25  # It has settled if its centre moves by fewer sds than this.
    settled_width: float = 0.65  # Each of its axes must also keep this share of its width.
    rank_move: float = 0.5  # On ranks it may move by this.
    rank_growth: float = -0.06  # There the mean log width of its axes must change by no less.
    least_width: float = 0.25  # A check warns if the posterior needs less of the region that was searched.
    trusted_draws: int = 8  # With so many effective draws a parameter, the weights have half the say.
    prior_say: float = 0.7  # So much of the widening is given up along an axis that the prior decides.
    usable_one_in: int = 4  # If under one proposed row in so many lies in the prior, more are drawn.

    # The screens.
    fewest_finite: int = 100  # With fewer finite simulations, there is no posterior.
    rows_a_feature: int = 4  # With fewer, the regression fits noise and the search can lose a mode.
    tame_share: float = 0.7  # At least this share of the rows passes as not wild.
    alike_share: float = 0.3  # At least this share passes as like the data.

    # The regression is fitted twice, the second time on the rows that the first fit put nearest.
    first_fit_rows: int = 8000
    first_fit_draws: int = 400
    local_one_in: tuple[int, int] = (3, 4)  # The second takes one row in so many, by `few_and_many`.
    enough_rows: int = 24_000  # It need take no more than this.
    least_one_in: int = 6  # It never takes under one in so many.
    rows_a_regressor: int = 15  # Nor does it take fewer than this for each regressor.
    products_from: int = 3  # From so many searched parameters, the adjustment uses products of deviations.
    rows_a_product: int = 30  # It does so if there are this many draws for each product.

    # The anchor.
    anchor_share: float = 1 / 40  # It is the mean of this nearest share of the kept draws.
    least_anchor_draws: int = 5
    anchor_moves: int = 6  # It moves at most so many times.
    even_enough: float = 0.6  # It stays once the ESS for each draw is this.
    fairly_even: float = 0.2  # From this ESS for each draw, a move must also pay.
    least_progress: float = 1.02  # A move pays if it raises the ESS by this factor.
    cap_level: float = 0.995  # The log weights are capped by this quantile of them.
    cap_margin: float = 2.0  # The cap lies this far above it.

    # The second-order correction is trusted only so far.
    most_curved_features: int = 36  # With more features, the curvature is mostly noise.
    curvature_reach: float = 3.0  # It is followed out to so many sds.
    most_curvature: float = 0.4  # This limits its norm, and its effect on a log weight.

    # The Monte Carlo error that the sandwich leaves out, in posterior sds, as measured over seeds.
    other_error: float = 0.018
    skew_error: float = 0.035  # This is added for each unit of skewness.
    skew_reach: float = 4.0  # The skewness is measured within so many sds.

    # Groups share the simulations of their last rounds. These were tuned on the benchmark `group-times`.
    tile_width: float = 2.0  # It is divided by √n, and is then under half the sd of a usual proposal.
    block: int = 512  # A tile's simulations are made so many at a time.
    most_blocks: int = 1100  # A process keeps so many, which take about 150 MB.

    # Plain data get half the last round.
    plain_from: int = 800  # They must have so many values.
    plain_probes: int = 500  # They are compared with so many simulations.
    plain_share: float = 0.95  # They must be more typical than this quantile of those.


SETTINGS = Settings()
