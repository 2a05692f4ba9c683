"""The tuned numbers of the estimators. Unless said, they were tuned on the benchmark `public`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The training set.
    negligible: float = -9.0  # rows whose log weight is this far below the largest are left out
    fewest_rows: int = 30
    held_out_every: int = 8  # one row in so many is for validation,
    held_out_of_few: int = 5  # or in so many, where the effective rows are
    few_rows: int = 2500  # no more than this
    typical_rows: int = 2000  # resampled to set scales and edges
    rank_marks: int = 500  # against which features are ranked
    # Nearness to the data, tuned on the epidemics that may die out in the benchmark `simulators`.
    most_unlikeness: float = 0.5  # that one tamed feature can add to a squared distance
    near_share: float = 0.3  # of the rows; their squared distance times
    near_reach: float = 1.5  # this is the farthest that keeps its full weight,
    nearness_power: float = 4.0  # and beyond that the weight falls with this power
    mostly_near: float = 0.85  # with more of the weight near, a statistic of those rows alone is no better
    neighbours: int = 12  # among which the chance of a failed simulation is counted
    neighbour_slack: float = 0.5  # they may be this much farther than the true ones, which is quicker
    # The regressions.
    feature_cost: float = 1.2  # the degrees of freedom that a feature is charged when groups are compared
    most_self_weight: float = 0.99  # that a row may have in its own fitted value
    least_freedom: float = 0.05  # the share of the degrees of freedom that is always taken to be left
    farthest: float = 30.0  # in sds; float32 can square any residual up to here
    # The networks.
    width: int = 48
    outputs: int = 24  # about so many means in all: the components times the dimension,
    components: tuple[int, int] = (3, 8)  # within these limits
    most_validation_rows: int = 2500  # by which training is stopped
    values_focus: float = 0.4  # a network of the values can use rows from farther off than a line can
    squashing: tuple[float, float] = (3.0, 1.5)  # a tamed feature x enters as 1.5 asinh 3x, with an sd near 1
    feature_say: float = 3.0  # together, the features have at most this norm beside the statistic
    farthest_statistic: float = 8.0  # in sds


SETTINGS = Settings()
