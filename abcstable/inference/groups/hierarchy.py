"""A hierarchy over groups: its prior, and the sampler of its posterior."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import PrivateAttr

from abcstable.arrays import Floats
from abcstable.inference.distance import root
from abcstable.inference.groups.settings import SETTINGS
from abcstable.inference.priors.distributions import Distribution
from abcstable.inference.priors.population import Population, PopulationLaw
from abcstable.inference.priors.prior import Marginal, Prior
from abcstable.inference.priors.transform import constrained, log_slope, unconstrained
from abcstable.inference.stored.drawn import fitted_law
from abcstable.inference.weights import open_uniform
from abcstable.models.base import Model
from abcstable.models.parameter import WORKING, Parameter
from abcstable.normal import normal_cdf, normal_quantile

_ENVELOPE_DRAWS = 20_000
_TAIL_KNOTS = 3
_LEAST_LEVEL = 1e-14

GroupLikelihood = Callable[[Floats], Floats]  # θ (groups, chains, parameters) -> logs (groups, chains)

_COLD_STEPS = 150  # of the populations' keys alone, from their prior
_LAGGING = 8.0  # In the warm-up, a chain is replaced if its log density is so many robust sds too low.


# The joint prior of many groups, in coordinates that have no bounds. The *common* parameters are the
# populations' keys and the shared parameters. Each group also has its *own*. Arrays are (chains, common) for
# the first, and (groups, chains, own) for the second. A group's value from a population has two coordinates.
# It may stand for itself, which suits a group whose data tell much. Or it may be its normal score within the
# population, which suits one whose data tell little, and then a small spread makes no funnel
# (Papaspiliopoulos, Roberts and Sköld 2007).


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


# Metropolis within Gibbs for a hierarchy, on many chains and all the groups at once. A sweep moves each
# group's own parameters, and then the common ones with the own following along their regression on them. It
# does so in both coordinates of `Hierarchy` in turn, since where one mixes badly the other mixes well (Yu and
# Meng 2011). The steps are fitted to the chains during the warm-up, and then kept.


class Draws(NamedTuple):
    common: Floats  # (chains, draws, common)
    theta: Floats  # (groups, chains, draws, parameters), as the priors state it

    def joined(self, later: "Draws") -> "Draws":
        return Draws(
            np.hstack([self.common, later.common]), np.concatenate([self.theta, later.theta], axis=2)
        )


class Steps:
    """The normal steps of one set of coordinates."""

    def __init__(self, common: Floats, own: Floats) -> None:
        self.common_size, self.own_sizes = 1 / np.sqrt(common.shape[1]), np.ones((len(own), 1))
        self.fit(common, own)

    def fit(self, common: Floats, own: Floats) -> None:
        common, own = common - common.mean(axis=0), own - own.mean(axis=1, keepdims=True)
        covariance = common.T @ common / len(common) + 1e-12 * np.eye(common.shape[1])
        self.common_root = root(covariance)
        self.slopes = np.linalg.solve(covariance, common.T @ own / len(common))  # (groups, common, own)
        rest = own - common @ self.slopes
        spread = rest.swapaxes(1, 2) @ rest / len(common)
        self.own_roots = np.linalg.cholesky(spread + (1e-6 * spread + 1e-18) * np.eye(own.shape[2]))


class Sampler:
    def __init__(
        self,
        hierarchy: Hierarchy,
        common: Floats | None,
        theta: Floats,
        rng: np.random.Generator,
        tick: Callable[[], None],
    ) -> None:
        """It starts from each group's θ (groups, chains, parameters), and from any `common` values."""
        self._hierarchy, self._rng, self._tick, self._theta = hierarchy, rng, tick, theta.copy()
        self._logs: Floats = np.zeros(theta.shape[:2])
        self._steps: dict[bool, Steps] = {}
        self._views = (False, True) if hierarchy.drawn else (False,)
        if is_cold := common is None:
            common = hierarchy.sample(theta.shape[1], rng)[0]
            common[:, hierarchy.keys :] = _pooled(theta[..., hierarchy.shared])
            self._theta[..., hierarchy.shared] = common[:, hierarchy.keys :]
        self._common = hierarchy.common_reals(common)
        for _ in range(_COLD_STEPS if is_cold and hierarchy.keys else 0):
            self._move_keys(np.diag(self._common.std(axis=0) * 10 ** rng.uniform(-2, 0)))

    def warm_up(self, likelihood: GroupLikelihood, sweeps: int) -> None:
        self._likelihood, self._logs = likelihood, likelihood(self._theta)
        seen: dict[bool, list[tuple[Floats, Floats]]] = {view: [] for view in self._views}
        for sweep in range(sweeps):
            if sweep % SETTINGS.adaptation == 0 and sweep < sweeps / 2:
                self._replace_laggards()
            for view, states in seen.items():
                states.append(
                    (self._common, self._hierarchy.own_reals(self._common, self._theta, by_score=view))
                )
                if view not in self._steps:
                    self._steps[view] = Steps(*states[0])
                elif sweep % SETTINGS.adaptation == SETTINGS.adaptation - 1:
                    common, own = zip(*states[sweep // 2 :], strict=True)
                    self._steps[view].fit(np.vstack(common), np.concatenate(own, axis=1))
            self._sweep(adapts=True)

    def draws(self, sweeps: int, thin: int) -> Draws:
        common, theta = [], []
        for _ in range(sweeps // thin):
            for _ in range(thin):
                self._sweep(adapts=False)
            common.append(self._hierarchy.common_values(self._common))
            theta.append(self._theta)
        return Draws(np.stack(common, axis=1), np.stack(theta, axis=2))

    def _sweep(self, *, adapts: bool) -> None:
        self._tick()
        with np.errstate(all="ignore"):
            for view in self._views:
                steps = self._steps[view]
                own = self._hierarchy.own_reals(self._common, self._theta, by_score=view)
                log_own = self._hierarchy.values(self._common, own, by_score=view)[1]
                own, log_own, own_rates = self._move_own(steps, own, log_own, view)
                rate = self._move_common(steps, own, log_own, view)
                if adapts:
                    steps.own_sizes *= np.exp((own_rates - SETTINGS.acceptance) / 2)
                    steps.common_size *= np.exp((rate - SETTINGS.acceptance) / 2)
            for _ in range(SETTINGS.cheap_steps if self._hierarchy.keys else 0):
                self._move_keys(self._steps[False].common_root * 10 ** self._rng.uniform(-0.7, 0.2))

    def _move_own(
        self, steps: Steps, own: Floats, log_own: Floats, view: bool
    ) -> tuple[Floats, Floats, Floats]:
        if not own.shape[2]:
            return own, log_own, np.full((len(own), 1), SETTINGS.acceptance)
        noise = self._rng.standard_normal(own.shape) @ steps.own_roots.swapaxes(1, 2)
        tried = own + steps.own_sizes[..., None] * noise
        theta, log_tried = self._hierarchy.values(self._common, tried, by_score=view)
        logs = self._likelihood(theta)
        moves = self._accepted(logs + log_tried - self._logs - log_own)
        self._theta, self._logs = (
            np.where(moves[..., None], theta, self._theta),
            np.where(moves, logs, self._logs),
        )
        return (
            np.where(moves[..., None], tried, own),
            np.where(moves, log_tried, log_own),
            moves.mean(axis=1, keepdims=True),
        )

    def _move_common(self, steps: Steps, own: Floats, log_own: Floats, view: bool) -> float:
        hierarchy = self._hierarchy
        step = steps.common_size * self._rng.standard_normal(self._common.shape) @ steps.common_root.T
        theta, log_tried = hierarchy.values(
            common := self._common + step, own + step @ steps.slopes, by_score=view
        )
        logs = self._likelihood(theta)
        gain = np.sum(logs + log_tried - self._logs - log_own, axis=0)
        moves = self._accepted(gain + hierarchy.log_common(common) - hierarchy.log_common(self._common))
        self._theta, self._logs = (
            np.where(moves[:, None], theta, self._theta),
            np.where(moves, logs, self._logs),
        )
        self._common = np.where(moves[:, None], common, self._common)
        return float(moves.mean())

    def _move_keys(self, factor: Floats) -> None:
        """With the groups' values held, the populations' keys need no likelihood."""
        step = self._rng.standard_normal(self._common.shape) @ factor.T
        step[:, self._hierarchy.keys :] = 0
        with np.errstate(all="ignore"):
            moves = self._accepted(self._log_of_keys(self._common + step) - self._log_of_keys(self._common))
        self._common = self._common + moves[:, None] * step

    def _log_of_keys(self, common: Floats) -> Floats:
        hierarchy, values = self._hierarchy, self._hierarchy.common_values(common)
        logs = [
            hierarchy.members(at, values).log_density(self._theta[..., at]).sum(axis=0)
            for at in hierarchy.drawn
        ]
        return np.nan_to_num(hierarchy.log_common(common) + np.sum(logs, axis=0), nan=-1e300, neginf=-1e300)

    def _accepted(self, log_ratios: Floats) -> np.ndarray:
        return np.log(self._rng.random(log_ratios.shape)) < log_ratios

    def _replace_laggards(self) -> None:
        """A chain that began far out would be slow to come in, and would spoil the fitted steps meanwhile."""
        logs = np.nan_to_num(self._logs.sum(axis=0), nan=-1e300, neginf=-1e300)
        upper, middle = np.quantile(logs, [0.84, 0.5])
        good = np.flatnonzero(logs >= middle - _LAGGING * (upper - middle + 1))
        chains = np.where(
            np.isin(np.arange(logs.size), good), np.arange(logs.size), self._rng.choice(good, logs.size)
        )
        self._common, self._theta, self._logs = (
            self._common[chains],
            self._theta[:, chains],
            self._logs[:, chains],
        )


def _pooled(values: Floats) -> Floats:
    """From each group's own draws (groups, chains, shared), those of their mean, weighted by precision."""
    precisions = 1 / (values.var(axis=1, keepdims=True) + 1e-300)
    return np.sum(values * precisions, axis=0) / precisions.sum(axis=0)
