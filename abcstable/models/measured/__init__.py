"""Models of values as they were measured: with inputs, lags, durations, a season, rounding or limits."""

from abcstable.data.design import Design
from abcstable.models.base import Model
from abcstable.models.law import Law
from abcstable.models.measured.model import Measured


def measured_model(model: Model, design: Design) -> Model:
    """A law takes every kind of measurement through `Measured`. Any other model has its own way."""
    law = model.law if isinstance(model, Measured) else model
    return Measured.of(law, design) if isinstance(law, Law) else model.for_measurement(design)
