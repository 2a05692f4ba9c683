"""A study of rare paths, and its folder."""

import contextlib
import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.execution.executor import Executor
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.study import SUMMARY, counter, inherited_check, new_folder, sum_checks
from abcstable.sequential.rare.event import Event, Guide
from abcstable.sequential.rare.methods import (
    METHODS,
    ChanceEstimate,
    PathBatch,
    Replicates,
    balance_check,
    conditional_law,
    error_check,
    ess_check,
    leaving_check,
    run_batch,
    weighted_paths,
)
from abcstable.stable.law import StableLaw
from abcstable.storage import to_csv, write_columns, write_json, write_text

_BATCH_PARTICLES, _BATCH_VALUES, _BATCH_LAWS = 16_000, 4_000_000, 16
_PATHS, _PATH_VALUES = 16_000, 4_000_000  # over all replicates
_OF_THE_SAMPLER = ("ess", "balance", "leaving")  # the checks that show a need to look ahead
LIKELY = 0.9  # above it, the chance of leaving is the figure of interest
_SHORT_WORK = 3_000_000  # particle steps, for which processes are not worth their start


@dataclass(frozen=True)
class Question:
    event: Event
    laws: list[StableLaw]  # one for each replicate
    methods: list[str]  # the first gives the answer
    particles: int
    seed: int
    source: Run | None = None  # whose posterior gave the laws
    is_guided: bool = False  # the method `truncated` then looks ahead

    @cached_property
    def scales(self) -> Floats:
        """Of the noise (replicates or 1, steps), which differ if the source has a season."""
        if not (self.source and (measurement := self.source.config.model.measurement)):
            return np.ones((1, self.event.steps))
        return measurement.season.ahead(self.event.steps, np.array([[law.gamma] for law in self.laws]))

    @property
    def varies(self) -> bool:
        """Whether one step is unlike another, so that particles may need to see it coming."""
        ends = (self.event.low, self.event.high, self.scales[0])
        return bool(self.event.phi) and any(np.any(each != each[0]) for each in ends)

    @cached_property
    def impossible_step(self) -> int:
        steps = [self.event.impossible_step(law) for law in set(self.laws)]
        return max(steps) if all(steps) else 0

    def batches(self, method: str) -> list[PathBatch]:
        """Cut by size alone, so that the workers do not change the result."""
        count, steps = len(self.laws), self.event.steps
        size = int(np.clip(min(_BATCH_PARTICLES, _BATCH_VALUES / steps) / self.particles, 1, _BATCH_LAWS))
        paths = math.ceil(min(min(_PATHS, _PATH_VALUES / steps) / count, self.particles))
        seeds = Stream.RARE.seeds(self.seed, list(METHODS).index(method) + 1).spawn(math.ceil(count / size))
        guide = None
        if self.is_guided and method == "truncated":
            central = sorted(self.laws, key=lambda law: law.alpha)[count // 2]
            guide = Guide.of(self.event, central, np.median(self.scales, axis=0))
        return [
            PathBatch(
                self.event,
                self.laws[first : first + size],
                METHODS[method],
                self.particles,
                paths if method == self.methods[0] else 0,
                each,
                self.scales[first : first + size] if len(self.scales) > 1 else self.scales,
                guide,
            )
            for first, each in zip(range(0, count, size), seeds, strict=True)
        ]

    def as_json(self) -> dict[str, Any]:
        noise = {"source": self.source.path} if self.source else asdict(self.laws[0])
        process = {"phi": self.event.phi, "start": self.event.start, "steps": self.event.steps}
        effort = {"method": self.methods[0], "particles": self.particles, "replicates": len(self.laws)}
        return noise | process | effort | {"seed": self.seed}


@dataclass
class RarePaths(Result):
    path: Path
    question: Question
    replicates: dict[str, Replicates]

    def __post_init__(self) -> None:
        self.estimates = {
            method: ChanceEstimate.of(found, tabulated=METHODS[method].truncated)
            for method, found in self.replicates.items()
        }
        first = self.question.methods[0]
        self.estimate, self._replicates = self.estimates[first], self.replicates[first]
        self.probability, self.standard_error = self.estimate.probability, self.estimate.standard_error
        self.log10_probability = self.estimate.log10_probability
        self.paths, self.weights = weighted_paths(self._replicates, self.estimate)

    @cached_property
    def by_step(self) -> dict[str, np.ndarray]:
        """The columns of steps.csv."""
        event, logs = self.question.event, self.estimate.log_lasting
        return {
            "step": np.arange(1, event.steps + 1),
            "low": event.low,
            "high": event.high,
            "probability": np.exp(logs),
            "log10_probability": logs / math.log(10),
            "ess": self._replicates.ess.mean(axis=0),
        } | conditional_law(self._replicates, self.estimate)

    @property
    def methods(self) -> dict[str, dict[str, float]]:
        return {
            method: _figures(estimate) | {"seconds": float(self.replicates[method].seconds.sum())}
            for method, estimate in self.estimates.items()
        }

    @property
    def log10_band(self) -> Floats | None:
        """The probability's 2.5%, 50% and 97.5% points over a posterior's draws."""
        logs = self._replicates.log_probabilities[:, -1] / math.log(10)
        return np.quantile(logs, [0.025, 0.5, 0.975], method="inverted_cdf") if self.question.source else None

    @cached_property
    def checks(self) -> list[Check]:
        question, event = self.question, self.question.event
        checks = []
        if source := question.source:
            checks = [
                inherited_check(source, "posterior", "The fit"),
                *sum_checks(source, event.steps if event.phi else 1),
            ]
        if step := question.impossible_step:
            interval = f"({event.low[step - 1]:g}, {event.high[step - 1]:g})"
            seen = f"The event is impossible: this one-sided noise cannot reach {interval} at step {step:,}."
            return [judge("impossible", seen, "The probability is exactly 0.", warn=True), *checks]
        better = "" if question.methods[0] == "truncated" else " Or use --method truncated."
        more = "--replicates" if question.source and self.paths.size else "--particles and --replicates"
        checks.append(error_check(self.estimate, f"Raise {more}.{better}"))
        if self.probability > LIKELY and np.isfinite([event.low, event.high]).any():
            checks.append(leaving_check(self.estimate, is_guided=question.is_guided))
        if self.paths.size:
            checks.append(ess_check(self._replicates, f"Raise --particles.{better}"))
            if event.steps > 1 and abs(event.phi) > 1e-6 and np.all(question.scales == 1):
                checks.append(balance_check(event, question.laws, self._replicates, self.estimate))
        return checks

    def as_json(self) -> dict[str, Any]:
        found = {"run_dir": self.path} | _figures(self.estimate) | self.question.as_json()
        if (band := self.log10_band) is not None:
            found["posterior"] = {
                f"{prefix}{key}": value
                for prefix, values in (("", 10**band), ("log10_", band))
                for key, value in zip(("low", "median", "high"), values, strict=True)
            }
        found["impossible_step"] = self.question.impossible_step or None
        return found | {"methods": self.methods, "checks": self.checks}


def estimate(question: Question, out: Path, executor: Executor, observer: Observer) -> RarePaths:
    work = question.particles * len(question.laws) * question.event.steps * len(question.methods)
    workers = executor.in_processes() if work > _SHORT_WORK else executor  # many short calls hold the GIL
    name = question.source.config.name if question.source else "stable"
    may_guide = question.methods[0] == "truncated" and not question.impossible_step
    with new_folder(out, "study of rare paths", name, question.source) as path:
        question = replace(question, is_guided=may_guide and question.varies)
        replicates = {method: _sampled(question, method, workers, observer) for method in question.methods}
        result = RarePaths(path, question, replicates)
        has_doubts = any(check.status != "pass" and check.name in _OF_THE_SAMPLER for check in result.checks)
        if may_guide and has_doubts and not question.is_guided:
            question = replace(question, is_guided=True)
            replicates["truncated"] = _sampled(question, "truncated", workers, observer)
            result = RarePaths(path, question, replicates)
        columns = result.by_step
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        write_text(path / "steps.csv", to_csv(rows))
        logs = {
            f"log10_{method}": found.log_probabilities[:, -1] / math.log(10)
            for method, found in replicates.items()
        }
        write_columns(path / "replicates.csv", {"replicate": np.arange(len(question.laws))} | logs)
        write_json(path / SUMMARY, result.as_json())
    return result


def _sampled(question: Question, method: str, workers: Executor, observer: Observer) -> Replicates:
    advance, parts = counter(observer, f"sampling paths ({method})", len(question.laws)), []
    with contextlib.closing(workers.map(run_batch, question.batches(method))) as finished:
        for part in finished:
            parts.append(part)
            advance(part.seconds.size)
    return _joined(parts, question.impossible_step)


def _joined(parts: list[Replicates], impossible_step: int) -> Replicates:
    replicates = Replicates(*map(np.concatenate, zip(*parts, strict=True)))
    if impossible_step:  # a table's last cell may reach just past the end of the support
        replicates.log_probabilities[:, impossible_step - 1 :] = -np.inf
    return replicates


def _figures(estimate: ChanceEstimate) -> dict[str, float]:
    keys = "probability", "standard_error", "log10_probability", "relative_error"
    return {key: getattr(estimate, key) for key in keys}
