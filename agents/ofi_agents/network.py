"""A trained policy as plain weights: it needs no torch to run, and no pickle to load."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofi_gym import files

Array = np.ndarray

FORMAT = 1
ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "none": lambda z: z,
    "relu": lambda z: np.maximum(z, 0),
    "tanh": np.tanh,
    "silu": lambda z: (half := 0.5 * z) + half * np.tanh(half),
    "elu": lambda z: np.maximum(z, 0) + np.expm1(np.minimum(z, 0)),
    "hardtanh": lambda z: np.clip(z, -2, 2),
}


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers. With several outputs the action is the largest's index; with one it is clipped to ±1."""

    weights: Sequence[Array]
    biases: Sequence[Array]
    activations: Sequence[str]

    def __call__(self, observations: Array) -> Array:
        values = np.asarray(observations, np.float32)
        if values.shape[-1:] != self.weights[0].shape[:1]:
            raise ValueError(
                f"This policy takes observations of {len(self.weights[0])} entries, but got shape {values.shape}."
            )
        for weight, bias, activation in zip(self.weights, self.biases, self.activations, strict=True):
            values = ACTIVATIONS[activation](values @ weight + bias)
        return values.argmax(axis=-1) if values.shape[-1] > 1 else np.clip(values, -1, 1)

    @classmethod
    def from_torch(cls, *modules: Any) -> "Network":
        """From linear layers and activations, however they are nested in `Sequential`s."""
        weights, biases, activations = [], [], []
        for layer in (leaf for module in modules for leaf in module.modules()):
            kind = type(layer).__name__.lower()
            if kind == "linear":
                weights.append(layer.weight.detach().cpu().numpy().T.copy())
                biases.append(layer.bias.detach().cpu().numpy().copy())
                activations.append("none")
            elif kind in ACTIVATIONS:
                if activations[-1] != "none":  # two in a row: an identity layer carries the second
                    weights.append(np.eye(len(biases[-1]), dtype=np.float32))
                    biases.append(np.zeros_like(biases[-1]))
                    activations.append("none")
                activations[-1] = kind
            elif kind != "sequential":
                raise ValueError(f"A layer of type {type(layer).__name__} cannot be stored as plain weights.")
        return cls(weights, biases, activations)

    def save(self, path: str | os.PathLike[str]) -> None:
        arrays: dict[str, Any] = {"format": FORMAT, "activations": np.array(self.activations)}
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        with files.atomic_path(path) as scratch:
            np.savez(scratch, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Network":
        with np.load(path, allow_pickle=False) as stored:
            activations = stored["activations"].tolist()
            layers = range(len(activations))
            return cls([stored[f"weight_{k}"] for k in layers], [stored[f"bias_{k}"] for k in layers], activations)
