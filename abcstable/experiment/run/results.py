"""A finished run, in memory and in its folder."""

import csv
import math
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.source import Source
from abcstable.diagnostics.convergence import mixing
from abcstable.diagnostics.goodness import Goodness, anderson_darling
from abcstable.diagnostics.joint import Joint
from abcstable.diagnostics.predictive import Predictive
from abcstable.diagnostics.weighted import Mode, modes
from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.experiment.config.schema import Config
from abcstable.experiment.result import Result
from abcstable.experiment.run.plan import Plan, Stream
from abcstable.experiment.to_arviz import even_rows, inference_data, with_vectors
from abcstable.inference.weights import Weights
from abcstable.maximum_likelihood import RUNS, Maximum, Points, maximised
from abcstable.models.base import Hidden, in_blocks
from abcstable.models.multivariate import Multivariate
from abcstable.models.parameter import WORKING
from abcstable.models.user.table import TableModel
from abcstable.storage import read_arrays, read_columns, read_json, reading
from abcstable.text import quoted

SAMPLES, HISTORY, DIAGNOSTICS = "samples.csv", "history.csv", "diagnostics.json"
PREDICTIVE = "predictive.npz"


_LEVELS = {"median": 0.5, "low": 0.025, "high": 0.975}
_HIDDEN_DRAWS, _HIDDEN_VALUES = (10, 100), 100_000  # a long series leaves little doubt about θ
_STARTS = 5  # the draws that a maximum is sought from
_MOST_FOR_ARVIZ = 30_000_000  # draws times values
_OF_SOME_ALGORITHMS = (
    "learner",
    "features",
    "summaries",
    "log_marginal_likelihood",
    "log_marginal_likelihood_error",
)


