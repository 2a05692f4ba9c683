"""A small model of one row given its context, fitted to data or simulations. Its scores are features.

This is indirect inference (Gallant and Tauchen 1996). The model need not be right: as features, its errors
cost sharpness and never calibration. It needs no training, so it adds no noise of its own.

A row's mean is linear in its inputs and in the rows before it. Its variance is a positive sum of running
means of squared errors and of steps in that mean, and its noise is Student's. Arrays here are (terms, data
sets, rows).
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.design import Design
from abcstable.models.base import in_blocks
from abcstable.summaries.features import Named
from abcstable.summaries.regression import Regression
from abcstable.summaries.series import LONGEST_LAG, autocorrelations, levinson
from abcstable.summaries.tabular import input_basis

# Tuned on the benchmarks `long` and `hard`.
_NEAR_LAGS = 8  # So many of the rows just before are in the context, shared out among the columns.
_ROWS_A_LAG = 15  # A short series has fewer: one for so many rows.
_FAR_LAGS = 6  # So many more may be, if they plainly matter.
_DECAYS = np.array([0.6, 0.8, 0.9, 0.97])  # of the running means
_FREEDOMS = (1000.0, 8.0, 4.0, 2.0)  # The noise has the likeliest of these degrees of freedom.
_ENTRY = 9.0  # A term joins if it gains this χ². With less, the model follows noise that no simulation has.
_FLATTERY = 0.5  # A fit to the data alone may bias the size of their noise by at most so many sds.
_STEPS = np.array([-1.0, 0.0, 1.0], np.float32)  # A value enters through smooth steps at so many sds too.
_SHAPE_STEPS = np.linspace(-3, 3, 9, dtype=np.float32)  # These tell the shape of the noise.
_MOST_CROSSED = 3  # Up to so many inputs, products of their waves are in the context.
_PIECE = 32  # rows whose running means are one matrix product


class ColumnFit(NamedTuple):
    slopes: Floats  # of the mean, on the context
    variances: Floats  # the weights in the positive sum
    freedom: float
    log_likelihood: float


class AuxiliaryModel(NamedTuple):
    order: Ints = np.empty(0, int)  # in which the rows follow one another
    lags: Ints = np.empty(0, int)
    curved: Ints = np.empty(0, int)  # the lags whose steps are in the context
    # The rest have a row for each column of the data.
    scales: Floats = np.empty((0, 0))  # an offset before the log, or 0 for no log; a centre; a unit; a reach
    slopes: Floats = np.empty((0, 0))
    variances: Floats = np.empty((0, 0))
    freedoms: Floats = np.empty(0)
    # Each data set's own estimates, by one Newton step, are sharper than the scores where the posterior is
    # wide. But on data that the simulator cannot give, only the scores lead where the likelihood does.
    with_estimates: bool = False
    flatters_the_data: bool = False  # It follows one data set so closely that its errors there are too small.

    @classmethod
    def fit(cls, design: Design, datasets: Floats, *, with_estimates: bool) -> "AuxiliaryModel":
        """The likeliest of: the file's order or that of the inputs, and the values or their logs."""
        orders = [np.arange(design.rows)]
        if design.inputs and np.any((by_inputs := np.lexsort(design.predictors[::-1])) != orders[0]):
            orders.append(by_inputs)
        fits = [
            cls._fitted(design, datasets, order, in_logs=in_logs)
            for order in orders
            for in_logs in ((False, True) if datasets.min() >= 0 else (False,))
        ]
        best = max(fits, key=lambda fit: fit[1])[0]
        # Each fitted number takes about 1 from a χ² of the errors, whose sd is the root of twice their count.
        numbers = np.count_nonzero(best.slopes, axis=1) + _DECAYS.size * np.any(best.variances[:, 1:], axis=1)
        flatters = len(datasets) == 1 and numbers.max() > _FLATTERY * math.sqrt(2 * design.rows)
        return best._replace(with_estimates=with_estimates, flatters_the_data=bool(flatters))

    @classmethod
    def _fitted(
        cls, design: Design, datasets: Floats, order: Ints, *, in_logs: bool
    ) -> tuple["AuxiliaryModel", float]:
        columns = [datasets[:, design.cells[1] == at] for at in range(len(design.columns))]
        scales = np.array([_scale(x, in_logs=in_logs) for x in columns])
        model = cls(order, scales=scales)
        values = model._values(design, datasets)
        model = cls(order, *_lags(values), scales)

        known, moving = model._known(design), model._moving(values)
        context = np.vstack([np.tile(known, len(datasets)), moving.reshape(len(moving), -1)])
        fits = []
        for at, (y, seen) in enumerate(zip(values, design.present[order].T, strict=True)):
            # The context ends with the same row's values, and a column is given only those before it.
            allowed = np.arange(len(context) - (len(columns) - 1 - at))
            has_past = np.arange(design.rows) >= _near_lags(values)
            fits.append(_column_fit(context, allowed, y, np.broadcast_to(seen & has_past, y.shape)))
        slopes, variances, freedoms, logs = map(np.array, zip(*fits, strict=True))
        log_jacobian = -sum(
            x.size * np.log(unit) + (np.log(x + offset).sum() if offset else 0)
            for x, (offset, _, unit, _) in zip(columns, scales, strict=True)
        )
        return model._replace(
            slopes=slopes, variances=variances, freedoms=freedoms
        ), logs.sum() + log_jacobian

    def named(self, design: Design, datasets: Floats) -> Named:
        blocks = [dict(self._scores(design, block)) for block in in_blocks(datasets, 4 * design.size)]
        return {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}

    def _scores(self, design: Design, datasets: Floats) -> Iterator[tuple[str, Floats]]:
        values = self._values(design, datasets)
        known, moving = self._known(design), self._moving(values)
        for at, name in enumerate(design.columns):
            about = "" if len(design.columns) == 1 else f"for '{name}', "
            seen, slopes = design.present[self.order, at], self.slopes[at].astype(np.float32)
            # The first rows lack the past that the mean is made of, so they are features of their own.
            near = slopes[len(known) :][: _near_lags(values) * len(values)]
            seen = seen & (np.arange(design.rows) >= np.flatnonzero(np.append(1, near))[-1] / len(values))
            means = slopes[: len(known)] @ known + np.tensordot(slopes[len(known) :], moving, 1)
            errors = (values[at] - means) * seen
            sources = _variance_terms(errors, means, values[at])
            variances = np.tensordot(self.variances[at].astype(np.float32), sources, 1)
            squares = errors * errors / variances
            weights = _student_weights(squares, float(self.freedoms[at])) * seen
            pull, spread = weights * errors / variances, (weights * squares - 1) * seen
            noise, relative = errors / np.sqrt(variances), sources / variances

            sizes = _running_means(np.log(np.abs(errors[None]) + np.float32(0.5)))
            signs = _running_means(np.tanh(noise[None] / 2))
            shapes = np.tanh(noise - _SHAPE_STEPS[:, None, None])
            scores = {
                "one of the first rows": values[at, :, : _near_lags(values)],
                "how the level follows the inputs or the place": pull @ known.T / design.rows,
                "how the level follows the rows before": _means(moving, pull),
                "the log mean square of the errors in predicting a row": np.log(
                    np.column_stack([squares.mean(axis=1), np.mean(errors * errors, axis=1)]) + 1e-12
                ),
                "how the spread follows the inputs or the place": spread @ known.T / design.rows,
                "how the spread follows the errors before": _means(
                    np.concatenate([relative, sizes, signs]), spread
                ),
                "how the spread follows the rows before": _means(moving[near.size :], spread),
                "the shape of the errors in predicting a row": shapes.mean(axis=2).T,
                "how that shape follows the level": np.hstack(
                    [_means(shapes[2:-2], each) for each in sources[-_STEPS.size :]]
                ),
            }
            if self.with_estimates:
                is_used = slopes[len(known) :] != 0
                is_used[at : near.size : len(values)] = True
                used = np.concatenate([np.ones_like(moving[:1]), moving[is_used]])
                scores["a slope of the level on the rows before"] = _newton_step(
                    used, weights / variances, errors
                )
                scores["a slope of the spread on the errors before"] = _newton_step(
                    relative[: 2 + _DECAYS.size], seen.astype(np.float32), spread
                )
                scores["how well each length of memory predicts the spread"] = _profile(
                    relative[: 2 + _DECAYS.size], weights * squares, seen
                )
            yield from ((about + what, x) for what, x in scores.items())

    def _values(self, design: Design, datasets: Floats) -> Floats:
        """The columns on a scale of about one, with wild values tamed. A gap repeats the value before it."""
        places = np.cumsum(design.present).reshape(design.present.shape) - 1
        latest = np.maximum.accumulate(np.where(design.present, places, 0))[self.order]
        values = np.empty((len(design.columns), len(datasets), design.rows), np.float32)
        for at, (offset, centre, unit, reach) in enumerate(self.scales):
            x = datasets[:, latest[:, at]]
            z = ((np.log(np.maximum(x + offset, offset / 2)) if offset else x) - centre) / unit
            wild = np.abs(z) > reach
            z[wild] = np.copysign(reach * (1 + np.log(np.abs(z[wild]) / reach)), z[wild])
            values[at] = z
            values[at][:, ~np.maximum.accumulate(design.present[:, at])[self.order]] = 0
        return values

    def _known(self, design: Design) -> Floats:
        return _known(design)[:, self.order]

    def _moving(self, values: Floats) -> Floats:
        """The part of the context that differs between data sets."""
        bends = [
            np.exp(np.minimum(np.float32(unit) * (z - np.float32(reach - 1) / 2), 2)) if offset else z * z
            for z, (offset, _, unit, reach) in zip(values, self.scales, strict=True)
        ]
        steps = np.concatenate([bends, *np.tanh(2 * (values - _STEPS[:, None, None, None]))])
        earlier = [_shifted(values, lag) for lag in self.lags] + [_shifted(steps, lag) for lag in self.curved]
        # After a low value, such as a count of zero, the row before that one may tell what it hides.
        is_low = np.tile(_shifted(1 - np.tanh(4 * values + 2), 1), (_STEPS.size + 2, 1, 1))
        earlier.append(is_low * _shifted(np.concatenate([values, steps]), 2))
        return np.concatenate([*earlier, _running_means(values), values[:-1]])


