"""A small network in numpy, trained by Adam: as a conditional mixture of normal laws, or as a classifier."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints

# A batch of normal mixtures, as a network gives them: one mixture for each input (Bishop 1994). A component
# whitens y as s = exp(a) · (I + C)(y − μ), with C strictly lower triangular. So its log density is Σ a − |s|²
# / 2, up to a constant that is left out throughout. The batch axis is last, where numpy is quick.


_LARGEST_LOG_SCALE, _LEAST_LOG = 12.0, -30.0  # beyond these, float32 overflows or turns denormal and slow
_CELLS_AT_ONCE = 2**20


class Components(NamedTuple):
    logits: Floats  # (components, batch)
    means: Floats  # (components, size, batch): μ
    log_scales: Floats  # (components, size, batch): a
    couplings: Floats  # (components, pairs, batch): C, row by row

    @staticmethod
    def outputs(size: int) -> int:
        """How many numbers describe one component."""
        return 1 + size * (size + 3) // 2

    @classmethod
    def of(cls, outputs: Floats, size: int) -> "Components":
        """Views of (outputs, batch). Zeros give standard normal components."""
        each = outputs.reshape(-1, cls.outputs(size), outputs.shape[1])
        return cls(
            each[:, 0], each[:, 1 : 1 + size], each[:, 1 + size : 1 + 2 * size], each[:, 1 + 2 * size :]
        )

    def log_density(self, y: Floats) -> Floats:
        """Of each column of y (size, batch) under its own mixture."""
        return log_sum(self._terms(y)[0])

    def loss(self, y: Floats, gradient: "Components") -> float:
        """The mean negative log density. Its gradient is written into the given arrays."""
        rows, columns, _, into_columns = _pairs(len(y))
        logs, weights, offsets, scales, white = self._terms(y)
        total, shares = log_sum_and_shares(logs)
        gradient.logits[...] = (weights - shares) / y.shape[1]
        shares = shares[:, None] / y.shape[1]
        pull = shares * white
        gradient.log_scales[...] = pull * white - shares
        pull *= scales
        of_rows = pull[:, rows]
        np.multiply(of_rows, offsets[:, columns], out=gradient.couplings)
        gradient.means[...] = -pull - into_columns @ (of_rows * self.couplings)
        return -float(total.mean())

    def table(self, y: Floats) -> Floats:
        """(batch, points): every column of y (size, points) under every mixture.

        A log density is a quadratic in y, so that all of them are one matrix product.
        """
        count, size, batch = self.means.shape
        rows, columns, *_ = _pairs(size)
        log_scales = self._bounded_log_scales()
        factors = np.tile(np.eye(size), (batch, count, 1, 1))
        factors[..., rows, columns] = self.couplings.transpose(2, 0, 1)
        factors *= np.exp(log_scales).transpose(2, 0, 1)[..., None]
        factors = np.concatenate([factors, -factors @ self.means.transpose(2, 0, 1)[..., None]], axis=3)
        quadratics = -0.5 * factors.swapaxes(2, 3) @ factors
        quadratics[..., -1, -1] += (self.logits - log_sum(self.logits) + log_scales.sum(1)).T
        first, second = np.triu_indices(size + 1)
        padded = np.vstack([y, np.ones(y.shape[1])])
        terms = padded[first] * padded[second] * np.where(first < second, 2, 1)[:, None]
        parts = np.array_split(
            quadratics[..., first, second], 1 + batch * count * y.shape[1] // _CELLS_AT_ONCE
        )
        return np.vstack([log_sum((part.swapaxes(0, 1) @ terms).astype(np.float32)) for part in parts])

    def _terms(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        _, columns, into_rows, _ = _pairs(len(y))
        log_total, weights = log_sum_and_shares(self.logits)
        offsets, log_scales = y - self.means, self._bounded_log_scales()
        scales = np.exp(log_scales)
        white = scales * (offsets + into_rows @ (self.couplings * offsets[:, columns]))
        logs = self.logits - log_total + (log_scales - 0.5 * white * white).sum(axis=1)
        return logs, weights, offsets, scales, white

    def _bounded_log_scales(self) -> Floats:
        return self.log_scales.clip(-_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)


def log_sum(logs: Floats) -> Floats:
    """log Σ exp along the first axis. The terms are taken in float32, where exp is twice as quick."""
    peak = logs.max(axis=0)
    terms = np.maximum(logs - peak, _LEAST_LOG).astype(np.float32, copy=False)
    return peak + np.log(np.exp(terms, out=terms).sum(axis=0))


def log_sum_and_shares(logs: Floats) -> tuple[Floats, Floats]:
    """log Σ exp along the first axis, and each term's share of the sum."""
    peak = logs.max(axis=0)
    terms = np.exp(np.maximum(logs - peak, _LEAST_LOG))
    total = terms.sum(axis=0)
    return peak + np.log(total), terms / total


