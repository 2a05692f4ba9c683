"""Every point evaluated so far, weighted as one sample from the mixture of its proposals.

That is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012).
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.chains.funnel import Funnel
from abcstable.inference.chains.student import Student
from abcstable.inference.priors.transform import Transform


class Pool(NamedTuple):
    """The points are in the order of the proposals that they came from."""

    theta: Floats = np.empty((0, 0))
    log_likelihood: Floats = np.empty(0)
    proposals: Floats = np.empty((0, 0, 0))  # each one's root, centre, and funnel's centre and slopes
    counts: Ints = np.empty(0, int)

    def with_draws(self, students: list[Student], counts: Ints, theta: Floats, logs: Floats) -> "Pool":
        more = Pool(theta, logs, np.array([_packed(student) for student in students]), counts)
        return Pool._make(map(np.concatenate, zip(self, more, strict=True))) if self.counts.size else more

    def log_weight(self, transform: Transform) -> Floats:
        """log (prior · likelihood / mixture), whose mean is the evidence."""
        possible = np.isfinite(self.log_likelihood)
        reals = transform.unconstrained(transform.points(self.theta[possible]))
        logs = [
            _unpacked(transform, packed).log_density(reals) + np.log(count / self.counts.sum())
            for packed, count in zip(self.proposals, self.counts, strict=True)
        ]
        result = self.log_likelihood.copy()
        result[possible] += transform.log_prior_of_reals(reals) - np.logaddexp.reduce(logs)
        return result


def _packed(student: Student) -> Floats:
    funnel, none = student.funnel, np.zeros((2, student.centre.size))
    return np.vstack([student.root, student.centre, funnel[1:] if funnel.slopes.size else none])


def _unpacked(transform: Transform, packed: Floats) -> Student:
    return Student(transform, packed[-3], packed[:-3], Funnel(transform.scale_column or 0, *packed[-2:]))
