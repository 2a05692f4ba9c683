"""Every check of MCMC chains: our own, or another sampler's, whose columns may hold more than parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.diagnostics.convergence import (
    geweke,
    longest_stall,
    mixing,
    multivariate_psrf,
    psrf,
    raftery_lewis,
)
from abcstable.errors import InputError

_LONGER = "Run longer chains (in abcstable, raise algorithm.thin)"
_WARMER = (
    "The chains were still drifting, which biases the result. Lengthen the warm-up "
    "(in abcstable, algorithm.warmup)."
)
_MAX_GEWEKE_SERIES = 8

_MAX_NAMED = 10
_ROUNDING = 1e-15  # the diagonal of a correlation matrix is 1 only to within this
_MANY_MOVES = 20  # with fewer, a rare event may just not have come up in another chain


@dataclass(frozen=True)
class ChainDiagnosis:
    figures: dict[str, Any]  # as they appear in the JSON
    checks: list[Check]


def diagnose_chains(draws: Mapping[str, Floats], *, thorough: bool) -> ChainDiagnosis:
    """For each parameter's draws (chains, draws). Without `thorough`, only the cheap diagnostics."""
    stacked = np.stack(list(draws.values()), axis=-1)
    moved = np.count_nonzero(np.diff(stacked, axis=1), axis=2) > 0
    parameters: dict[str, dict[str, Any]] = {
        name: mixing(values) | {"psrf": psrf(values)} for name, values in draws.items()
    }
    figures: dict[str, Any] = {
        "parameters": parameters,
        "move_rate": moved.mean(axis=1).tolist() if moved.size else [],
        "longest_stall": [longest_stall(chain) for chain in moved],
    }
    checks = [
        _agreement("r-hat", parameters, "rhat", 1.02, 1.05),
        _sample_size(parameters),
        _stalls(figures, stacked.shape[1]),
    ]
    if not thorough:
        return ChainDiagnosis(figures, checks)

    for name, values in draws.items():
        burn_in, total = zip(*map(raftery_lewis, values), strict=True)
        parameters[name] |= {
            "geweke_z": [geweke(chain) for chain in values],
            "raftery_burn_in": list(burn_in),
            "raftery_total": list(total),
            "stationarity_p": _halves_p(values, parameters[name]["ess_bulk"]),
        }
        if (
            len(values) > _MAX_GEWEKE_SERIES
        ):  # In each of many short chains, the variance is too rough a guess.
            halves = np.array_split(values, 2)
            parameters[name]["pooled_geweke_z"] = [geweke(half.mean(axis=0)) for half in halves]
    figures["mpsrf"] = multivariate_psrf(stacked)
    if len(stacked) > 1:
        jointly = {"the parameters jointly": {"psrf": figures["mpsrf"]}}
        checks.append(_agreement("psrf", parameters | jointly, "psrf", 1.05, 1.1))
    checks += [_geweke(parameters), _stationarity(parameters), _length(parameters, *stacked.shape[:2])]
    return ChainDiagnosis(figures, checks)


def _agreement(
    name: str, parameters: Mapping[str, Mapping[str, Any]], key: str, warn: float, fail: float
) -> Check:
    values = {
        parameter: np.nan_to_num(figures[key], nan=np.inf, posinf=np.inf)
        for parameter, figures in parameters.items()
    }
    worst = max(values, key=lambda parameter: values[parameter])
    shown = [parameter for parameter, value in values.items() if value > warn][:6] or [worst]
    listed = ", ".join(
        f"{values[p]:.3f} for {p}" if np.isfinite(values[p]) else f"undefined for {p}" for p in shown
    )
    return judge(
        name,
        f"{'R-hat' if key == 'rhat' else 'PSRF'} is {listed} (warns above {warn}, fails above {fail}).",
        f"The chains disagree, or never moved, so they may not show the posterior. {_LONGER}.",
        fail=values[worst] > fail,
        warn=values[worst] > warn,
    )


def _sample_size(parameters: Mapping[str, Mapping[str, Any]]) -> Check:
    size, name, kind = min(
        (np.nan_to_num(figures[f"ess_{kind}"]), name, kind)
        for name, figures in parameters.items()
        for kind in ("bulk", "tail")
    )
    return judge(
        "ess",
        f"The smallest effective sample size is {size:,.0f}, in the {kind} of {name} "
        "(warns below 400, fails below 100).",
        f"Means and interval ends are noisy. {_LONGER}.",
        fail=size < 100,
        warn=size < 400,
    )


def _stalls(figures: Mapping[str, Any], length: int) -> Check:
    stall = max(figures["longest_stall"])
    return judge(
        "stalls",
        f"{np.mean(figures['move_rate'] or 0):.0%} of kept draws are moves. The longest stall is {stall:,} "
        f"of {length:,} draws, or {stall / length:.1%} (warns above 25%, fails above 75%).",
        "A stuck chain overweights one point. Take smaller steps or, for ABC, raise algorithm.acceptance.",
        fail=stall > 0.75 * length,
        warn=stall > 0.25 * length,
    )


