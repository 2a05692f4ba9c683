"""The tuned numbers for a fixed table. They were tuned on the benchmark `stored`."""

from typing import NamedTuple


class Settings(NamedTuple):
    # The law of the table's draws.
    knots: float = 2.2  # A marginal is given by so many quantiles, times the fifth root of the rows.
    most_tested: int = 50_000  # So many rows are compared with a stated prior, or tested for dependence.
    mismatch: float = 2.2  # A stated prior differs above this Kolmogorov-Smirnov √n D, as 1 in 8,000 does.
    dependent_sds: float = 5.0  # Two parameters are dependent if a correlation is so many sds from zero.
    components: int = 8  # Their copula is a mixture of so many normal laws.
    least_broken: int = 20  # An order is a rule if no row breaks it, where so many would by chance.

    most_ranked: int = 30_000  # So many rows show which summaries tell anything.

    # The rows that are trained on.
    pilot_rows: int = 10_000  # A first fit to so many finds the region around the posterior.
    pilot_steps: int = 600
    near_share: float = 0.4  # That region holds at least this share of the table.
    near_rows: tuple[int, int] = (3000, 20_000)  # In rows, that is kept within these limits.
    left_out: float = 0.001  # It also holds all but this share of the first fit's posterior,
    margin: float = 3.0  # and reaches on until the log likelihood is this much lower.
    most_pilot_rows: int = 100_000  # Those levels are found from so many rows.
    most_rows: int = 40_000  # No more are trained on, since they would add nothing.
    own_errors: float = 2.0  # A data set gets its own training if that gains so many errors on the shared.
    outer_share: float = 0.025  # So does one whose posterior lies in so small a tail of the table.

    # The choice between models.
    classifiers: int = 4  # So many networks are averaged.
    classifier_steps: tuple[int, int] = (
        500,
        2500,
    )  # Each gets a step for every 50 rows, within these limits.
    rows_a_step: int = 50
    local_rows: int = 4000  # Their answer is corrected by so many near rows, or by at most this share.
    local_share: float = 0.03
    worth_rows: int = 1000  # Their own answer counts for so many of those.
    marks: int = 4000  # Summaries are ranked among so many rows.
    most_classified: int = 400_000  # They are trained on at most so many rows.
    most_held_out: int = 5000  # At most so many stop their training, and so many more test them.


SETTINGS = Settings()
