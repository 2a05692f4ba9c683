"""The fits of many groups as one result, with the checks that concern them all."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.checks import Check
from abcstable.diagnostics.groups import over_groups
from abcstable.errors import NoPosterior
from abcstable.execution.budget import BudgetMeter, BudgetSpent, Spent
from abcstable.execution.worker import supervised
from abcstable.experiment import folder
from abcstable.experiment.groups.fitting import Found
from abcstable.experiment.groups.results import Groups, described, name_in, statuses
from abcstable.experiment.groups.study import Group, GroupStudy
from abcstable.inference.weights import Weights
from abcstable.models.user.model import UserModel

_MOST_NAMED = 5


def gathered(path: Path, study: GroupStudy, found: Found, meter: BudgetMeter, cut_short: str) -> Groups:
    """If the work was `cut_short`, that gives the reason, and some groups have not been fitted."""
    record, own = folder.read_record(path), {}
    for group in (group for group in study.groups if group.label in found.own):
        if (each := found.own[group.label]).summary or study.hierarchy:
            told = [name for name in each.summary if name not in group.series.untold]
            own[group.label] = each._replace(
                summary={name: each.summary[name] for name in told},
                draws={name: each.draws[name] for name in told},
            )
    left_out = record["left_out"] | {
        label: each.checks[0].message for label, each in found.own.items() if label not in own
    }
    if not own:
        raise NoPosterior(
            f"No group has a posterior. In the first: {found.own[study.groups[0].label].checks[0].message}"
        )
    fullest = sorted(own.values(), key=lambda each: -len(each.summary))
    names = [*dict.fromkeys(name for each in fullest for name in each.summary)]
    places = {
        name_in(label, name): (each, name)
        for name in names
        for label, each in own.items()
        if name in each.summary
    }
    summary = found.common.summary | {key: each.summary[name] for key, (each, name) in places.items()}
    samples = found.common.draws | {key: each.draws[name] for key, (each, name) in places.items()}
    results: dict[str, Any] = {
        "groups": [*own],
        "parameters": names,
        "common": [*found.common.summary],
        "summary": summary,
    }
    untold = {group.label: group.series.untold for group in study.groups if group.series.untold}
    results |= {"untold": untold} if untold else {}
    results |= {
        "left_out": left_out,
        "group_checks": statuses({label: each.checks for label, each in own.items()}),
    }
    if len(own) == 2 and not cut_short:
        first, second = (each.draws for each in own.values())
        gaps = {name: second[name] - first[name] for name in first.keys() & second.keys()}
        results["differences"] = {
            name: _difference(gaps[name]) for name in names if name in gaps and np.ptp(gaps[name])
        }
    checks = [
        *(Check(**check) for check in record["data_checks"]),
        *_completion_checks(cut_short, len(found.own), len(study.groups)),
        *_left_out_checks(left_out),
        *_untold_checks(untold),
        *found.common.checks,
    ]
    checks += over_groups({label: each.checks for label, each in own.items()})
    spent = Spent(*record["overhead"]).simulations + sum(
        each.simulations for each in (found.common, *found.own.values())
    )
    meter.max_simulations = (study.config.budget.simulations or math.inf) - spent
    checks += _constancy_checks(study.groups[0], meter)
    spent += meter.simulations
    record |= {
        "status": "stopped" if cut_short else "complete",
        "stop_reason": cut_short or f"{len(own):,} groups are fitted",
        "can_go_on": bool(cut_short),
        "simulations": spent,
        "seconds": meter.seconds,
    }
    result = Groups(path, record, results | (found.extras or {}), checks)
    result.save_draws(samples)
    result.save()
    return result


def _constancy_checks(first: Group, meter: BudgetMeter) -> list[Check]:
    """The model's probe was taken on the first group's data, and so is repeated on those alone."""
    if isinstance(model := first.plan.config.model, UserModel):
        with suppress(BudgetSpent), supervised(meter.check_time):
            return model.constancy_checks(first.plan.observed, meter.spend)
    return []


def _difference(draws: np.ndarray) -> dict[str, float]:
    return described(draws, Weights.equal(draws.size)) | {"above_zero": float(np.mean(draws > 0))}


def _completion_checks(cut_short: str, done: int, total: int) -> list[Check]:
    seen = f"The run stopped early: {cut_short}. Only {done:,} of the {total:,} groups are fitted."
    advice = "To go on, use `abcstable resume` with a larger budget.seconds."
    return [Check("unfitted", "warn", f"{seen} {advice}")] if cut_short else []


def _left_out_checks(reasons: dict[str, str]) -> list[Check]:
    listed = " ".join(f"In {label}: {reason}" for label, reason in [*reasons.items()][:_MOST_NAMED])
    more = " summary.json has the others." if len(reasons) > _MOST_NAMED else ""
    return (
        [Check("left-out", "warn", f"{len(reasons):,} of the groups are left out. {listed}{more}")]
        if reasons
        else []
    )


def _untold_checks(untold: dict[str, tuple[str, ...]]) -> list[Check]:
    if not untold:
        return []
    listed = "; ".join(
        f"{label} cannot tell {', '.join(names)}" for label, names in [*untold.items()][:_MOST_NAMED]
    )
    message = (
        f"{len(untold):,} of the groups lack a label, or have an input that is constant or follows from the "
        f"others: {listed}. Those are not reported. To learn them from the other groups, give the slopes "
        "shared or population priors."
    )
    return [Check("inputs", "warn", message)]
