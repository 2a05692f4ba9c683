"""The network itself: SiLU layers, a linear path from input to output, and the gradient by hand."""

from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.network.components import Components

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
