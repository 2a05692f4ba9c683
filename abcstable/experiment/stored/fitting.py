"""A posterior, or the chances of the models, for each row of observed summaries."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.diagnostics.reach import Reach, nearby_check
from abcstable.experiment.config.schema import Config
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.runner import adjusted
from abcstable.experiment.stored.loading import Stored
from abcstable.experiment.stored.priors import TablePriors
from abcstable.inference.earlier import Earlier
from abcstable.inference.estimators.informativeness import Informativeness
from abcstable.inference.estimators.scaling import Scale
from abcstable.inference.kernels import KERNELS
from abcstable.inference.posterior import Posterior
from abcstable.inference.stored.choosing import Chances, confusion, learned_chances
from abcstable.inference.stored.learning import TableLearner
from abcstable.inference.stored.settings import SETTINGS
from abcstable.inference.stored.textbook import Nearest
from abcstable.inference.weights import Weights

_TESTED_SHARE = 0.1  # of the rows, for the confusion matrix
_MOST_COMPARISONS = 3e8  # of values, when rejection is tested on each of those rows
_UNSURE = (0.05, 0.15)  # A probability with a larger error warns, and fails.
_ALIKE = 0.1  # Models can hardly be told apart if the share that is right passes the largest's by less.


class TableFit:
    """What fitting parameters and choosing a model share."""

    def __init__(self, config: Config, stored: Stored, causes: Floats, tick: Callable[[], None]) -> None:
        self._config, self._stored, self._tick = config, stored, tick
        self._sound = np.flatnonzero(stored.succeeded)
        some = self._sound[: SETTINGS.most_ranked]
        self._informativeness = Informativeness.of(stored.features[some], causes[some])
        self._is_textbook = config.algorithm.name == "rejection"
        self._used = self._informativeness.useful | self._is_textbook
        self._reach = Reach(stored.features, self._sound, stored.origin, stored.summaries, self._used)

    @property
    def ranking(self) -> list[dict[str, Any]]:
        """The summaries, the most telling first."""
        names, bits = self._stored.summaries, self._informativeness.bits
        order = np.argsort(-bits, kind="stable")
        return [{"name": names[at], "bits": float(bits[at]), "used": bool(self._used[at])} for at in order]

    def _nearest(self, features: Floats) -> Nearest:
        config = self._config
        samples = getattr(config.algorithm, "samples", 0)
        return Nearest(features, config.distance, KERNELS[config.kernel], config.schedule, samples)


class ParameterFit(TableFit):
    def __init__(self, config: Config, stored: Stored, priors: TablePriors, tick: Callable[[], None]) -> None:
        super().__init__(config, stored, priors.theta, tick)
        self._priors = priors

    def posterior(self, observed: Floats, number: int = 0, *, is_alone: bool = True) -> Posterior:
        """For the data set of this `number`."""
        rng, shifted = Stream.ALGORITHM.rng(self._config.seed, 1 + number), observed - self._stored.origin
        priors = self._priors
        if self._is_textbook:
            posterior = self._by_rejection(shifted, rng)
        else:
            posterior = self._learned(
                self._evened(shifted[None].astype(np.float32))[0], rng, is_alone=is_alone
            )
            nearby = nearby_check(priors.theta[self._sound], posterior, priors.wanted)
            posterior = replace(posterior, checks=(nearby, *posterior.checks))
        edges = priors.edge_checks(posterior.theta, posterior.weights)
        return replace(posterior, checks=(self._reach.check(shifted), *edges, *posterior.checks))

    def touched(self, observed: Floats) -> tuple[()] | None:
        """The bounds that may cut the posterior off: none; or None, for any that it leans on."""
        return None if self._reach.is_near_an_end(observed - self._stored.origin) else ()

    def _evened(self, features: Floats) -> Floats:
        """The summaries that are used, in roots or logs if they are skewed, which are smoother to learn."""
        columns = [scale.to(features[:, at]) for at, scale in self._scales.items()]
        return np.column_stack(columns).astype(np.float32)

    @cached_property
    def _scales(self) -> dict[int, Scale]:
        some = self._stored.features[self._sound[: SETTINGS.most_ranked]]
        return {at: Scale.of(some[:, at]) for at in np.flatnonzero(self._used).tolist()}

    def _learned(self, observed: Floats, rng: np.random.Generator, *, is_alone: bool) -> Posterior:
        answer, is_shared = (self._learner.alone if is_alone else self._learner.among_others)(observed, rng)
        posterior = answer.posterior(self._learner.space, "Simulate more rows near the data")
        return replace(posterior, figures={"shared": is_shared} if is_shared else {})

    def _by_rejection(self, observed: Floats, rng: np.random.Generator) -> Posterior:
        (rows, deviations, epsilon), priors = self._rejection.accepted(observed, rng), self._priors
        theta = priors.theta[self._allowed[rows]]
        weights = Weights(priors.wanted.log_density(theta) - priors.drawn.log_density(theta))
        posterior = Posterior(theta, weights, deviations, figures={"epsilon": epsilon})
        posterior = adjusted(posterior, priors.wanted, wanted=self._config.adjust == "linear")
        nearby = nearby_check(priors.theta[self._sound], replace(posterior, checks=()), priors.wanted)
        return replace(posterior, checks=(nearby, *posterior.checks))

    @cached_property
    def _allowed(self) -> Ints:
        """The rows that both priors give a density. Rounding may have put a few on a bound."""
        theta, wanted, drawn = self._priors.theta, self._priors.wanted, self._priors.drawn
        return np.flatnonzero(np.isfinite(wanted.log_density(theta) + drawn.log_density(theta)))

    @cached_property
    def _rejection(self) -> Nearest:
        return self._nearest(self._stored.features[self._allowed])

    @cached_property
    def _learner(self) -> TableLearner:
        priors, rows, config = self._priors, self._allowed, self._config
        features = self._evened(self._stored.features)[rows]
        features[~self._stored.succeeded[rows]] = np.nan
        table = Earlier(
            priors.theta[rows], features, lambda x: np.log(rows.size) + priors.drawn.log_density(x)
        )
        learner, rng = getattr(config.algorithm, "learner", None), Stream.ALGORITHM.rng(config.seed)
        return TableLearner(table, priors.wanted, learner, rng, self._tick)


class ChoiceFit(TableFit):
    def __init__(self, config: Config, stored: Stored, tick: Callable[[], None]) -> None:
        """The first rows are held out, and are then classified as the data are."""
        assert stored.models
        self._labels = stored.models.codes
        super().__init__(
            config, stored, np.eye(len(stored.models.names), dtype=np.float32)[self._labels], tick
        )
        rng, count = (
            Stream.ALGORITHM.rng(config.seed),
            min(_TESTED_SHARE * self._sound.size, SETTINGS.most_held_out),
        )
        if self._is_textbook:
            count = min(count, max(_MOST_COMPARISONS / stored.features.size, 100))
        held, rest = np.split(self._sound, [int(count)])
        wanted = np.vstack([stored.observed - stored.origin, stored.features[held]])[:, self._used]
        features, labels = stored.features[np.ix_(rest, self._used)], self._labels[rest]
        if self._is_textbook:
            found = self._nearest(features).chances(labels, wanted, rng, adjust=config.adjust == "linear")
        else:
            found = learned_chances(features, labels, wanted, len(stored.observed), rng, tick)
        self.chances = Chances._make(each[: len(stored.observed)] for each in found)
        self.held_out, self.truths = found.values[len(stored.observed) :], self._labels[held]
        self.confusion = confusion(self.held_out, self.truths)

    def checks_of(self, number: int) -> list[Check]:
        error = self.chances.errors[number].max()
        unsure = judge(
            "table-size",
            f"The probabilities have a Monte Carlo error of up to {error:.3f} (warns above {_UNSURE[0]}, "
            f"fails above {_UNSURE[1]}).",
            "Too few rows lie near the data. Simulate more from each model.",
            warn=error > _UNSURE[0],
            fail=error > _UNSURE[1],
        )
        return [self._reach.check(self._stored.observed[number] - self._stored.origin), unsure]

    def overall_checks(self) -> list[Check]:
        """On the held-out rows, the likeliest model should be right as often as it claims."""
        claimed, is_right = self.held_out.max(axis=1), self.held_out.argmax(axis=1) == self.truths
        excess = (claimed.sum() - is_right.sum()) / np.sqrt(np.sum(claimed * (1 - claimed)) + 1)
        largest = np.bincount(self._labels).max() / self._labels.size
        return [
            judge(
                "held-out",
                f"On {claimed.size:,} held-out rows the likeliest model is right {is_right.mean():.1%} "
                f"of the time, and claims {claimed.mean():.1%}: {abs(excess):.1f} sds "
                f"{'more' if excess > 0 else 'less'} (warns above 3 more).",
                "The probabilities are too sure. Simulate more from each model.",
                warn=excess > 3,
            ),
            judge(
                "learning",
                f"Always choosing the commonest model would be right {largest:.1%} of the time, and the "
                f"summaries raise that to {is_right.mean():.1%}.",
                "They hardly tell these models apart, so the probabilities are near the table's own shares. "
                "Add summaries in which the models differ.",
                warn=is_right.mean() - largest < _ALIKE * (1 - largest),
            ),
        ]
