"""The tuned numbers of the learned features. They were tuned on the benchmark `long`."""

from typing import NamedTuple


class Settings(NamedTuple):
    # Principal components.
    most_bins: int = 2000
    farthest: float = 50.0  # Values are cut at so many half-IQRs of the observed ones.
    median_rows: int = 200  # So many data sets give the usual value in each place.
    components_tried: int = 20  # There is one more for each parameter.
    power_steps: int = 3
    telling_sds: float = 8.0  # One is kept if θ explains so many sds more of it than of noise.

    # The size of the noise. These were tuned on the lynxes and hares.
    values_a_parameter: int = 3  # It is tried if the data have so many values for each parameter.
    rows_a_term: int = 4  # The curves need so many simulations for each of their terms.
    moving_variance: float = 0.15  # θ must move the values by this share of the noise to count as a curve.


SETTINGS = Settings()
