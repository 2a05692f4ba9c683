"""The prior of a fit to a table: the one that was stated, checked against the table's draws; or theirs."""

from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.errors import InputError
from abcstable.experiment.config.schema import Config
from abcstable.inference.priors.distributions import Distribution
from abcstable.inference.priors.prior import Marginal
from abcstable.inference.stored.drawn import (
    TablePrior,
    dependent_pairs,
    differs,
    fitted_law,
    orders_in,
    spread_out,
)
from abcstable.inference.weights import Weights
from abcstable.models.parameter import Parameter
from abcstable.models.user.table import TableModel

_STRONG = 0.5  # Parameters that were drawn with a larger rank correlation may include a summary.
_BEYOND, _EDGE_SDS = (
    0.01,
    2.5,
)  # A prior with this much past the table is cut, and a posterior this near shows it.
_COMPARED = 20_000


class TablePriors(NamedTuple):
    theta: Floats  # the table's parameters, with any that lie on a grid spread out
    specs: dict[str, Distribution | float]  # as a config has them
    wanted: TablePrior  # it ends where the table does
    drawn: TablePrior
    checks: list[Check]

    def edge_checks(self, theta: Floats, weights: Weights) -> list[Check]:
        """For a posterior that a stated prior would let go on beyond the table."""
        for cut, x in zip(self.wanted.marginals, theta.T, strict=True):
            stated = Marginal(Parameter(cut.name), self.specs[cut.name])
            for end, beyond in ((cut.low, (-np.inf, cut.low)), (cut.high, (cut.high, np.inf))):
                is_cut = not cut.fixed and np.exp(stated.log_mass(*beyond)) > _BEYOND
                if is_cut and abs(weights.mean(x) - end) < _EDGE_SDS * weights.sd(x):
                    seen = f"The posterior of {cut.name} is cut off at {end:.4g}, where the table ends."
                    return [
                        Check("table-range", "fail", f"{seen} Its prior goes on. Simulate from that prior.")
                    ]
        return []


def priors_for(
    config: Config, columns: dict[str, Floats], rng: np.random.Generator, *, were_listed: bool
) -> TablePriors:
    """The config's model lists these parameters, and they `were_listed` if the user did that."""
    model, stated = config.model, {name: spec for name, spec in config.priors if spec is not None}
    assert isinstance(model, TableModel)
    theta = np.column_stack([spread_out(x, rng) for x in columns.values()])
    drawn: dict[str, Any] = {}
    spread, other = dict(zip(columns, theta.T, strict=True)), []
    for name, x in columns.items():
        if (is_fixed := not np.ptp(x)) != isinstance(stated.get(name, x[0] if is_fixed else None), float) or (
            is_fixed and not np.isclose(stated.get(name, x[0]), x[0])
        ):
            seen = f"is {x[0]:g} in every row" if is_fixed else "varies"
            raise InputError(
                f"priors.{name}: it {seen} in the table, which can tell of nothing else. Remove it."
            )
        if not is_fixed and name in stated and differs(spread[name], Marginal(Parameter(name), stated[name])):
            other.append(name)
        is_known = name in stated and name not in other
        drawn[name] = (
            stated[name]
            if is_known
            else float(x[0])
            if is_fixed
            else fitted_law(spread[name], whole=not np.any(x % 1))
        )
    if all(isinstance(spec, float) for spec in drawn.values()):
        raise InputError(f"{model.table}: no parameter ({', '.join(drawn)}) varies. Draw them from a prior.")
    for name, x in spread.items():
        marginal = Marginal(Parameter(name), stated.get(name, drawn[name]))
        if not marginal.fixed and np.sum((marginal.low < x) & (x < marginal.high)) < 100:
            raise InputError(
                f"priors.{name}: under 100 rows lie inside it, since the table has {x.min():.4g} to "
                f"{x.max():.4g}. Change it, or simulate from it."
            )

    orders = orders_in(np.column_stack([*columns.values()]))
    tied = wanted = TablePrior(drawn, config.model, orders)
    tied.tie(theta, rng)
    if other:
        wanted = TablePrior(
            drawn | stated, model.within({name: drawn[name].support for name in other}), orders
        )
        wanted.tie(theta, rng, besides=other)
        if orders:  # The table may have been drawn from the stated priors, and then cut to those orders.
            whole = TablePrior(drawn | stated, config.model, orders).sample(_COMPARED, rng)
            other = [
                name
                for name, x in zip(columns, whole.T, strict=True)
                if name in other and differs(spread[name], x)
            ]
    checks = [_stated_check(other, spread)] if stated else []
    checks += [] if were_listed else _dependence_checks(theta, [*columns], orders)
    return TablePriors(theta, drawn | stated, wanted, tied, checks)


def _stated_check(differing: list[str], columns: dict[str, Floats]) -> Check:
    if not differing:
        return Check("table-prior", "pass", "The table's draws agree with the stated priors.")
    seen = "; ".join(
        f"{name} runs from {columns[name].min():.4g} to {columns[name].max():.4g}, with a median of "
        f"{np.median(columns[name]):.4g}"
        for name in differing
    )
    return judge(
        "table-prior",
        f"The table was not drawn from the stated prior of {' and '.join(differing)}: {seen}.",
        "The rows were weighted to give the posterior under the stated prior, as far as they reach. If that "
        "was not meant, correct it or remove it.",
        warn=True,
    )


def _dependence_checks(theta: Floats, names: list[str], orders: list[tuple[int, int]]) -> list[Check]:
    found = dependent_pairs(theta)
    for pair in orders:
        found[pair] = found[pair[::-1]] = 0
    if found.max() < _STRONG:
        return []
    first, second = sorted(np.unravel_index(found.argmax(), found.shape))
    message = (
        f"The table's {names[first]} and {names[second]} are both taken for parameters, and depend strongly "
        "on each other. If one is a summary that the data lack, add it to them. List the parameters under "
        "model.parameters, to leave it out or to say that it is one."
    )
    return [Check("parameters", "warn", message)]