@cache
def _pairs(size: int) -> tuple[Ints, Ints, Floats, Floats]:
    """The rows and columns of C's entries, and the matrices that sum such entries by row and by column."""
    rows, columns = np.tril_indices(size, -1)
    identity = np.eye(size, dtype=np.float32)
    return rows, columns, identity[:, rows].copy(), identity[:, columns].copy()


# The network itself: SiLU layers, a linear path from input to output, and the gradient by hand.


_SATURATED = 30  # Beyond this a gate is 0 or 1, and its exponential would overflow or turn denormal.


class Network:
    """All its weights are views of the one vector `weights`. Each matrix ends in a column of biases."""

    law: ClassVar[Any] = Components  # what its outputs describe

    def __init__(
        self, inputs: int, size: int, components: int, width: int, dtype: type = np.float32, depth: int = 3
    ) -> None:
        self.size, self._components = size, components
        self._shapes = [(width, fed + 1) for fed in (inputs, *[width] * (depth - 1))]
        self._shapes.append((components * self.law.outputs(size), width + inputs + 1))
        self.weights: Floats = np.zeros(sum(rows * columns for rows, columns in self._shapes), dtype)
        self.gradient = np.zeros_like(self.weights)
        self._layers, self._slopes = self._matrices(self.weights), self._matrices(self.gradient)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Sent to another process, the views would arrive as arrays of their own."""
        self.__dict__.update(state)
        self.weights, self.gradient = self.weights.copy(), self.gradient.copy()
        self._layers, self._slopes = self._matrices(self.weights), self._matrices(self.gradient)

    def randomise(self, inputs: Floats, rng: np.random.Generator) -> None:
        """It starts near a standard normal law whatever the input, so it need only learn what differs."""
        *hidden, last = self._layers
        for layer, power in zip(hidden, [np.mean(inputs**2) + 1e-9, *[0.4] * (len(hidden) - 1)], strict=True):
            layer[:, :-1] = rng.normal(0, (power * (layer.shape[1] - 1)) ** -0.5, layer[:, :-1].shape)
            layer[:, -1] = rng.normal(0, 0.5, len(layer))
        last[:, : len(hidden[-1])] = rng.normal(0, 0.004, (len(last), len(hidden[-1])))
        if self._components > 1:  # equal components would never part
            biases = Components.of(last[:, -1:], self.size)
            spread = rng.normal(0, 0.5 / self.size**0.5, biases.means.shape)
            biases.means[...] = spread - spread.mean(axis=0)
            biases.log_scales[...] = (0.15 + np.linspace(-0.3, 0.3, len(spread))[:, None, None]) / self.size

    def __call__(self, inputs: Floats) -> Any:
        """For inputs (inputs, batch)."""
        return self.law.of(self._layers[-1] @ self._forward(inputs)[0][-1], self.size)

    def loss(self, inputs: Floats, y: Floats) -> float:
        """The mean negative log density of y (size, batch). It leaves its gradient in `gradient`."""
        loss, fed, pulls = self._backward(inputs, y)
        for pull, below, slope in zip(pulls, fed, self._slopes, strict=True):
            np.matmul(pull, below.T, out=slope)
        return loss

    def scores(self, inputs: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The gradients of each column's loss by the first layer's biases, and by the outputs.

        Both are divided by the size of the batch, as the loss is.
        """
        pulls = self._backward(inputs, y)[2]
        return pulls[0], pulls[-1]

    def _backward(self, inputs: Floats, y: Floats) -> tuple[float, list[Floats], list[Floats]]:
        """The loss, what each layer is fed, and the gradient of the loss by each layer's sums."""
        fed, gates = self._forward(inputs)
        outputs = self._layers[-1] @ fed[-1]
        pulls: list[Floats] = [np.empty_like(outputs)]
        loss = self.law.of(outputs, self.size).loss(y, self.law.of(pulls[0], self.size))
        for layer, active, gate in zip(self._layers[:0:-1], fed[:0:-1], gates[::-1], strict=True):
            derivative = 1 - gate
            derivative *= active[: len(gate)]
            derivative += gate
            pulls.insert(0, layer[:, : len(gate)].T @ pulls[0])
            pulls[0] *= derivative
        return loss, fed, pulls

    def _forward(self, inputs: Floats) -> tuple[list[Floats], list[Floats]]:
        """What each layer is fed, and each hidden layer's gate: the logistic function of its sums."""
        fed = [np.empty((layer.shape[1], inputs.shape[1]), layer.dtype) for layer in self._layers]
        for each in fed:
            each[-1] = 1
        fed[0][:-1] = fed[-1][-1 - len(inputs) : -1] = inputs
        gates = []
        for layer, (below, above) in zip(self._layers, pairwise(fed), strict=False):
            sums = layer @ below
            gate = sums.clip(-_SATURATED, _SATURATED)  # The next steps are in place, which is quicker.
            np.exp(np.negative(gate, out=gate), out=gate)
            gate += 1
            np.multiply(sums, np.divide(1, gate, out=gate), out=above[: len(sums)])
            gates.append(gate)
        return fed, gates

    def _matrices(self, vector: Floats) -> list[Floats]:
        ends = np.cumsum([rows * columns for rows, columns in self._shapes])[:-1]
        return [part.reshape(shape) for part, shape in zip(np.split(vector, ends), self._shapes, strict=True)]


