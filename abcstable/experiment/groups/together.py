"""Fitting groups together: learning their likelihoods design by design, and sampling any hierarchy."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.diagnostics.convergence import mixing
from abcstable.errors import InputError
from abcstable.execution.executor import Executor, go_on
from abcstable.execution.worker import supervised
from abcstable.experiment.groups.alone import REPLICATES
from abcstable.experiment.groups.study import Group, GroupStudy
from abcstable.experiment.run.allowance import REHEARSAL
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.runner import Runner
from abcstable.inference.groups.hierarchy import Draws, GroupLikelihood, Hierarchy, Sampler
from abcstable.inference.groups.learning import (
    LastRound,
    Likelihood,
    Progress,
    SharedRounds,
    covering,
    widened,
)
from abcstable.inference.groups.settings import SETTINGS
from abcstable.inference.sampling import Space

Show = Callable[[str, float], None]  # It is told the phase and the share done, and may raise to cancel.

_LEAST_OF_A_DESIGN = 1500  # simulations, under a budget


class Tied(NamedTuple):
    """The posterior of a hierarchy."""

    draws: Draws
    alone: Floats  # (groups, parameters): roughly, each group's mean before it was tied to the others
    change: Floats | None = (
        None  # (chains, draws): what the log likelihood would gain from the twin estimators
    )
    learned: tuple[LastRound, ...] = ()


class Learning:
    """The rounds of all the designs, in step."""

    def __init__(self, study: GroupStudy, groups: list[Group], executor: Executor, show: Show) -> None:
        self._study, self._groups, self._executor, self._show = study, groups, executor, show
        self.designs, self.space = _designs(groups), Space(groups[0].plan.config.prior.cut_by_model())
        self._totals = simulations_for(study, groups)
        self._progress, self._round, self._share = [Progress()] * len(self.designs), 0, 0.0
        self.simulations = 0

    def locate(self, most: int) -> tuple[GroupLikelihood, Floats]:
        """Pilots for the groups alone. They give the likelihood so far, and rough draws of each group's θ."""
        for done in range(1, most + 1):
            before = [_log_width(each) for each in self._progress]
            likelihood, reals = self.pilot()
            falls = np.subtract(before, [_log_width(each) for each in self._progress])
            if done >= SETTINGS.pilots[0] and falls.max() < SETTINGS.settled:
                break
        return likelihood, self.space.theta(reals.reshape(-1, self.space.size)).reshape(*reals.shape[:2], -1)

    def pilot(self) -> tuple[GroupLikelihood, Floats]:
        progress, likelihoods, reals = zip(*self._step(SETTINGS.pilot_share, "pilot"), strict=True)
        self._progress = [*progress]
        return self.likelihood_of(likelihoods), np.concatenate(reals)[
            np.argsort(np.concatenate(self.designs))
        ]

    def narrow(self, theta: Floats, shared: list[int]) -> None:
        """To the draws (groups, draws, parameters) of a hierarchy, as the simulator takes them."""
        reals = [self.space.reals(each) for each in theta]
        columns = np.isin(np.flatnonzero(self.space.prior.free), shared)
        rng = Stream.ALGORITHM.rng(self._study.config.seed, self._round)
        for at, members in enumerate(self.designs):
            points = np.array([widened(reals[each], reals[each][:, columns]) for each in members])
            self._progress[at] = self._progress[at]._replace(proposal=covering(points, rng))

    def last(self, *, answers: bool) -> list[LastRound]:
        return [learned for _, learned in self._step(1 - self._share, "last", answers=answers)]

    def likelihood_of(self, likelihoods: tuple[Likelihood, ...] | list[Likelihood]) -> GroupLikelihood:
        def likelihood(theta: Floats) -> Floats:
            points = self.space(
                self.space.reals(self.space.prior.from_own(theta.reshape(-1, theta.shape[2])))
            )
            rows, logs = np.arange(len(points.reals)).reshape(theta.shape[:2]), np.empty(theta.shape[:2])
            for members, each in zip(self.designs, likelihoods, strict=True):
                logs[members] = each(points.at(rows[members].ravel())).reshape(len(members), -1)
            return logs

        return likelihood

    def _step(self, share: float, method: str, **options: Any) -> Iterator[Any]:
        self._round += 1
        config, tasks = self._study.config, []
        for members, progress, total in zip(self.designs, self._progress, self._totals, strict=True):
            datasets = np.array([self._groups[at].plan.observed for at in members])
            tasks.append((self._groups[members[0]], datasets, progress, int(share * total)))
        self.simulations += sum(task[-1] for task in tasks)
        tick = partial(self._show, f"simulating and learning ({method})", self._share)
        # One design shares its simulations among the workers. Of several, each worker takes whole ones.
        is_one = len(tasks) == 1
        outer = Executor() if is_one else self._executor.in_processes()
        learner, inner = getattr(config.algorithm, "learner", None), self._executor if is_one else Executor()
        work = partial(_round, self._round, method, options, learner, inner, go_on if outer.remote else tick)
        with closing(outer.map(work, tasks, tick)) as results:
            for result in results:
                tick()
                yield result
        self._share += share


