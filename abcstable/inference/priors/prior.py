"""The joint prior. It holds in the user's parameterization, but takes and gives rows in the working one."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from abcstable.arrays import Floats, Mask, Reals
from abcstable.errors import InputError
from abcstable.inference.priors.distributions import Distribution, Integer, Root, Uniform, prior_from
from abcstable.inference.weights import open_uniform
from abcstable.models.base import Model
from abcstable.models.parameter import WORKING, Parameter

_ENOUGH_ALLOWED, _MOST_DRAWS = 10_000, 2**23
_MOST_CASES = 6  # Each costs a fit of its own, and more are a count rather than a choice.


class Marginal:
    """One parameter's prior, truncated to the parameter's range; or its fixed value."""

    def __init__(self, parameter: Parameter, spec: Distribution | float) -> None:
        self.parameter = parameter
        self.name = parameter.name
        self.distribution = spec if isinstance(spec, Distribution) else None
        if not isinstance(spec, Distribution):
            parameter.check(spec)
            self.low = self.high = spec
            return
        if spec.squared:
            if -np.inf < parameter.low < 0 or isinstance(spec, Integer) or parameter.role == "location":
                raise InputError(
                    f"squared is for a positive parameter, and {self.name} can be negative. Remove it."
                )
            self.distribution = spec = Root(dist="root", of=spec)
        self.low, self.high = max(spec.support[0], parameter.low), min(spec.support[1], parameter.high)
        if not (self.low < self.high and np.isfinite(self._log_total)):
            raise InputError(f"this prior leaves no room: {self.name} must be {parameter.range_in_words}.")

    @property
    def pole(self) -> float:
        """Where regressions measure the log of the distance from, or NaN. A prior can show it too."""
        if self.parameter.pole is not None:
            return self.parameter.pole
        in_logs = self.distribution and self.distribution.suits_logs
        return 0.0 if in_logs and self.parameter.role != "location" else np.nan

    @property
    def fixed(self) -> bool:
        return self.distribution is None

    @property
    def is_whole(self) -> bool:
        return isinstance(self.distribution, Integer) or bool(getattr(self.distribution, "whole", False))

    @property
    def flat(self) -> bool:
        """Whether the prior says no more than where the parameter cannot be."""
        return self.distribution is None or isinstance(self.distribution, Uniform)

    def quantile(self, level: Floats, low: Reals = -np.inf, high: Reals = np.inf) -> Floats:
        """Of the prior restricted to (low, high)."""
        if self.distribution is None:
            return np.full_like(level, self.low)
        low, high = self.clip(low), self.clip(high)
        with np.errstate(all="ignore"):
            return np.clip(
                self.distribution.quantile(level, low, high), np.where(low == 0, 1e-300, low), high
            )

    def log_mass(self, low: Reals, high: Reals) -> Reals:
        if self.distribution is None:
            return 0.0
        low, high = self.clip(low), self.clip(high)
        with np.errstate(all="ignore"):
            return np.where(low < high, self.distribution.log_mass(low, high) - self._log_total, -np.inf)

    def log_density(self, x: Floats) -> Floats:
        if self.distribution is None:
            return np.zeros_like(x)
        inside = (x > self.low) & (x < self.high)
        with np.errstate(all="ignore"):
            return np.where(inside, self.distribution.log_density(x) - self._log_total, -np.inf)

    def clip(self, x: Reals) -> Floats:
        return np.clip(x, self.low, self.high)

    @cached_property
    def _log_total(self) -> float:
        assert self.distribution is not None
        with np.errstate(all="ignore"):
            return float(self.distribution.log_mass(self.low, self.high))


class Prior:
    """Independent marginals. Restating the location is a shear, so densities need no Jacobian."""

    _allowed: Callable[[Floats], Mask] | None = None
    log_allowed_share = 0.0
    normalising_error = 0.0  # of that log, which is found by Monte Carlo

    def __init__(
        self, specs: Mapping[str, Distribution | float], parameterization: str, model: Model
    ) -> None:
        self.model, self._specs = model, specs
        self.marginals = [Marginal(parameter, specs[parameter.name]) for parameter in self.model.parameters]
        self.names = self.model.parameter_names
        self.free = np.array([not marginal.fixed for marginal in self.marginals])
        self.whole = np.array([marginal.is_whole for marginal in self.marginals])
        self.poles = np.array([marginal.pole for marginal in self.marginals])
        self.location = self.model.affine[1] if self.model.affine else None
        self.parameterization = self.stated_in = (
            parameterization if self.model.parameterizations.several else WORKING
        )
        self._restated = np.zeros(self.free.size, bool)  # the locations whose priors are not in working terms
        if self.model.parameterizations.several:
            stated = [
                ((m.distribution and m.distribution.parameterization) or parameterization)
                if m.parameter.role == "location"
                else WORKING
                for m in self.marginals
            ]
            self._restated = np.array(stated) != WORKING
            self.stated_in = stated[self._restated.argmax()]
        self._inputs = self._stated_at()

    def _stated_at(self) -> Floats | None:
        """The inputs, by their slopes' columns, at which the location's prior holds."""
        spec = None if self.location is None else self.marginals[self.location].distribution
        if not (spec and spec.at):
            return None
        slopes = [name for name in self.names if name.startswith("b_")]
        if spec.at.keys() - {*slopes} or self.stated_in != WORKING:
            raise InputError(
                f"priors: the key at takes the slopes ({', '.join(slopes) or 'there are none'}), and under "
                "S1 needs parameterization: S0 beside it. Correct it, or remove it."
            )
        return np.array([spec.at.get(name, 0.0) for name in self.names])

    def _moved_by_inputs(self, rows: Floats, sign: int) -> Floats:
        if self._inputs is not None:
            rows[..., self.location] += sign * (rows @ self._inputs)
        return rows

    def cut_by_model(self) -> "Prior":
        """Restricted to what the model allows, and normalised again. This may run a user's code."""
        if not (allowed := self.model.constraint()):
            return self
        cut = copy.copy(self)
        ranges = {m.name: (m.low, m.high) for m in self.marginals if m.flat}
        if (known := self.model.log_allowed_share(ranges)) is not None:
            cut._allowed, cut.log_allowed_share = allowed, known
            return cut
        rng, hits, tried = np.random.default_rng(0), 0, 0
        while hits < _ENOUGH_ALLOWED and tried < _MOST_DRAWS // 8:
            size = max(tried, 2 * _ENOUGH_ALLOWED)
            hits, tried = hits + int(allowed(self.sample(size, rng)).sum()), tried + size
        if hits < tried / 2000:
            raise InputError(
                f"{self.model.name}: allowed holds for only {hits:,} of {tried:,} draws from the "
                "priors. Narrow "
                "the priors to where it holds, or choose parameters that meet it by themselves."
            )
        cut._allowed, cut.log_allowed_share = allowed, float(np.log(hits / tried))
        cut.normalising_error = (1 / hits - 1 / tried) ** 0.5
        return cut

    @property
    def switches(self) -> dict[str, range]:
        """The first whole-number parameters that have few values between them, with those values."""
        found: dict[str, range] = {}
        for each in (each for each in self.marginals if isinstance(each.distribution, Integer)):
            values = range(math.ceil(each.low), math.ceil(each.high))
            if len(values) * math.prod(map(len, found.values())) <= _MOST_CASES:
                found[each.name] = values
        return found

    def fixing(self, values: Mapping[str, float]) -> "Prior":
        """It is not yet cut by the model."""
        return Prior(
            {**self._specs, **{name: float(x) for name, x in values.items()}},
            self.parameterization,
            self.model,
        )

    @property
    def is_cut(self) -> bool:
        return self._allowed is not None

    def own(self, theta: Floats) -> Floats:
        """Rows in the coordinates that the marginals are about."""
        return self._moved_by_inputs(
            np.where(self._restated, self.model.convert(theta, WORKING, self.stated_in), theta), 1
        )

    def from_own(self, values: Floats) -> Floats:
        return self._moved_by_inputs(
            np.where(self._restated, self.model.convert(values, self.stated_in, WORKING), values), -1
        )

    def for_user(self, theta: Floats) -> Floats:
        """Rows in the user's parameterization, with whole numbers rounded and fixed values exact."""
        values = self.model.convert(theta, WORKING, self.parameterization)
        values[:, ~self.free] = [marginal.low for marginal in self.marginals if marginal.fixed]
        values[:, self.whole] = values[:, self.whole].round() + 0.0
        return values

    def complete(self, points: Floats) -> Floats:
        """Full rows from their free columns (rows, free)."""
        theta = np.tile(np.array([marginal.low for marginal in self.marginals], float), (len(points), 1))
        theta[:, self.free] = points
        return np.where(self.free, theta, self.from_own(theta)) if self._restated[~self.free].any() else theta

    def log_density(self, theta: Floats) -> Floats:
        columns = self.own(theta).T
        total = np.sum([m.log_density(x) for m, x in zip(self.marginals, columns, strict=True)], axis=0)
        return self._cut(theta, total) - self.log_allowed_share

    def quantiles(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Rows in the prior's own coordinates, at levels (parameters, rows) of each restricted marginal."""
        return np.column_stack([m.quantile(levels[j], low[j], high[j]) for j, m in enumerate(self.marginals)])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        def draw(size: int) -> Floats:
            theta, log_weight = self.sample_between(np.array(-np.inf), np.array(np.inf), size, rng)
            return theta[np.isfinite(log_weight)] if self.is_cut else theta

        return topped_up(draw, count)

    def sample_between(
        self, low: Floats, high: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Rows from the prior restricted to a box in working coordinates, and their log weights.

        If the location is stated otherwise, the box cuts a different slice of its prior for each row;
        that slice's mass is the weight.
        """
        low, high = (np.broadcast_to(end, self.free.shape) for end in (low, high))
        levels = open_uniform(rng, (self.free.size, count))
        theta, at = self.quantiles(levels, low, high), self.location
        if at is None:
            return (theta := self.from_own(theta)), self._cut(theta, np.zeros(count))
        shift = self.model.parameterizations.shift(theta, self.stated_in)
        if self._inputs is not None:
            shift = shift - theta @ self._inputs
        ends = low[at] - shift, high[at] - shift
        theta[:, at] = self.marginals[at].quantile(levels[at], *ends) + shift
        return theta, self._cut(theta, np.zeros(count) + self.marginals[at].log_mass(*ends))

    def brought_inside(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Values beyond a bound are reflected in it, or put just inside. Rows not allowed are dropped."""
        own = self.own(theta)
        for marginal, x in zip(self.marginals, own.T, strict=True):
            levels = 0.1 * open_uniform(rng, x.shape)
            near = marginal.quantile(np.where(x <= marginal.low, levels, 1 - levels))
            x[:] = 2 * marginal.clip(x) - x
            x[:] = np.where((marginal.low < x) & (x < marginal.high), x, near)
        theta = self.from_own(own)
        return theta[np.isfinite(self.log_density(theta))]

    def _cut(self, theta: Floats, logs: Floats) -> Floats:
        if self._allowed and (possible := np.flatnonzero(np.isfinite(logs))).size:
            logs[possible[~self._allowed(theta[possible])]] = -np.inf
        return logs


def topped_up(draw: Callable[[int], Floats], count: int) -> Floats:
    """So many rows from a function that drops some of those it is asked for; fewer if it drops nearly all."""
    theta, asked = draw(count), count
    while len(theta) < count and asked < _MOST_DRAWS:
        more = min(int(1.1 * (count - len(theta)) * (asked + 1) / (len(theta) + 1)) + 1, _MOST_DRAWS // 8)
        theta, asked = np.vstack([theta, draw(more)]), asked + more
    return theta[:count]


def model_priors(model: Model, data: Floats, floors: Mapping[str, float]) -> dict[str, Any]:
    """The model's default priors, starting no lower than the floors."""
    specs = {name: prior_from(spec) for name, spec in model.default_priors(data).items()}
    for name, least in floors.items():
        if isinstance(spec := specs.get(name), Uniform) and spec.low < least:
            specs[name] = spec.replace(low=least)
    return specs