def _geweke(parameters: Mapping[str, Mapping[str, Any]]) -> Check:
    key = "pooled_geweke_z" if "pooled_geweke_z" in next(iter(parameters.values())) else "geweke_z"
    scores = [(abs(np.nan_to_num(z)), name) for name, figures in parameters.items() for z in figures[key]]
    what = (
        "Geweke |z| of a chain"
        if key == "geweke_z"
        else "pooled |z| (Geweke's test on the mean of each half of the chains)"
    )
    z, name = max(scores)
    p = min(1.0, len(scores) * math.erfc(z / math.sqrt(2)))
    seen = (
        f"The largest {what} is {z:.2f}, for {name}: p = {p:.2g} allowing for "
        f"{len(scores)} tests (warns below 0.001)."
    )
    return judge("geweke", seen, _WARMER, warn=p < 0.001)


def _halves_p(values: Floats, ess: float) -> float:
    """A Kolmogorov-Smirnov test of first halves against second, thinned to be nearly independent."""
    from scipy.stats import ks_2samp

    if not np.isfinite(ess):
        return math.nan
    half = values.shape[1] // 2
    thin = int(np.clip(np.ceil(values.size / ess), 1, max(1, half // 10)))
    return float(
        ks_2samp(values[:, :half:thin].ravel(), values[:, half::thin].ravel(), method="asymp").pvalue
    )


def _stationarity(parameters: Mapping[str, Mapping[str, Any]]) -> Check:
    p, name = min(
        (np.nan_to_num(figures["stationarity_p"], nan=1), name) for name, figures in parameters.items()
    )
    p = min(1.0, p * len(parameters))
    seen = (
        f"Thinned halves of the chains differ most for {name}: p = {p:.2g} allowing for {len(parameters)} "
        "tests (warns below 0.01, fails below 1e-05)."
    )
    return judge("stationarity", seen, _WARMER, fail=p < 1e-5, warn=p < 0.01)


def _length(parameters: Mapping[str, Mapping[str, Any]], chains: int, length: int) -> Check:
    totals = {name: np.array(figures["raftery_total"]) for name, figures in parameters.items()}
    known = [(np.nanmedian(total), name) for name, total in totals.items() if np.isfinite(total).any()]
    if not known:
        return Check(
            "raftery-lewis", "pass", "Not assessed: it needs chains of at least 600 draws that move."
        )
    needed, name = max(known)
    seen = (
        f"Placing the 2.5% quantile of {name} to ±1.25% needs about {needed:,.0f} draws; the "
        f"chains hold {chains * length:,}."
    )
    return judge(
        "raftery-lewis", seen, f"Interval ends are imprecise. {_LONGER}.", warn=needed > chains * length
    )


class Quantities(NamedTuple):
    assessed: dict[str, Floats]  # each (chains, draws)
    constant: list[str]
    not_finite: list[str]

    @classmethod
    def of(cls, draws: Mapping[str, Floats]) -> "Quantities":
        finite = {name: values for name, values in draws.items() if np.isfinite(values).all()}
        if not finite:
            raise InputError(
                f"No quantity is finite in every draw ({_listed(draws)}). Mend the model, and sample again."
            )
        varying = {
            name: values for name, values in finite.items() if np.ptp(values) > _ROUNDING * abs(values).max()
        }
        assessed = varying or finite  # if nothing varies the sampler never moved, which must fail
        return cls(
            assessed,
            [name for name in finite if name not in assessed],
            [name for name in draws if name not in finite],
        )

    @property
    def notes(self) -> list[str]:
        constant = (
            f"Constant in every draw of every chain, and so not assessed: {_listed(self.constant)}. "
            "If the sampler should move it, it is stuck."
        )
        return [constant] if self.constant else []

    @property
    def checks(self) -> list[Check]:
        found = []
        if stuck := [name for name, values in self.assessed.items() if _is_stuck(values)]:
            seen = f"Some chains move in {_listed(stuck)}, and some never do (any such chain fails)."
            found.append(Check("stuck", "fail", f"{seen} Those miss the posterior. Start them elsewhere."))
        if self.not_finite:
            seen = f"Some draws are NaN or infinite for {_listed(self.not_finite)} (any such draw warns)."
            advice = "These were not assessed. If you use them, mend their formulas in the model."
            found.append(Check("not-finite", "warn", f"{seen} {advice}"))
        return found


def divergence_check(divergent: np.ndarray) -> Check:
    count = int(divergent.sum())
    return judge(
        "divergences",
        f"{count:,} of {divergent.size:,} draws are divergent (any warns; more than 1% fails).",
        "The sampler could not follow part of the posterior, so the result may be biased. Raise adapt_delta, "
        "or reparameterize the model.",
        fail=100 * count > divergent.size,
        warn=count > 0,
    )


def _is_stuck(values: Floats) -> bool:
    moves = np.count_nonzero(np.diff(values, axis=1), axis=1)
    return bool(moves.min() == 0 and moves.max() >= _MANY_MOVES)


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