def _round(
    number: int,
    method: str,
    options: dict[str, Any],
    learner: Any,
    executor: Executor,
    tick: Callable[[], None],
    task: tuple[Group, Floats, Progress, int],
) -> Any:
    group, datasets, progress, count = task
    with supervised(tick):
        problem, seed = group.problem(executor, tick), group.plan.config.seed
        problem.simulator.reseed(Stream.SIMULATOR.seeds(seed, number))
        rounds = SharedRounds(problem, datasets, learner)
        return getattr(rounds, method)(progress, count, Stream.ALGORITHM.rng(seed, number), **options)


def _log_width(progress: Progress) -> float:
    """Of the proposal's widest part, on average over its axes."""
    roots = progress.proposal.roots
    return float(np.log(np.diagonal(roots[-1])).mean()) if roots.size else np.inf


def _designs(groups: list[Group]) -> list[list[int]]:
    """The places of the groups of each."""
    shapes: dict[object, list[int]] = {}
    for at, group in enumerate(groups):
        shapes.setdefault(group.shape, []).append(at)
    return [*shapes.values()]


def simulations_for(study: GroupStudy, groups: list[Group]) -> list[int]:
    """For each design of these groups. A budget is for all the groups, and their checks too."""
    members = [len(each) for each in _designs(groups)]
    wanted, budget = np.sqrt(members), study.config.budget.simulations
    if budget:
        spare = budget * sum(members) // len(study.groups) - REPLICATES * sum(members) - REHEARSAL
        if (least := _LEAST_OF_A_DESIGN * wanted.sum()) > spare:
            needed = (least + REPLICATES * sum(members) + REHEARSAL + 1) * len(study.groups) / sum(members)
            raise InputError(
                f"budget.simulations: that is too few for these groups. Give at least {needed:,.0f}."
            )
        return [int(each) for each in wanted * min(spare / wanted.sum(), 4 * SETTINGS.for_one)]
    each = getattr(study.config.algorithm, "simulations", None) or min(
        SETTINGS.for_one, SETTINGS.in_all / wanted.sum()
    )
    return [int(max(each * root, min(SETTINGS.fewest, 2 * each))) for root in wanted]


