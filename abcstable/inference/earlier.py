"""Simulations that were made before a run: those of earlier runs, or a table from elsewhere.

They can serve any prior, as long as the density that their θ were drawn from is known. The rounds then weight
them just as they weight their own earlier rounds.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.features.extended import Extension
from abcstable.inference.priors.distributions import Distribution, prior_from
from abcstable.inference.priors.prior import Prior
from abcstable.inference.sampling import NormalMixture, Parameters, Space
from abcstable.inference.simulations import LogIntensity, Simulations
from abcstable.models.base import Model
from abcstable.models.parameter import WORKING


class Earlier(NamedTuple):
    theta: Floats  # whole rows, as the simulator takes them
    features: Floats
    log_intensity: Callable[[Floats], Floats]  # of the expected number of rows in a unit volume around each θ
    # Features are put on the scale of some data, and may have been fitted. New rows must get the same ones.
    reference: Floats = np.empty(0)
    extension: Extension = Extension()

    def placed(self, space: Space) -> "Placed":
        """The rows that the space's prior allows, in its coordinates."""
        prior = space.prior
        inside = np.isfinite(prior.log_density(self.theta))
        features = self.features if inside.all() else self.features[inside]

        def log_intensity(theta: Parameters) -> Floats:
            rows = space.theta(theta.reals)
            with np.errstate(invalid="ignore"):  # The prior's two densities differ by just the Jacobian.
                logs = self.log_intensity(rows) + theta.log_prior - prior.log_density(rows)
            return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)

        return Placed(Simulations(space.reals(self.theta[inside]), features), log_intensity)


class Placed(NamedTuple):
    table: Simulations = Simulations()  # It has no density of its own, so it can be joined to a run's.
    log_intensity: LogIntensity | None = None  # as a density of the reals


class Batch(NamedTuple):
    """The simulations of one run, with all that is needed to use them again."""

    theta: Floats = np.empty((0, 0))
    features: Floats = np.empty((0, 0))
    from_prior: int = 0  # These two are as in `Simulations`.
    proposals: NormalMixture = NormalMixture()
    extension: Extension = Extension()
    priors: str = "{}"  # as JSON, in the order of the columns of θ; the run fills it in when it saves

    @classmethod
    def of(cls, table: Simulations, space: Space, extension: Extension) -> "Batch":
        theta = space.theta(table.reals) if table.size else np.empty((0, space.prior.free.size))
        return cls(theta, table.features, table.from_prior, table.proposals, extension)

    def ordered(self, names: Sequence[str]) -> "Batch":
        """With its parameters in this order."""
        priors = json.loads(self.priors)
        free = [name for name, spec in priors.items() if isinstance(prior_from(spec), Distribution)]
        return self._replace(
            theta=self.theta[:, [[*priors].index(name) for name in names]],
            proposals=self.proposals.along([free.index(name) for name in names if name in free]),
            priors=json.dumps({name: priors[name] for name in names}),
        )

    def log_intensity(self, space: Space, theta: Floats) -> Floats:
        """`space` is that of its own run. Outside that run's prior there are no rows."""
        logs = space.prior.log_density(theta)
        inside = space(space.reals(theta[rows := np.isfinite(logs)]))
        table = Simulations(from_prior=self.from_prior, proposals=self.proposals)
        with np.errstate(invalid="ignore"):
            logs[rows] += table.log_intensity(inside) - inside.log_prior
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)


def pooled(batches: Sequence[Batch], model: Model, reference: Floats) -> Earlier:
    """Those of several runs as one sample. Finding their priors may run a user's code."""
    batches = [batch.ordered(model.parameter_names) for batch in batches if len(batch.theta)]
    specs = ({name: prior_from(spec) for name, spec in json.loads(each.priors).items()} for each in batches)
    spaces = [Space(Prior(cast(Any, each), WORKING, model).cut_by_model()) for each in specs]

    def log_intensity(theta: Floats) -> Floats:
        logs = [batch.log_intensity(space, theta) for batch, space in zip(batches, spaces, strict=True)]
        return np.logaddexp.reduce(logs)

    theta, features = (np.vstack(each) for each in zip(*(batch[:2] for batch in batches), strict=True))
    return Earlier(theta, features, log_intensity, reference, batches[0].extension)
