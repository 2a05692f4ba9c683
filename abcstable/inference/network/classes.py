"""The same network as a classifier: its outputs are the log odds of some classes."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.network.components import log_sum, log_sum_and_shares
from abcstable.inference.network.layers import Network


class Classes(NamedTuple):
    """It has the methods of `Components` that training needs. A target y is an indicator for each class."""

    logits: Floats  # (classes, batch)

    @staticmethod
    def outputs(size: int) -> int:
        return size

    @classmethod
    def of(cls, outputs: Floats, size: int) -> "Classes":
        return cls(outputs)

    @property
    def chances(self) -> Floats:
        return log_sum_and_shares(self.logits)[1]

    def log_density(self, y: Floats) -> Floats:
        return np.sum(y * self.logits, axis=0) - log_sum(self.logits)

    def loss(self, y: Floats, gradient: "Classes") -> float:
        gradient.logits[...] = (self.chances - y) / y.shape[1]
        return -float(self.log_density(y).mean())


class Classifier(Network):
    law = Classes
