"""Metropolis within Gibbs for a hierarchy, on many chains and all the groups at once.

A sweep moves each group's own parameters, and then the common ones with the own following along their
regression on them. It does so in both coordinates of `Hierarchy` in turn, since where one mixes badly the
other mixes well (Yu and Meng 2011). The steps are fitted to the chains during the warm-up, and then kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.distance import root
from abcstable.inference.groups.hierarchy import Hierarchy
from abcstable.inference.groups.settings import SETTINGS

GroupLikelihood = Callable[[Floats], Floats]  # θ (groups, chains, parameters) -> logs (groups, chains)

_COLD_STEPS = 150  # of the populations' keys alone, from their prior
_LAGGING = 8.0  # In the warm-up, a chain is replaced if its log density is so many robust sds too low.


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
