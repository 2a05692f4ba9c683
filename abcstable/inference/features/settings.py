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

    # The context of a row.
    linear_reach: float = 4.0  # Values are left as they are up to about so many sds, and logged beyond.
    target_reach: float = 2.0  # So are innovations, up to this many.
    ridge: float = 0.05  # The whitening has this ridge, since running means are nearly collinear.
    near_lags: int = 3  # So many of the rows just before are always in the context.
    far_lags: int = 6  # So many more may be, if they matter in the simulations.
    lag_series: int = 50  # That is judged from so many.
    decays: tuple[float, ...] = (0.6, 0.8, 0.9, 0.97)  # of the running means
    least_square: float = 0.02  # This is added to a running mean of squares, before its log is taken.
    size_offset: float = 0.5  # This is added to a size, before its log is taken.
    most_lagged_inputs: int = 4  # With no more inputs than this, those of the row before are there too.
    fitting_rows: int = 40_000  # The context's regression and whitening are fitted to about so many.

    # The model of one row.
    width: int = 32
    depth: int = 2
    components: int = 4
    batch: int = 512
    most_examples: int = 600_000
    validation_rows: int = 12_000
    rows_at_once: int = 2048  # With so many, the network's work stays in the cache.


SETTINGS = Settings()
