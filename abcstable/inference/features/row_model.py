"""A network that predicts one row from θ and its context, and the scores that it gives."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.inference.distance import inverse_root, whitener
from abcstable.inference.features.settings import SETTINGS
from abcstable.inference.network import Examples, Network, train
from abcstable.models.base import in_blocks
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.regression import LinearFit, least_squares
from abcstable.summaries.series import telling_lags

_HALF_IQR = 0.6745  # of a standard normal law
_PIECE = 32  # rows whose running means are one matrix product
_LARGEST = 1e15


# What a row is predicted from: its inputs, its place, and the rows before it. A linear regression first takes
# out what is linear in those. The rest of a row is its innovation. The context then gains running means of
# the earlier innovations' sizes, which tell how wild the series has lately been. Arrays here are (variables,
# data sets, rows), so that the network finds its batch along the last axes.


class Context(NamedTuple):
    # Each of the first five has an entry for each column.
    offsets: Floats = np.empty(0)  # added before a log is taken; 0 for a column that is not logged
    centres: Floats = np.empty(0)
    units: Floats = np.empty(0)
    are_whole: Floats = np.empty(0)
    noise: Floats = np.empty(0)  # the innovations' scale
    lags: Ints = np.empty(0, int)
    line: LinearFit = LinearFit()  # of a row, on the linear part of its context
    whitening: LinearFit = LinearFit()

    @classmethod
    def fit(cls, design: Design, observed: Floats, datasets: Floats, theta: Floats) -> "Context":
        """To simulated `datasets`, whose `theta` is standardised. The observed data set the scale alone."""
        columns = [design.cells[1] == at for at in range(len(design.columns))]
        scales = [_scale(observed[here], datasets[:, here]) for here in columns]
        context = cls(*np.array(scales).T)
        some = slice(max(SETTINGS.fitting_rows // design.rows, 8))
        values, theta = context._values(design, datasets[some]), theta[some]
        far = np.concatenate(
            [telling_lags(each) for each in context._values(design, datasets[: SETTINGS.lag_series])]
        )
        far = far[far > SETTINGS.near_lags][: SETTINGS.far_lags]
        context = context._replace(lags=np.union1d(np.arange(1, SETTINGS.near_lags + 1), far))

        # With θ in the regression, the line is that of the central θ, and not a blend of many.
        linear, is_seen = context._linear_part(design, values), np.tile(design.present.T, len(theta))
        regressors = np.hstack([_as_rows(linear), np.repeat(theta, design.rows, axis=0)])
        lines = [
            least_squares(regressors[seen], y.ravel()[seen, None], ridge=1e-4)
            for y, seen in zip(values, is_seen, strict=True)
        ]
        slope = np.hstack([line.slope[: len(linear)] for line in lines])
        context = context._replace(line=LinearFit(np.hstack([line.intercept for line in lines]), slope))
        errors = (values - _applied(context.line, linear)).reshape(len(values), -1)
        noise = [np.abs(each[seen]).mean() + 1e-3 for each, seen in zip(errors, is_seen, strict=True)]
        context = context._replace(noise=np.sqrt(np.pi / 2) * np.array(noise))

        rows = _as_rows(context.rows(design, datasets[some])[0]).astype(float)
        spread = rows.std(axis=0) + 1e-3
        matrix = inverse_root(np.cov(rows / spread, rowvar=False), SETTINGS.ridge) / spread[:, None]
        return context._replace(whitening=LinearFit(-rows.mean(axis=0) @ matrix, matrix))

    def rows(
        self, design: Design, datasets: Floats, rng: np.random.Generator | None = None
    ) -> tuple[Floats, Floats]:
        """Each row's context, not yet whitened, and its innovation.

        A density fitted to whole numbers would be a row of spikes. So for training, `rng` spreads each over
        its interval, and fills each gap with noise. Otherwise a gap's innovation is zero.
        """
        values = self._values(design, datasets)
        linear, noise = self._linear_part(design, values), self.noise.astype(np.float32)[:, None, None]
        expected, is_seen = _applied(self.line, linear), design.present.T[:, None]
        errors = (values - expected) / noise * is_seen
        squares = np.log(_running_means(errors * errors - 1) + np.float32(1 + SETTINGS.least_square))
        sizes = _running_means(np.log(np.abs(errors) + np.float32(SETTINGS.size_offset)))
        if rng:
            jitter = rng.uniform(-0.5, 0.5, datasets.shape) * self.are_whole[design.cells[1]]
            errors = (self._values(design, datasets + jitter) - expected) / noise
            errors = np.where(is_seen, errors, rng.standard_normal(errors.shape, np.float32))
        return np.concatenate([linear, squares, sizes]), _softened(errors, SETTINGS.target_reach)

    def _values(self, design: Design, datasets: Floats) -> Floats:
        """The columns on a scale of about one. A gap repeats the value before it."""
        latest = np.maximum.accumulate(
            np.where(design.present, np.cumsum(design.present).reshape(design.present.shape) - 1, 0)
        )
        values = np.empty((len(design.columns), len(datasets), design.rows), np.float32)
        for at, (offset, centre, unit) in enumerate(zip(self.offsets, self.centres, self.units, strict=True)):
            x = datasets if design.is_plain else datasets[:, latest[:, at]]
            values[at] = ((_logged(x, offset) - centre) / unit).clip(-_LARGEST, _LARGEST)
            values[at, :, : design.present[:, at].argmax()] = 0
        return _softened(values, SETTINGS.linear_reach)

    def _linear_part(self, design: Design, values: Floats) -> Floats:
        earlier = np.zeros((self.lags.size, *values.shape), np.float32)
        for lag, each in zip(self.lags, earlier, strict=True):
            each[..., lag:] = values[..., :-lag]
        known = _known(design)
        known = np.broadcast_to(known[:, None], (len(known), *values.shape[1:]))
        return np.concatenate([known, *earlier, _running_means(values)])


def _scale(observed: Floats, simulated: Floats) -> tuple[float, float, float, bool]:
    """A column is logged if it is never negative, and its values differ by a large factor."""
    is_whole = bool(np.all(observed % 1 == 0) and np.all(simulated % 1 == 0))
    least, most = observed.min() + is_whole, observed.max()
    is_logged = least > 0 and most > 3 * least and simulated.min() >= 0
    offset = is_logged * (1.0 if is_whole else 1e-3 * least)
    centre, half_iqr = median_and_half_iqr(_logged(observed, offset))
    return offset, centre, half_iqr / _HALF_IQR, is_whole


def _logged(x: Floats, offset: float) -> Floats:
    return np.log(np.maximum(x + offset, offset / 2)) if offset else x


def _softened(z: Floats, reach: float) -> Floats:
    return np.float32(reach) * np.arcsinh(z / np.float32(reach))


@cache
def _known(design: Design) -> Floats:
    """(variables, rows): what is the same in every data set."""
    inputs = []
    for x in map(np.nan_to_num, design.predictors):
        levels, ranks = np.unique(x, return_inverse=True)
        inputs += [_softened((x - x.mean()) / (x.std() or 1), SETTINGS.linear_reach), ranks / levels.size][
            : 1 + (levels.size > 2)
        ]
    before = inputs * (len(design.predictors) <= SETTINGS.most_lagged_inputs)
    gaps = [~seen for seen in design.present.T if not seen.all()]
    place = np.arange(design.rows)
    start = np.exp(-place / SETTINGS.near_lags)  # the first rows have no past, and are unlike the rest
    return np.array(
        [place / design.rows, start, *inputs, *gaps, *(np.roll(x, 1) for x in before + gaps)], np.float32
    )


def _running_means(x: Floats) -> Floats:
    """Exponentially weighted means of the rows before each, for every decay and variable of x."""
    n, decays = x.shape[-1], np.array(SETTINGS.decays)[:, None, None]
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


def _applied(line: LinearFit, x: Floats) -> Floats:
    flat = (
        line.slope.T.astype(np.float32) @ x.reshape(len(x), -1) + line.intercept.astype(np.float32)[:, None]
    )
    return flat.reshape(-1, *x.shape[1:])


def _as_rows(x: Floats) -> Floats:
    return x.reshape(len(x), -1).T


# A network that predicts one row from θ and its context, and the scores that it gives a data set. One
# simulation of n rows is n examples, so a few hundred simulations train it. Its errors add up over the rows,
# so it must not be taken for the likelihood. But its scores make good features, as in indirect inference
# (Gallant and Tauchen 1996): as features, its errors cost sharpness and never calibration.


class RowModel(NamedTuple):
    context: Context = Context()
    parameters: int = 0
    weights: Floats = np.empty(0)

    @classmethod
    def fit(
        cls,
        design: Design,
        observed: Floats,
        datasets: Floats,
        theta: Floats,
        steps: int,
        rng: np.random.Generator,
        tick: Callable[[], None] = lambda: None,
    ) -> "RowModel":
        """To finite simulated `datasets`. Its scores are those at the mean of their `theta`."""
        theta = (theta - theta.mean(axis=0)) @ whitener(np.cov(theta, rowvar=False))
        model = cls(Context.fit(design, observed, datasets, theta), theta.shape[1])
        inputs, targets = model._examples(design, datasets, theta, rng)
        held = min(SETTINGS.validation_rows, len(inputs) // 8)
        validation, examples = (
            Examples(inputs[rows], targets[rows], np.ones(len(inputs[rows])))
            for rows in (slice(held), slice(held, None))
        )
        network = model._network()
        network.randomise(validation.inputs, rng)
        with np.errstate(all="ignore"):
            train(network, examples, validation, steps, rng, tick, SETTINGS.batch)
        return model._replace(weights=network.weights)

    def scores(self, design: Design, datasets: Floats) -> Floats:
        """(datasets, features): the mean over the rows of the gradient of their log density."""
        network, sums = self._network(), []
        height = max(SETTINGS.rows_at_once // design.rows, 1)
        for block in in_blocks(datasets, 4 * design.rows):
            context, innovations = self.context.rows(design, block)
            for first in range(0, len(block), height):
                parts = []
                for start in range(0, design.rows, SETTINGS.rows_at_once):
                    here = np.s_[:, first : first + height, start : start + SETTINGS.rows_at_once]
                    y = innovations[here]
                    pulls = network.scores(self._inputs(context[here]), y.reshape(len(y), -1))
                    ones = np.full(y.shape[2], y[0].size / design.rows, np.float32)
                    parts.append(np.vstack([pull.reshape(-1, *y.shape[1:]) @ ones for pull in pulls]))
                sums.append(np.sum(parts, axis=0).T)
        return np.vstack(sums)

    def _examples(
        self, design: Design, datasets: Floats, theta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        share, inputs, targets = SETTINGS.most_examples / len(datasets) / design.rows, [], []
        for some, own in zip(in_blocks(datasets, design.rows), in_blocks(theta, design.rows), strict=True):
            context, innovations = self.context.rows(design, some, rng)
            dataset, row = np.nonzero((rng.random(context.shape[1:]) < share) & design.present.any(axis=1))
            block = self._inputs(context[:, dataset, row])
            block[: self.parameters] = own[dataset].T
            inputs.append(block.T)
            targets.append(innovations[:, dataset, row].T)
        return np.vstack(inputs), np.vstack(targets)

    def _inputs(self, context: Floats) -> Floats:
        """(inputs, batch): θ, which is zero at its mean, and then the whitened context."""
        intercept, slope = (each.astype(np.float32) for each in self.context.whitening)
        inputs = np.zeros((self.parameters + len(context), context[0].size), np.float32)
        np.matmul(slope.T, context.reshape(len(context), -1), out=inputs[self.parameters :])
        inputs[self.parameters :] += intercept[:, None]
        return inputs

    def _network(self) -> Network:
        inputs, size = self.parameters + self.context.whitening.intercept.size, self.context.units.size
        network = Network(inputs, size, SETTINGS.components, SETTINGS.width, depth=SETTINGS.depth)
        network.weights[:] = self.weights if self.weights.size else 0
        return network