@dataclass
class Run(Result):
    path: Path
    config: Config
    observed: Floats  # of one column the values that are there; of several (n, d), with NaN in the gaps
    samples: dict[str, np.ndarray]  # the columns of samples.csv, in the config's parameterization
    history: list[dict[str, Any]]
    record: dict[str, Any]  # run.json
    checks: list[Check] = field(default_factory=list)
    group: str = ""  # its label, if it is one of many

    @property
    def status(self) -> str:
        return self.record["status"]

    @property
    def quantity(self) -> str:
        """What was fitted: log-returns, returns, differences or values."""
        return self.record.get("quantity", "values")

    @cached_property
    def values(self) -> Floats:
        """Those that are there, row by row."""
        return self.observed[~np.isnan(self.observed)]

    @cached_property
    def residuals(self) -> Floats:
        """The values on one law, if each row has its own location or scale; otherwise just the data."""
        model = self.config.model
        if not model.measurement or isinstance(model, Multivariate):
            return self.observed
        return model.residuals(self.weights.mean(self.theta), self.observed[None])[0]

    @cached_property
    def source(self) -> Source:
        return Source.load(self.path)

    @cached_property
    def weights(self) -> Weights:
        return Weights.of(self.samples["weight"])

    @cached_property
    def theta(self) -> Floats:
        """The draws (draws, parameters), as the simulator takes them: for stable noise, in S0."""
        stated = np.column_stack([self.samples[name] for name in self.parameters])
        return self.config.model.convert(stated, self.config.parameterization, WORKING)

    @cached_property
    def predictive(self) -> Predictive | None:
        """As the folder stores it. Failing that it is simulated, unless that would run a user's code."""
        if (self.path / PREDICTIVE).exists():
            with reading(self.path / PREDICTIVE):
                return Predictive.stored(read_arrays(self.path / PREDICTIVE))
        model = self.config.model
        return None if model.takes_tables or isinstance(model, TableModel) else self.replicate()

    @cached_property
    def joint(self) -> Joint | None:
        """In place of `predictive`, for a built-in model of several columns."""
        if not isinstance(model := self.config.model, Multivariate):
            return None
        return Joint(model, self.observed, self.theta, self.weights, Stream.CHECKS.rng(self.config.seed))

    @cached_property
    def hidden(self) -> Hidden | None:
        if not self.config.model.provides("hidden"):
            return None
        count = int(np.clip(_HIDDEN_VALUES / self.observed.size, *_HIDDEN_DRAWS))
        theta = self.draws(count, Stream.CHECKS.rng(self.config.seed, 1))
        return self.config.model.hidden(self.observed, theta)

    @cached_property
    def maximum(self) -> Maximum | None:
        """Of the likelihood, for one sample of a plain law. It stays within the priors' ranges."""
        model, marginals = self.config.model, self.config.prior.marginals
        if self.group or not model.provides("log_tails"):
            return None
        bounds = np.array([[each.low, each.high] for each in marginals]).T
        frame: str = self.config.parameterization
        if model.affine and not marginals[model.affine[1]].fixed:  # S1 is hard to search near α = 1.
            bounds[:, model.affine[1]], frame = (-np.inf, np.inf), WORKING
        points, draws = Points.of(self.observed, RUNS), self.draws(_STARTS, np.random.default_rng(0))
        if estimate := model.estimate(self.observed):  # A rough posterior may lie far from the maximum.
            draws = np.vstack([draws, estimate.theta])
        found = maximised(
            lambda rows: model.log_densities(points.x, model.convert(rows, frame, WORKING)),
            points.weights,
            model.convert(np.vstack([self.weights.mean(self.theta), draws]), WORKING, frame),
            bounds,
            units=self.weights.sd(self.theta) + 1e-12,
        )
        return found._replace(theta=model.convert(found.theta[None], frame, WORKING)[0])

    @cached_property
    def goodness(self) -> Goodness | None:
        if not (best := self.maximum):
            return None
        steps = np.diag(self.weights.sd(self.theta) / 1000)[best.is_inside]
        return anderson_darling(self.config.model, self.observed, best.theta, steps)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Equally weighted rows of `theta`, stratified by the first parameter.

        For the built-in models that is the tail index, whose few lowest draws decide a shortfall.
        """
        order = np.argsort(self.theta[:, 0], kind="stable")
        return self.theta[order[Weights.of(self.weights.values[order]).resample(count, rng)]]

    def replicate(self) -> Predictive:
        rng = Stream.CHECKS.rng(self.config.seed)
        return Predictive(self.values, self.theta, self.weights, rng, self.config.model)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.config.model.parameter_names

    @property
    def derived(self) -> list[str]:
        """The quantities that the model computed from the parameters, as the run ended."""
        return [*self.record.get("derived", ())]

    @property
    def free(self) -> list[str]:
        return [marginal.name for marginal in self.config.prior.marginals if not marginal.fixed]

    @cached_property
    def whole(self) -> list[str]:
        return [marginal.name for marginal in self.config.prior.marginals if marginal.is_whole]

    @property
    def chains(self) -> dict[str, Floats]:
        """Each free parameter's draws (chains, draws); empty for a weighted sample."""
        if "chain" not in self.samples:
            return {}
        return {
            name: self.samples[name].reshape(int(self.samples["chain"].max()) + 1, -1) for name in self.free
        }

    @cached_property
    def summary(self) -> dict[str, dict[str, float]]:
        """The CI table: truth if known, mean, sd, median, 95% interval, Monte Carlo error and ESS."""
        truth, count = (
            dict(self.config.data.truth or ()) | self.record.get("derived", {}),
            len(self.chains.get(self.free[0], ())),
        )
        chains = self.chains | {name: self.samples[name].reshape(count, -1) for name in self.derived if count}
        return {
            name: ({} if truth.get(name) is None else {"truth": truth[name]})
            | self._describe(name, self.samples[name], chains.get(name))
            for name in (*self.parameters, *self.derived)
        }

    @cached_property
    def location_misleads(self) -> bool:
        if not (parameterizations := self.config.model.parameterizations).several:
            return False
        intervals = np.column_stack([self.weights.quantile(x, [0.025, 0.975]) for x in self.theta.T])
        return parameterizations.misleads(intervals, self.config.parameterization)

    @cached_property
    def s0_location(self) -> dict[str, float] | None:
        """The working location, when the stated one means little."""
        model = self.config.model
        if not (model.affine and self.location_misleads):
            return None
        values = self.theta[:, model.affine[1]]
        chains = values.reshape(len(self.chains[self.free[0]]), -1) if self.chains else None
        return self._describe(self.parameters[model.affine[1]], values, chains)

    @cached_property
    def modes(self) -> dict[str, list[Mode]]:
        """Of the parameters that have several. A whole number is first spread over its unit interval."""
        found, rng = {}, np.random.default_rng(0)
        for name in self.free:
            x, is_whole = self.samples[name], name in self.whole
            each = modes(
                x + is_whole * rng.uniform(-0.5, 0.5, x.size), self.weights, self.summary[name]["ess"]
            )
            found[name] = [mode._replace(median=round(mode.median)) if is_whole else mode for mode in each]
        return {name: each for name, each in found.items() if each}

    @cached_property
    def given(self) -> dict[str, dict[str, dict[str, Any]]]:
        """For each value of a whole-number parameter with few: its probability, and the CI table given it."""
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for name, values in self.config.prior.switches.items() if self.whole else ():
            for value in values:
                rows = (self.samples[name] == value) & (self.weights.values > 0)
                entry = {"probability": float(self.weights.values @ rows), "summary": {}}
                if rows.any():
                    samples = {
                        key: x[rows] for key, x in self.samples.items() if key not in ("chain", "draw")
                    }
                    samples["weight"] = self.weights.values[rows]
                    entry["summary"] = replace(self, samples=samples).summary
                found.setdefault(name, {})[str(value)] = entry
        return found

    @property
    def ess(self) -> float:
        return min(self.summary[name]["ess"] for name in self.free)

    @property
    def epsilon(self) -> float | None:
        """The last that was reached."""
        return self.record.get("epsilon")

    @property
    def acceptance(self) -> float | None:
        """The share of simulations that passed that ε, in the last step that made any."""
        rates = [x for row in self.history if math.isfinite(x := row.get("acceptance", math.nan))]
        return rates[-1] if rates and self.epsilon is not None else None

    @property
    def axis_name(self) -> str:
        """What the data are, in the user's words."""
        column = self.record.get("column") or ""
        if self.quantity == "values":
            return column or "value"
        return f"{self.quantity} of {column}" if column else self.quantity

    def as_json(self) -> dict[str, Any]:
        counts = {
            key: self.record[key] for key in ("name", "status", "stop_reason", "simulations", "seconds")
        } | {"reused": self.record.get("reused", 0)}
        setting = {
            "model": self.config.model.name,
            "algorithm": self.config.algorithm.name,
            "seed": self.config.seed,
            "parameterization": self.config.parameterization,
            "n": len(self.observed),
            "statistic": self.config.statistic_name,
            "epsilon": self.epsilon,
            "acceptance": self.acceptance,
        }
        results = {"summary": self.summary, "s0_location": self.s0_location, "checks": self.checks}
        own = {key: self.record[key] for key in _OF_SOME_ALGORITHMS if key in self.record}
        if self.modes:
            own["modes"] = {name: [mode._asdict() for mode in each] for name, each in self.modes.items()}
        if self.goodness:
            own["goodness_of_fit"] = {"statistic": self.goodness.statistic, "p": self.goodness.p}
        own |= {"given": self.given} if self.given else {}
        own |= {"group": self.group} if self.group else {}
        return {"run_dir": self.path} | counts | setting | own | results

    def to_arviz(self) -> Any:
        """The posterior and the data for ArviZ; and for a built-in law, what `plot_ppc` and `loo` need."""
        model, rng = self.config.model, np.random.default_rng(self.config.seed)
        count = len(self.chains.get(self.free[0], ()))
        rows = np.arange(len(self.theta)).reshape(count, -1) if count else even_rows(self.weights, rng)
        draws = {name: self.samples[name][rows] for name in (*self.free, *self.derived)}
        groups = {"posterior": with_vectors(draws), "observed_data": {"x": self.observed}}
        if model.provides("log_densities") and rows.size * self.observed.size <= _MOST_FOR_ARVIZ:
            theta = self.theta[rows.ravel()]
            drawn = np.vstack([*model.blocks(theta, self.observed.size, rng.bit_generator)])
            logs = np.vstack(
                [model.log_densities(self.observed, some) for some in in_blocks(theta, drawn.shape[1])]
            )
            groups["posterior_predictive"] = {"x": drawn.reshape(*rows.shape, -1)}
            groups["log_likelihood"] = {"x": logs.reshape(*rows.shape, -1)}
        if self.observed.ndim == 1 or not model.design:
            return inference_data(groups)
        return inference_data(
            groups, dims={"x": ["row", "column"]}, coords={"column": [*model.design.columns]}
        )

    def _describe(self, name: str, values: Floats, chains: Floats | None) -> dict[str, float]:
        sd = float(self.weights.sd(values))
        row = {"mean": float(self.weights.mean(values)), "sd": sd}
        ends = self.weights.quantile(values, list(_LEVELS.values()))
        row |= dict(zip(_LEVELS, ends.astype(int if name in self.whole else float).tolist(), strict=True))
        if chains is None or not sd:
            error, ess = (
                sd / math.sqrt(self.weights.ess),
                self.weights.ess if sd or name in self.whole else math.nan,
            )
        else:
            figures = mixing(chains)
            error, ess = figures["mcse_mean"], figures["ess_bulk"]
        errors = self.record.get("shared_error", {})  # A derived quantity is given the largest.
        shared = sd * errors.get(name, max(errors.values(), default=0))
        return row | {"mcse": math.hypot(error * self.record.get("error_factor", 1), shared), "ess": ess}


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a finished run's folder."""
    path = folder.located(Path(path))
    record = folder.read_record(path)
    if record["kind"] != "run":
        hint = "Give one of the folders inside it." if "members" in record else "Give the run it came from."
        if "groups" in record:
            hint = (
                "Each group has a law of its own, and this follows one series under one law. Fit that group "
                "alone, with --where."
            )
        raise InputError(f"{path} holds a {record['kind']}, not a single run. {hint}")
    record = refuse_unfinished(path)
    plan = Plan.load(path)
    with reading(path / SAMPLES):
        names = *plan.config.model.parameter_names, *record.get("derived", ())
        samples = read_columns(path / SAMPLES, names)
        if any(samples[name].size != record["draws"] for name in (*names, "weight")):
            raise ValueError(f"it should have {record['draws']:,} rows")
    with reading(path / HISTORY), (path / HISTORY).open(newline="", encoding="utf-8") as file:
        history = [
            {key: cell if key == "phase" else float(cell or "nan") for key, cell in row.items()}
            for row in csv.DictReader(file)
        ]
    with reading(path / DIAGNOSTICS):
        checks = [Check(**check) for check in read_json(path / DIAGNOSTICS)["checks"]]
    return Run(path, plan.config, plan.as_given, samples, history, record, checks)


def refuse_unfinished(path: Path) -> dict[str, Any]:
    """The record of a folder that has its results."""
    if (record := folder.read_record(path))["status"] == "running":
        with folder.locked(path):  # refuses if the writer is alive
            record = folder.read_record(path)
    if record["status"] == "failed":
        raise InputError(f"{path} has no posterior, because its run failed. {record['stop_reason']}")
    if record["status"] not in folder.FINISHED:
        raise InputError(f"{path} is unfinished. To go on:\n  abcstable resume {quoted(path)}")
    return record