def _near_lags(values: Floats) -> int:
    return min(max(_NEAR_LAGS // len(values), 2), max(values.shape[2] // _ROWS_A_LAG, 1))


def _lags(values: Floats) -> tuple[Ints, Ints]:
    """The near ones and any far ones that plainly matter; and the few that matter most."""
    _, datasets, rows = values.shape
    near = np.arange(1, _near_lags(values) + 1)
    correlations = np.array([autocorrelations(each, LONGEST_LAG).mean(axis=0) for each in values])
    strengths = np.abs(levinson(correlations)[0]).max(axis=0)
    strongest = 1 + np.argsort(-strengths, kind="stable")
    plain = strongest[strengths[strongest - 1] ** 2 * datasets * rows > math.log(rows) + _ENTRY]
    lags = np.append(near, plain[plain > near[-1]][:_FAR_LAGS])
    return lags, np.union1d(1, strongest[np.isin(strongest, lags)][:3])


def _column_fit(context: Floats, allowed: Ints, y: Floats, seen: Mask) -> ColumnFit:
    """By maximum likelihood, in turns: the terms of the mean and their slopes, then the variance."""
    weights = seen.ravel().astype(float)
    rounding = np.diff(np.unique(y[seen])).min(initial=1.0) ** 2 / 12
    for _ in range(2):
        regression = Regression(context.T, y.reshape(-1, 1), weights)
        total = np.atleast_2d(np.average((y.ravel() - regression.level) ** 2, weights=weights) + 1e-12)
        varying = allowed[np.isfinite(regression.spread[allowed, 0])]
        kept = regression.stepwise(total, _ENTRY / seen.sum(), varying)
        line, slopes = regression.fit(1e-6, kept), np.zeros(len(context))
        slopes[kept] = line.slope[:, 0]
        slopes[0] = line.intercept[0]  # The first term is the constant.
        means = (slopes @ context).reshape(y.shape).astype(np.float32)
        errors = (y - means) * seen
        sources, squares = _variance_terms(errors, means, y)[:, seen].astype(float), errors[seen] ** 2
        steady, moving = (
            max(
                (_variance_fit(some, squares, freedom, rounding) for freedom in _FREEDOMS),
                key=lambda fit: fit[2],
            )
            for some in (sources[:1], sources)
        )
        variances, freedom, log_likelihood = moving if moving[2] > steady[2] + _ENTRY / 2 else steady
        variances = np.pad(variances, (0, len(sources) - variances.size))
        weights[seen.ravel()] = _student_weights(squares / (variances @ sources), freedom) / (
            variances @ sources
        )
    return ColumnFit(slopes, variances, freedom, log_likelihood - _ENTRY / 2 * kept.size)


def _variance_fit(
    sources: Floats, squares: Floats, freedom: float, rounding: float
) -> tuple[Floats, float, float]:
    """The weight of each term, the degrees of freedom, and the log likelihood.

    Multiplying by a ratio of two positive sums raises the likelihood, and keeps each weight positive.
    """
    typical = np.quantile(squares, 0.68) + 1e-3 * squares.mean() + 1e-9
    weights = typical / len(sources) / (sources.mean(axis=1) + 1e-9)
    for _ in range(5 * len(sources)):
        variances = weights @ sources
        wanted = squares * _student_weights(squares / variances, freedom) / variances**2
        weights *= sources @ wanted / (sources @ (1 / variances) + 1e-12)
        weights[0] = max(weights[0], rounding, 1e-3 * typical)  # Ties would draw the variance to zero.
    variances = weights @ sources
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom) / 2
    logs = constant - np.log(variances) / 2 - (freedom + 1) / 2 * np.log1p(squares / variances / freedom)
    return weights, freedom, float(logs.sum())


def _variance_terms(errors: Floats, means: Floats, values: Floats) -> Floats:
    """A constant; the last squared error; running means of those, and of the falls alone; and steps.

    The steps go down and up in the value before, and last in the mean.
    """
    before, own = (np.tanh(2 * (x - _STEPS[:, None, None])) for x in (_shifted(values, 1), means))
    squares = (errors * errors)[None]
    usual = squares.mean(axis=2, keepdims=True)  # It stands for the errors before the first.
    falls = _running_means(np.where(errors < 0, squares, 0) - usual / 2) + usual / 2
    earlier = np.concatenate([_shifted(squares - usual, 1), _running_means(squares - usual)]) + usual
    earlier = np.concatenate([earlier, falls])
    return np.concatenate(
        [np.ones_like(squares), np.maximum(earlier, 0), 1 - before, 1 + before, 1 - own, 1 + own]
    )


def _student_weights(squares: Floats, freedom: float) -> Floats:
    return (freedom + 1) / (freedom + squares)


def _newton_step(terms: Floats, weights: Floats, y: Floats) -> Floats:
    """For each data set, the slopes of y on the terms, and the log of the mean square that they leave."""
    rows = (np.concatenate([terms, y[None]]) * np.sqrt(weights)).swapaxes(0, 1)
    moments = np.nan_to_num((rows @ rows.swapaxes(1, 2)).astype(float) / y.shape[1])
    gram, cross = moments[:, :-1, :-1], moments[:, :-1, -1]
    ridge = (1e-4 * np.diagonal(gram, axis1=1, axis2=2) + 1e-12)[:, None] * np.eye(len(terms))
    slopes = np.linalg.solve(gram + ridge, cross[..., None])[..., 0]
    return np.column_stack([slopes, np.log(np.maximum(moments[:, -1, -1] - np.vecdot(slopes, cross), 1e-12))])


def _profile(relative: Floats, squares: Floats, seen: Mask) -> Floats:
    """For each running mean alone: a data set's own fit of the variance to it, and its log likelihood.

    The terms and the `squares` are over the fitted variance. A posterior that lies along a ridge from short
    memory to long follows this profile, which no line in the scores can.
    """
    found = []
    for term in relative[2:]:
        terms = np.stack([relative[0], term])
        slopes = _newton_step(terms, seen.astype(np.float32), squares)[:, :2].astype(np.float32)
        variances = np.maximum(slopes[:, :1] * terms[0] + slopes[:, 1:] * terms[1], np.float32(0.1))
        found += [slopes, np.mean((np.log(variances) + squares / variances) * seen, axis=1, keepdims=True)]
    logs = np.hstack(found[1::2])
    return np.hstack([*found[::2], np.diff(logs, axis=1)])


def _means(terms: Floats, pull: Floats) -> Floats:
    return np.vecdot(terms, pull).T / pull.shape[1]


def _scale(x: Floats, *, in_logs: bool) -> tuple[float, float, float, float]:
    """Values stay as they are to twice as far as the observed ones reach."""
    offset = 0.0 if not in_logs else 1e-3 * x.min() if x.min() > 0 else x[x > 0].min(initial=1.0) / 2
    z = np.log(x + offset) if in_logs else x
    centre = float(np.median(z))
    unit = float(np.quantile(np.abs(z - centre), 0.68) or z.std() or 1)
    return offset, centre, unit, 2 * np.abs(z - centre).max() / unit + 1


@lru_cache(maxsize=4)
def _known(design: Design) -> Floats:
    """(terms, rows): a constant, and a basis in the inputs or else the place."""
    basis = input_basis(design.predictors, design.rows, lagged=True).T * design.rows**0.5
    ranks = [np.unique(x, return_inverse=True)[1] for x in map(np.nan_to_num, design.predictors)]
    waves = [np.cos(np.pi * np.arange(1, 4)[:, None] * (rank + 0.5) / (rank.max() + 1)) for rank in ranks]
    pairs = combinations(waves, 2) if len(waves) <= _MOST_CROSSED else ()
    crossed = [(a[:, None] * b).reshape(-1, design.rows) for a, b in pairs]
    return np.vstack([basis, *crossed]).astype(np.float32)


def _shifted(x: Floats, lag: int) -> Floats:
    earlier = np.zeros_like(x)
    earlier[..., lag:] = x[..., :-lag]
    return earlier


def _running_means(x: Floats) -> Floats:
    """Exponentially weighted means of the rows before each, for every decay and variable of x."""
    n, decays = x.shape[-1], _DECAYS[:, None, None]
    pieces = np.zeros((x[..., 0].size, -(-n // _PIECE), _PIECE), np.float32)
    pieces.reshape(len(pieces), -1)[:, :n] = x.reshape(-1, n)
    ages = np.arange(_PIECE + 1) - np.arange(1, _PIECE + 1)[:, None]
    weights = ((1 - decays) * decays ** np.abs(ages) * (ages >= 0)).astype(np.float32)
    means = (pieces.reshape(-1, _PIECE) @ weights[..., :-1]).reshape(len(decays), *pieces.shape)

    # What each piece hands on to the next obeys the same recursion, which is summed by doubling.
    ends = (pieces.reshape(-1, _PIECE) @ weights[..., -1:]).reshape(means.shape[:-1]).astype(float)
    factor, reach = decays**_PIECE, 1
    while reach < ends.shape[-1] and factor.max() > 1e-6:
        ends[..., reach:] += factor * ends[..., :-reach]
        factor, reach = factor * factor, 2 * reach
    means[:, :, 1:] += (
        ends[..., :-1, None].astype(np.float32) * (decays ** np.arange(_PIECE)).astype(np.float32)[:, None]
    )
    return means.reshape(-1, x.shape[1], pieces[0].size)[..., :n]
