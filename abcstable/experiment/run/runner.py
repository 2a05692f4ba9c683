"""The one loop that drives every algorithm: seeds, budget, history and the state to resume from."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abcstable.algorithms.base import Info
from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.diagnostics.predictive import Predictive
from abcstable.diagnostics.priors import Touch, measured, touches
from abcstable.diagnostics.weighted import tolerance_check
from abcstable.errors import NoPosterior
from abcstable.execution.budget import BudgetMeter, BudgetSpent, Spent
from abcstable.execution.executor import Executor
from abcstable.execution.worker import supervised
from abcstable.experiment.run.allowance import for_checks
from abcstable.experiment.run.plan import SHORT, Plan, Stream
from abcstable.inference.classical.adjustment import MIN_DRAWS_PER_COMPONENT, adjust, can_adjust
from abcstable.inference.earlier import pooled
from abcstable.inference.kernels import KERNELS
from abcstable.inference.posterior import Posterior
from abcstable.inference.priors.prior import Prior
from abcstable.inference.problem import Problem
from abcstable.inference.simulator import Simulator
from abcstable.inference.survivors import where_it_works
from abcstable.models.user.model import UserModel
from abcstable.summaries.base import Summary

SLOW_REMEDY = "Raise the budget; or, if some calls never end, set model.timeout"

_REPLICATES, _REPLICATES_AT_ONCE = 400, 50


class Snapshot(NamedTuple):
    """A run between two steps. It is replaced whole, so an interrupt always finds a consistent one."""

    state: Any
    spent: Spent = Spent()
    history: tuple[dict[str, Any], ...] = ()  # a row for each step
    stop: str = ""
    fell_short: bool = False
    timeouts: int = 0


class Outcome(NamedTuple):
    posterior: Posterior
    snapshot: Snapshot
    spent: Spent  # with the work of a step that the budget cut short
    status: str
    stop_reason: str
    touched: tuple[Touch, ...] | None = None
    predictive: Predictive | None = None  # of a model with costly calls, which count


class Runner:
    def __init__(self, plan: Plan, executor: Executor, on_tick: Callable[[], None] = lambda: None) -> None:
        config = plan.config
        if isinstance(config.model, UserModel) and config.model.any_length:
            config = config.replace(model=config.model.for_data(plan.observed))
        self.config = config
        self.meter = BudgetMeter(
            config.budget.simulations or math.inf, config.budget.seconds or math.inf, on_tick
        )
        self._overhead, self._is_costly = plan.overhead, config.model.costly_calls
        self.meter.set_aside = plan.overhead.plus(for_checks(config))
        try:
            with supervised(self.meter.check_time):
                prior = config.prior.cut_by_model()
                earlier = plan.reused and pooled(plan.reused.batches, config.model, plan.reused.reference)
        except BudgetSpent as cause:
            raise NoPosterior(f"No posterior: {cause}. {SLOW_REMEDY}.") from None
        self.problem = Problem(
            plan.observed,
            prior,
            Simulator(plan.observed.size, executor, self.meter, config.model, by_rank=plan.by_rank),
            config.statistic,
            config.distance,
            KERNELS[config.kernel],
            config.schedule,
            earlier=earlier,
        )
        # Under the seed of the run that it reuses, the same streams would repeat that run's noise.
        self._first_step = plan.reused.rows if plan.reused else 0
        self.snapshot = Snapshot(config.algorithm.init(self.problem))
        self.info = Info("set-up")

    def run(self, after_step: Callable[[], None] = lambda: None) -> Outcome:
        try:
            with supervised(self.meter.check_time):
                self._prepare()
                while not self.snapshot.stop:
                    self._step()
                    after_step()
            reason, fell_short = self.snapshot.stop, self.snapshot.fell_short
        except BudgetSpent as spent:
            reason, fell_short = str(spent), True

        posterior = (
            self.config.algorithm.posterior(self.problem, self.snapshot.state)
            if self.snapshot.history
            else None
        )
        if posterior is None:
            remedy = "" if self.snapshot.stop else f" before there was a result. {self._more_budget()}"
            raise NoPosterior(f"No posterior: {reason}{remedy}.")
        self.meter.set_aside = self._overhead
        with contextlib.suppress(BudgetSpent), supervised(self.meter.check_time):
            wanted = self.config.adjust == "linear" and "adjust" in self.config.algorithm.reads
            posterior = adjusted(posterior, self.problem.prior, wanted=wanted)
        if (
            self._is_costly
            and self.meter.invalid
            and self.config.algorithm.simulates
            and posterior.deviations is None
        ):
            self.problem.simulator.reseed(Stream.CHECKS.seeds(self.config.seed, 4))
            posterior = where_it_works(
                posterior, self.problem, spare=for_checks(self.config).simulations // 2
            )
        if errors := self.problem.training_errors:
            posterior = replace(posterior, shared_error=np.full(posterior.theta.shape[1], max(errors)))
        checks = (
            self._completion(posterior, reason, fell_short),
            *self._validity(posterior),
            *self._punctuality(),
            *posterior.checks,
        )
        checks += tuple(self.problem.training_checks)
        status = "stopped" if fell_short else "complete"
        return Outcome(
            replace(posterior, checks=checks),
            self.snapshot,
            self.meter.read().plus(self._overhead),
            status,
            reason,
        )

    def examined(self, outcome: Outcome, *, has_probe: bool = True) -> Outcome:
        """With what the checks need to learn from further simulations, as far as the budget goes.

        A model's probe holds for the data that it was taken on. One of many groups has none of its own.
        """
        config, problem, predictive = self.config, self.problem, None
        theta, weights, n = outcome.posterior.theta, outcome.posterior.weights, problem.observed.size
        if has_probe and isinstance(config.model, UserModel):
            with contextlib.suppress(BudgetSpent), supervised(self.meter.check_time):
                checks = (
                    *outcome.posterior.checks,
                    *config.model.constancy_checks(problem.observed, self.meter.spend),
                )
                outcome = outcome._replace(posterior=replace(outcome.posterior, checks=checks))
        if self._is_costly:
            problem.simulator.reseed(Stream.CHECKS.seeds(config.seed, 1))
            rng = Stream.CHECKS.rng(config.seed)
            features = outcome.posterior.described_by or problem.plain_features
            if isinstance(config.model, UserModel) and config.model.any_length:
                replicated = self._replicated(theta[weights.resample(_REPLICATES, rng)], features)
                predictive = Predictive.of_features(features.named(problem.observed[None]), replicated)
            else:
                predictive = Predictive(
                    problem.observed, theta, weights, rng, config.model, self._replicated, features
                )
        else:
            meter, by_rank = BudgetMeter(on_tick=self.meter.on_tick), config.model.draws_ranks and n > SHORT
            simulator = Simulator(n, problem.simulator.executor, meter, config.model, by_rank=by_rank)
            problem = replace(problem, simulator=simulator)
        problem.simulator.reseed(Stream.CHECKS.seeds(config.seed, 2))
        rng, found = Stream.CHECKS.rng(config.seed, 3), touches(theta, weights, problem.prior)
        with contextlib.suppress(BudgetSpent), supervised(problem.simulator.meter.check_time):
            for at, touch in enumerate(found):
                found[at] = measured(touch, problem, theta, weights, rng)
        spent = self.meter.read().plus(self._overhead) if self._is_costly else outcome.spent
        return outcome._replace(spent=spent, touched=tuple(found), predictive=predictive)

    def _replicated(self, theta: Floats, summary: Summary) -> Floats:
        theta, done = theta[: int(min(len(theta), max(self.meter.simulations_left, 0)))], []
        with contextlib.suppress(BudgetSpent):
            for first in range(0, len(theta), _REPLICATES_AT_ONCE):
                self.meter.check_time()
                done.append(self.problem.simulator(theta[first : first + _REPLICATES_AT_ONCE], summary))
        return np.concatenate([summary(self.problem.observed[None])[:0], *done])

    def _more_budget(self) -> str:
        meter = self.meter
        if not self._is_costly or meter.max_seconds == math.inf:
            return "Raise the budget"
        done = self._overhead.plus(meter.read())
        needed = (
            self.config.algorithm.least_budget(self.config.model)[1] * done.seconds / max(done.simulations, 1)
        )
        return f"At this pace a first one takes up to {needed:,.0f} seconds. {SLOW_REMEDY}"

    def _prepare(self) -> None:
        """Step zero. A resumed run repeats it, to the same result, and does not count it twice."""
        if "statistic" in self.config.algorithm.reads:
            # It brings in the pooled rounds, whose import would show in the time of a plain fit.
            from abcstable.inference.classical.comparison import prepare

            self.problem.simulator.reseed(Stream.SIMULATOR.seeds(self.config.seed))
            prepare(self.problem, Stream.ALGORITHM.rng(self.config.seed))
        if self.snapshot.history:
            self.meter.restore(self.snapshot.spent)
            self.meter.timeouts = self.snapshot.timeouts

    def _step(self) -> None:
        seed, step = self.config.seed, len(self.snapshot.history) + 1
        self.meter.record(0)
        self.problem.simulator.reseed(Stream.SIMULATOR.seeds(seed, self._first_step + step))
        state, info = self.config.algorithm.step(
            self.problem, self.snapshot.state, Stream.ALGORITHM.rng(seed, self._first_step + step)
        )
        figures = {"epsilon": info.epsilon, "acceptance": info.acceptance, "ess": info.ess}
        row = {"step": step, "phase": info.phase} | {key: float(value) for key, value in figures.items()}
        row |= {"simulations": self.meter.simulations} | {
            key: float(value) for key, value in info.extra.items()
        }
        self.info = info
        history = *self.snapshot.history, row
        self.snapshot = Snapshot(
            state, self.meter.read(), history, info.stop, bool(info.fell_short), self.meter.timeouts
        )

    def _completion(self, posterior: Posterior, reason: str, fell_short: bool) -> Check:
        reached, target = posterior.figures.get("epsilon", 0), self.config.schedule.target
        missed = fell_short and 0 < target < reached
        advice = "The result is that of the last whole step" + (
            f", at ε = {reached:.3g} and not the {target:g} asked for." if missed else "."
        )
        if not self.snapshot.stop:
            advice += " To go on, use `abcstable resume` with a larger budget.simulations or budget.seconds."
        return judge(
            "completion",
            f"The run {'stopped early' if fell_short else 'ended'}: {reason}.",
            advice,
            fail=missed,
            warn=fell_short,
        )

    def _punctuality(self) -> list[Check]:
        seen = (
            f"{self.meter.timeouts:,} of the model's calls timed out (warns at one). A batch was then "
            "split and drawn again, and a single row was rejected."
        )
        advice = (
            "Which calls do depends on the machine's speed, so a seed may not repeat this run, and slow "
            "parameters are left out of the posterior. Unless they would never end, raise model.timeout."
        )
        return [judge("timeouts", seen, advice, warn=True)] if self.meter.timeouts else []

    def _validity(self, posterior: Posterior) -> list[Check]:
        invalid, total = self.meter.invalid, self.meter.simulations
        if not invalid:
            return []
        share = invalid / total if posterior.failing is None else posterior.failing
        nearby = "" if posterior.failing is None else f"; around the posterior, {share:.1%}"
        seen = (
            f"{invalid:,} of {total:,} simulations gave a statistic that is not finite, and "
            f"were rejected{nearby} (warns above 1%)."
        )
        advice = (
            "That is harmless far from the data, and distorts the posterior near them. Narrow the "
            "priors, or choose another statistic."
        )
        return [judge("invalid-simulations", seen, advice, warn=share > 0.01)]


def adjusted(posterior: Posterior, prior: Prior, *, wanted: bool) -> Posterior:
    """By regression if that is wanted; otherwise with a check of how much it would have gained."""
    if can_adjust(posterior):
        if wanted:
            return adjust(posterior, prior)
        assert posterior.deviations is not None
        check = tolerance_check(
            posterior.theta, posterior.weights, posterior.deviations, prior.free, prior.names
        )
    elif wanted:
        seen = (
            f"The draws were not adjusted: that needs {MIN_DRAWS_PER_COMPONENT} effective draws "
            "for each component of the statistic."
        )
        check = Check("adjustment", "warn", f"{seen} The intervals may be wide. Keep more draws.")
    else:
        return posterior
    return replace(posterior, checks=(*posterior.checks, check))