def tied(study: GroupStudy, executor: Executor, show: Show) -> tuple[Tied, int]:
    """The hierarchy's posterior, and the simulations or evaluations of a likelihood that it took."""
    hierarchy, rng = study.hierarchy, Stream.ALGORITHM.rng(study.config.seed)
    assert hierarchy
    if study.is_exact:
        return _exactly(study, hierarchy, executor, show, rng)
    learning = Learning(study, study.groups, executor, show)
    likelihood, rough = learning.locate(SETTINGS.pilots[1] - SETTINGS.tied_pilots)
    prior, tick = learning.space.prior, partial(show, "sampling the hierarchy", np.nan)
    rough = prior.own(rough.reshape(-1, rough.shape[2])).reshape(rough.shape)
    sampler = Sampler(hierarchy, None, rough[:, : SETTINGS.chains], rng, tick)
    for done in range(SETTINGS.tied_pilots + 1):
        sampler.warm_up(likelihood, SETTINGS.warm_up[0] if not done else SETTINGS.pilot_sweeps)
        theta = sampler.draws(SETTINGS.pilot_sweeps, SETTINGS.thin).theta
        learning.narrow(
            prior.from_own(theta.reshape(-1, theta.shape[3])).reshape(len(theta), -1, theta.shape[3]),
            hierarchy.shared,
        )
        if done < SETTINGS.tied_pilots:
            likelihood = learning.pilot()[0]
    learned = learning.last(answers=False)
    likelihood = learning.likelihood_of([each.likelihood for each in learned])
    twin = learning.likelihood_of([each.twin for each in learned])
    sampler.warm_up(likelihood, SETTINGS.warm_up[1])
    draws = _until_mixed(sampler)
    change = np.column_stack(
        [np.sum(twin(x) - likelihood(x), axis=0) for x in np.moveaxis(draws.theta, 2, 0)]
    )
    return Tied(draws, rough.mean(axis=1), change, tuple(learned)), learning.simulations


def _exactly(
    study: GroupStudy, hierarchy: Hierarchy, executor: Executor, show: Show, rng: np.random.Generator
) -> tuple[Tied, int]:
    starts = []
    with closing(executor.in_processes().map(_start_of, study.groups)) as results:
        for start in results:
            starts.append(start)
            show("fitting each group alone", len(starts) / len(study.groups) / 4)
    problems = [group.problem(Executor(), go_on) for group in study.groups]

    def of_one(task: tuple[int, Floats]) -> Floats:
        problem, logs = problems[task[0]], np.full(len(task[1]), -np.inf)
        theta = problem.prior.from_own(task[1])
        allowed = np.isfinite(problem.prior.log_density(theta))
        logs[allowed] = problem.log_likelihood(theta[allowed])
        return logs

    rough = np.array(starts)
    sampler = Sampler(
        hierarchy, None, rough[:, : SETTINGS.chains], rng, partial(show, "sampling the hierarchy", np.nan)
    )
    threads = executor.in_this_process()
    sampler.warm_up(
        lambda theta: np.array([*threads.map(of_one, [*enumerate(theta)])]), sum(SETTINGS.warm_up)
    )
    draws = _until_mixed(sampler)
    return Tied(draws, rough.mean(axis=1)), sum(problem.simulator.meter.simulations for problem in problems)


def _start_of(group: Group) -> Floats:
    """Draws of one group alone. They only start the chains, so a short fit will do."""
    config = group.plan.config
    algorithm = config.algorithm.replace(chains=2, draws=100, warmup=150)
    posterior = (
        Runner(group.plan._replace(config=config.replace(algorithm=algorithm)), Executor()).run().posterior
    )
    rows = posterior.weights.resample(4 * SETTINGS.chains, Stream.CHECKS.rng(config.seed))
    return config.prior.own(posterior.theta[rows])


def _until_mixed(sampler: Sampler) -> Draws:
    draws, (enough, agreed) = sampler.draws(SETTINGS.sweeps, SETTINGS.thin), SETTINGS.enough
    for _ in range(SETTINGS.most_doublings):
        figures = [mixing(x) for x in np.moveaxis(draws.common, 2, 0)]
        if all(each["ess_bulk"] > enough and each["rhat"] < agreed for each in figures):
            break
        draws = draws.joined(sampler.draws(draws.common.shape[1] * SETTINGS.thin, SETTINGS.thin))
    return draws
