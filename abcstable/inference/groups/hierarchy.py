"""The joint prior of many groups, in coordinates that have no bounds.

The *common* parameters are the populations' keys and the shared parameters. Each group also has its *own*.
Arrays are (chains, common) for the first, and (groups, chains, own) for the second.

A group's value from a population has two coordinates. It may stand for itself, which suits a group whose data
tell much. Or it may be its normal score within the population, which suits one whose data tell little, and
then a small spread makes no funnel (Papaspiliopoulos, Roberts and Sköld 2007).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import PrivateAttr

from abcstable.arrays import Floats
from abcstable.inference.priors.distributions import Distribution
from abcstable.inference.priors.links import constrained, log_slope, unconstrained
from abcstable.inference.priors.population import Population, PopulationLaw
from abcstable.inference.priors.prior import Marginal, Prior
from abcstable.inference.stored.drawn import fitted_law
from abcstable.inference.uniforms import open_uniform
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter
from abcstable.models.parameterizations import WORKING
from abcstable.normal import normal_cdf, normal_quantile

_ENVELOPE_DRAWS = 20_000
_TAIL_KNOTS = 3
_LEAST_LEVEL = 1e-14


def envelope(parameter: Parameter, population: Population) -> Distribution:
    """The prior of one group's value, with the population's keys averaged out."""
    rng = np.random.default_rng(0)
    keys = {
        key: each.quantile(open_uniform(rng, (_ENVELOPE_DRAWS,)))
        for key, each in population.marginals("").items()
    }
    central = Marginal(parameter, population.central())
    values = PopulationLaw(central, keys).quantile(open_uniform(rng, (_ENVELOPE_DRAWS,)))
    law = fitted_law(values[np.isfinite(values)].clip(-1e100, 1e100), whole=False)
    # A group may lie far beyond all those draws, so the law is given long tails, in ever longer steps.
    reals, steps = (
        unconstrained(np.array(law.values), central),
        np.cumsum(2.0 ** np.arange(1, _TAIL_KNOTS + 1)),
    )
    tails = reals[0] - (reals[1] - reals[0]) * steps[::-1], reals[-1] + (reals[-1] - reals[-2]) * steps
    knots = np.concatenate([constrained(tails[0], central), law.values, constrained(tails[1], central)])
    if np.all(
        np.diff(knots) > 1e-12 * np.abs(knots[1:])
    ):  # Otherwise the draws have reached a bound already.
        law = law.replace(values=tuple(knots.tolist()), reach=law.reach * (knots.size - 1) / (reals.size - 1))
    return law.replace(parameterization=population.central().parameterization)


class _Named(Model):
    """It stands for the common parameters, where a prior needs a model."""

    _parameters: tuple[Parameter, ...] = PrivateAttr(())

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._parameters


class Hierarchy:
    def __init__(
        self, priors: Sequence[Prior], populations: Mapping[str, Population], tied: Sequence[str]
    ) -> None:
        """`priors` has each group's, as if it stood alone. They differ where a default follows its data."""
        self.priors, first = priors, priors[0]
        self._fixed = np.array([marginal.low for marginal in first.marginals], float)
        free = [at for at, marginal in enumerate(first.marginals) if not marginal.fixed]
        self.shared = [at for at in free if first.names[at] in tied and first.names[at] not in populations]
        self.own = [at for at in free if at not in self.shared]
        self.common: list[Marginal] = []
        self._populations: dict[int, tuple[Marginal, dict[str, int]]] = {}
        for name, population in populations.items():
            keys, at = population.marginals(name), first.names.index(name)
            places = {key: len(self.common) + place for place, key in enumerate(keys)}
            self._populations[at] = Marginal(first.marginals[at].parameter, population.central()), places
            self.common += keys.values()
        self.keys = len(self.common)  # They come first, and then the shared parameters.
        self.common += [first.marginals[at] for at in self.shared]
        self._latest: list[tuple[Floats, Floats]] = []
        self.drawn = [*self._populations]  # the parameters that come from a population

    @property
    def common_prior(self) -> Prior:
        model = _Named()
        model._parameters = tuple(each.parameter._replace(role="shape") for each in self.common)
        return Prior({each.name: each.distribution or each.low for each in self.common}, WORKING, model)

    def common_values(self, common: Floats) -> Floats:
        """A sweep asks for the same ones again and again, so the latest are remembered."""
        for reals, values in self._latest:
            if reals is common:
                return values
        values = np.column_stack(
            [constrained(x, each) for x, each in zip(common.T, self.common, strict=True)]
        )
        self._latest = [(common, values), *self._latest[:1]]
        return values

    def common_reals(self, values: Floats) -> Floats:
        return np.column_stack(
            [unconstrained(x, each) for x, each in zip(values.T, self.common, strict=True)]
        )

    def members(self, at: int, values: Floats) -> PopulationLaw:
        """The population of that parameter, at these values of the common ones."""
        central, places = self._populations[at]
        return PopulationLaw(central, {key: values[:, place] for key, place in places.items()})

    def log_common(self, common: Floats) -> Floats:
        pairs = zip(self.common, common.T, self.common_values(common).T, strict=True)
        return np.sum([each.log_density(x) + log_slope(real, each) for each, real, x in pairs], axis=0)

    def values(self, common: Floats, own: Floats, *, by_score: bool) -> tuple[Floats, Floats]:
        """Each group's whole θ, as its prior states it; and the log density of its own coordinates."""
        stated = self.common_values(common)
        theta, logs = np.tile(self._fixed, (*own.shape[:2], 1)), np.zeros(own.shape[:2])
        theta[..., self.shared] = stated[:, self.keys :]
        for at, real in zip(self.own, np.moveaxis(own, 2, 0), strict=True):
            if at in self._populations and by_score:
                levels = np.clip(normal_cdf(real), _LEAST_LEVEL, 1 - _LEAST_LEVEL)
                theta[..., at], logs = self.members(at, stated).quantile(levels), logs - real**2 / 2
                continue
            for marginal, groups in self._marginals(at):
                theta[groups, :, at] = x = constrained(real[groups], marginal)
                law = self.members(at, stated) if at in self._populations else marginal
                logs[groups] += law.log_density(x) + log_slope(real[groups], marginal)
        return theta, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)

    def own_reals(self, common: Floats, theta: Floats, *, by_score: bool) -> Floats:
        """The inverse of `values`."""
        own = np.empty((*theta.shape[:2], len(self.own)))
        for at, real in zip(self.own, np.moveaxis(own, 2, 0), strict=True):
            if at in self._populations and by_score:
                levels = self.members(at, self.common_values(common)).cdf(theta[..., at])
                real[:] = normal_quantile(np.clip(np.nan_to_num(levels), _LEAST_LEVEL, 1 - _LEAST_LEVEL))
                continue
            for marginal, groups in self._marginals(at):
                real[groups] = unconstrained(theta[groups, :, at], marginal)
        return own

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The common values, and each group's θ as its prior states it."""
        values = np.column_stack([each.quantile(open_uniform(rng, (count,))) for each in self.common])
        theta = np.array([prior.own(prior.sample(count, rng)) for prior in self.priors])
        theta[..., self.shared] = values[:, self.keys :]
        for at in self._populations:
            theta[..., at] = self.members(at, values).quantile(open_uniform(rng, theta.shape[:2]))
        return values, theta

    def _marginals(self, at: int) -> list[tuple[Marginal, slice]]:
        """Those of one parameter, each with the groups that it is for."""
        if at in self._populations:
            return [(self._populations[at][0], slice(None))]
        if self.priors[0].marginals[at].distribution is self.priors[-1].marginals[at].distribution:
            return [(self.priors[0].marginals[at], slice(None))]
        return [(prior.marginals[at], slice(group, group + 1)) for group, prior in enumerate(self.priors)]