# Adam (Kingma and Ba 2015) with a falling rate. It keeps the weights that did best on held-out rows.


# Tuned on the benchmark `public`.
_BATCH, _RATE, _LONGEST_GRADIENT = 256, 6e-3, 3.0
_WARM_UP = 40  # steps over which the rate rises from zero
_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's β₁ and β₂
_AVERAGING, _FIRST_AVERAGED = 0.98, 10  # the decay of the weights' running mean, which is shorter at first
_LOOKS, _PATIENCE = 16, 5  # at the validation rows: in all, and in a row without a gain
_STEPS_A_LOOK, _STEPS_A_TICK = 25, 16  # the fewest between two looks, and those between two calls of `tick`


class Examples(NamedTuple):
    inputs: Floats  # (rows, inputs), float32
    targets: Floats  # (rows, size), float32
    weights: Floats  # (rows,)

    def loss(self, network: Network) -> float:
        return -float(np.average(network(self.inputs.T).log_density(self.targets.T), weights=self.weights))


def train(
    network: Network,
    examples: Examples,
    validation: Examples,
    steps: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
    batch: int = _BATCH,
) -> None:
    """`tick` is called every few steps, and may raise to cancel."""
    weights, gradient = network.weights, network.gradient
    mean, square, averaged = np.zeros_like(weights), np.zeros_like(weights), weights.copy()
    best, least, fruitless = weights.copy(), validation.loss(network), 0
    cumulative = np.cumsum(examples.weights) / examples.weights.sum()
    for look in np.array_split(np.arange(1, steps + 1), min(_LOOKS, steps // _STEPS_A_LOOK)):
        levels = (np.arange(look.size * batch) + rng.random()) / (look.size * batch)
        batches = rng.permutation(np.searchsorted(cumulative[:-1], levels)).reshape(-1, batch)
        for step, rows in zip(look.tolist(), batches, strict=True):
            if step % _STEPS_A_TICK == 0:
                tick()
            network.loss(examples.inputs[rows].T, examples.targets[rows].T.copy())
            if not np.isfinite(norm := float(np.sqrt(gradient @ gradient))):
                continue
            gradient *= min(1, _LONGEST_GRADIENT / (norm + 1e-12))
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _MEMORY) * (gradient * gradient + 1e-16 - square)
            rate = _RATE * min(1, step / _WARM_UP) * (1 - step / (steps + 1)) * (1 - _MEMORY**step) ** 0.5
            weights -= rate * mean / np.sqrt(square)
            averaged += max(1 - _AVERAGING, _FIRST_AVERAGED / (step + _FIRST_AVERAGED)) * (weights - averaged)
        current, weights[:] = weights.copy(), averaged
        if (loss := validation.loss(network)) < least:
            best, least, fruitless = averaged.copy(), loss, 0
        elif (fruitless := fruitless + 1) == _PATIENCE:
            break
        weights[:] = current
    weights[:] = best


@dataclass(frozen=True)
class Training:
    """One network's whole training. It has a seed of its own, so any process gives the same weights."""

    network: Network
    examples: Examples
    validation: Examples
    steps: int
    seed: int

    def __call__(self, tick: Callable[[], None]) -> Floats:
        with np.errstate(all="ignore"):
            train(
                self.network,
                self.examples,
                self.validation,
                self.steps,
                np.random.default_rng(self.seed),
                tick,
            )
        return self.network.weights


# A fitted law of whitened residuals given inputs: one normal law, or a network's mixture.


_ROWS_AT_ONCE = 2048


class Conditional(NamedTuple):
    size: int
    network: Network | None = None  # without one, the residuals are standard normal

    def log_density(self, inputs: Floats, residuals: Floats) -> Floats:
        """Row by row."""
        cuts = range(0, len(inputs), _ROWS_AT_ONCE)
        parts = (slice(first, first + _ROWS_AT_ONCE) for first in cuts)
        return np.concatenate(
            [
                self._components(inputs[part]).log_density(residuals[part].T.astype(np.float32))
                for part in parts
            ]
        ).astype(float)

    def table(self, inputs: Floats, centres: Floats, y: Floats) -> Floats:
        """(inputs, rows of y): of every y less each input's centre, given that input."""
        components = self._components(inputs)
        return components._replace(means=components.means + centres.T).table(y.T)

    def _components(self, inputs: Floats) -> Components:
        if self.network:
            return self.network(inputs.T)
        return Components.of(np.zeros((Components.outputs(self.size), len(inputs)), np.float32), self.size)


# The same network as a classifier: its outputs are the log odds of some classes.


class Classes(NamedTuple):
    """It has the methods of `Components` that training needs. A target y is an indicator for each class."""

    logits: Floats  # (classes, batch)

    @staticmethod
    def outputs(size: int) -> int:
        return size

    @classmethod
    def of(cls, outputs: Floats, size: int) -> "Classes":
        return cls(outputs)

    @property
    def chances(self) -> Floats:
        return log_sum_and_shares(self.logits)[1]

    def log_density(self, y: Floats) -> Floats:
        return np.sum(y * self.logits, axis=0) - log_sum(self.logits)

    def loss(self, y: Floats, gradient: "Classes") -> float:
        gradient.logits[...] = (self.chances - y) / y.shape[1]
        return -float(self.log_density(y).mean())


class Classifier(Network):
    law = Classes
