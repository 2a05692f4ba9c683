"""The tuned numbers of the estimators. Unless said, they were tuned on the benchmark `public`."""

from typing import NamedTuple


class Settings(NamedTuple):
    # The training set.
    negligible: float = -9.0  # A row is left out if its log weight is this far below the largest.
    fewest_rows: int = 30  # With fewer that succeeded, there is no posterior.
    harmless: float = 0.003  # A smaller share of failures is ignored.
    held_out_every: int = 8  # One row in so many is kept for validation.
    few_rows: int = 2500  # With no more effective rows than this, that would be too few to judge by.
    held_out_of_few: int = 5  # Then one in so many is kept.
    typical_rows: int = 2000  # So many are resampled to set scales and edges.
    rank_marks: int = 500  # Features are ranked among so many of those.

    # Nearness to the data. It was tuned on the epidemics that may die out, in the benchmark `simulators`.
    most_unlikeness: float = 0.5  # One tamed feature adds at most this to a squared distance.
    near_share: float = 0.3  # This quantile of the rows' squared distances is the unit.
    near_reach: float = 1.5  # A row within so many units keeps its full weight.
    nearness_power: float = 4.0  # Beyond that, its weight falls with this power.
    mostly_near: float = 0.85  # If more of the weight is near, a statistic of those rows alone is no better.
    rare_share: float = 0.03  # With no more of the weight, wild rows say too little to keep for a line.
    neighbours: int = 12  # The chance of a failed simulation is counted among so many.
    neighbour_slack: float = 0.5  # They may be this much farther than the true ones, which is quicker.

    # The regressions.
    feature_cost: float = 1.2  # A feature is charged so many degrees of freedom when groups are compared.
    # To be picked stepwise, a feature must gain a χ² of a · parameters + b. It was tuned on `long`.
    entry: tuple[float, float] = (2.0, 6.0)
    most_self_weight: float = 0.99  # A row is taken to decide at most this share of its own fitted value.
    least_freedom: float = 0.05  # At least this share of the degrees of freedom is taken to be left.
    local_share: float = 0.6  # A local statistic is fitted on this nearest share of the rows.
    mode_reach: float = 4.0  # A fit by mode keeps to the rows within so many sds of one.
    farthest: float = 30.0  # Inputs and residuals are cut at so many sds, which float32 can square.

    # Moments of θ as features. They were tuned on the batches of the benchmark `groups`.
    moments_degree: int = 4  # They are of at most this degree.
    most_moments: int = 20  # The degree is lowered until there are no more than so many.
    moments_range: tuple[float, float] = (-3, 3)  # θ is first cut at so many sds, lest its powers run wild.

    # The networks.
    width: int = 48
    outputs: int = 24  # The components times the dimension come to about this.
    components: tuple[int, int] = (3, 8)  # The components are kept within these limits.
    most_validation_rows: int = 2500  # Training is stopped by the loss on at most so many.
    values_focus: float = 0.4  # A network of the values takes this power of the weights, to use farther rows.
    squashing: tuple[float, float] = (3.0, 1.5)  # A tamed feature x enters as 1.5 asinh 3x, of sd near 1.
    feature_weight: float = 3.0  # Together the features have at most this norm, beside the statistic.
    farthest_statistic: float = 8.0  # The statistic is cut at so many sds.


SETTINGS = Settings()
