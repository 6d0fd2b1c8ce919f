"""A small SiLU network and its gradient, in NumPy: at this size, torch's overhead is most of its time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ofi_agents.network import Experts, Network
from ofi_gym.engine.compiling.jit import inline, kernel

Array = np.ndarray
f32 = np.float32

_CHUNK = 512  # samples at a time, so that their activations stay in the cache


@inline
def _sigmoid(z: f32) -> f32:
    """By exp(u)^32 with a short series for exp(u), which vectorises. Its error is below 1e-6."""
    u = min(max(z, f32(-24)), f32(24)) * f32(-1 / 32)
    power = f32(1) + u * (f32(1) + u * (f32(1 / 2) + u * (f32(1 / 6) + u * (f32(1 / 24) + u * f32(1 / 120)))))
    for _ in range(5):
        power *= power
    return f32(1) / (f32(1) + power)


@kernel
def _activate(sums: Array, biases: Array, values: Array) -> None:
    for unit in range(sums.shape[0]):
        bias = biases[unit]
        for sample in range(sums.shape[1]):
            z = sums[unit, sample] + bias
            values[unit, sample] = z * _sigmoid(z)


@kernel
def _through_activation(sums: Array, biases: Array, slopes: Array) -> None:
    for unit in range(sums.shape[0]):
        bias = biases[unit]
        for sample in range(sums.shape[1]):
            z = sums[unit, sample] + bias
            gate = _sigmoid(z)
            slopes[unit, sample] *= gate * (f32(1) + z * (f32(1) - gate))


class Dense:
    """Each of `layers` has a row for each input, and a last row of biases. The first outputs are zero."""

    def __init__(self, sizes: Sequence[int], gain: float, generator: np.random.Generator) -> None:
        self.layers = [
            (generator.uniform(-1, 1, (m + 1, n)) * gain / np.sqrt(m)).astype(f32) for m, n in pairwise(sizes)
        ]
        self.layers[-1][:] = 0

    def __call__(self, inputs: Array) -> Array:
        """Samples are rows here. Inside they are columns, which gives the kernels long loops."""
        return self._hidden(inputs)[0][-1].T @ self.layers[-1][:-1] + self.layers[-1][-1]

    def _hidden(self, inputs: Array) -> tuple[list[Array], list[Array]]:
        values, sums = [inputs.T], []
        for layer in self.layers[:-1]:
            sums.append(layer[:-1].T @ values[-1])
            values.append(np.empty_like(sums[-1]))
            _activate(sums[-1], layer[-1], values[-1])
        return values, sums

    def gradient(self, inputs: Array, weights: Array) -> list[Array]:
        """The gradient of the sum of weights × outputs, for each layer."""
        gradients = [np.zeros_like(layer) for layer in self.layers]
        ones = np.ones(_CHUNK, f32)
        for first in range(0, len(inputs), _CHUNK):
            values, sums = self._hidden(inputs[first : first + _CHUNK])
            slopes = weights[first : first + _CHUNK].T
            for k in reversed(range(len(self.layers))):
                gradients[k][:-1] += values[k] @ slopes.T
                gradients[k][-1] += slopes @ ones[: slopes.shape[1]]
                if k:
                    slopes = np.dot(self.layers[k][:-1], slopes)
                    _through_activation(sums[k - 1], self.layers[k - 1][-1], slopes)
        return gradients

    def plain_weights(self, history_length: int) -> Network:
        weights, biases = [layer[:-1].copy() for layer in self.layers], [layer[-1].copy() for layer in self.layers]
        return Network(weights, biases, ["silu"] * (len(weights) - 1) + ["none"], history_length=history_length)


class Mixture:
    """A sum of linear policies, each weighted by an output of a `Dense`. The last of `layers` holds them side by side.

    With many inputs and actions, it takes far fewer weights than a plain network to let a gain vary, as with time.
    """

    def __init__(self, sizes: Sequence[int], experts: int, gain: float, generator: np.random.Generator) -> None:
        self._gates = Dense([*sizes[:-1], experts], gain, generator)
        self._gates.layers[-1][-1] = generator.choice([-1, 1], experts) * np.geomspace(1, 0.3, experts)
        self._shape = (-1, experts, sizes[-1])
        self.layers = [*self._gates.layers, np.zeros((sizes[0] + 1, experts * sizes[-1]), f32)]

    def __call__(self, inputs: Array) -> Array:
        return np.einsum("sk,ska->sa", self._gates(inputs), self._proposals(inputs))

    def _proposals(self, inputs: Array) -> Array:
        return (inputs @ self.layers[-1][:-1] + self.layers[-1][-1]).reshape(self._shape)

    def gradient(self, inputs: Array, weights: Array) -> list[Array]:
        gradient, to_gates = np.zeros_like(self.layers[-1]), []
        for first in range(0, len(inputs), _CHUNK):
            chunk, slopes = inputs[first : first + _CHUNK], weights[first : first + _CHUNK]
            to_gates.append(np.einsum("sa,ska->sk", slopes, self._proposals(chunk)))
            to_experts = (self._gates(chunk)[:, :, None] * slopes[:, None]).reshape(len(chunk), -1)
            gradient[:-1] += chunk.T @ to_experts
            gradient[-1] += to_experts.sum(axis=0)
        return [*self._gates.gradient(inputs, np.concatenate(to_gates)), gradient]

    def plain_weights(self, history_length: int) -> Network:
        experts = Experts(self.layers[-1][:-1].copy(), self.layers[-1][-1].copy())
        return replace(self._gates.plain_weights(history_length), experts=experts)
