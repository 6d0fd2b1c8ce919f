"""A stack of past observations and actions, as the input of a network."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

Array = np.ndarray

MAX_HISTORY = 256


def grid(points: int) -> Array:
    """Continuous actions spread evenly over ±1, with a row for each."""
    return np.linspace(-1, 1, points, dtype=np.float32)[:, None]


@dataclass(frozen=True)
class History:
    """The input is [observation, past], and the past is [observation, action] of `length` steps, the latest first.

    It is zero before an episode's start. An action is within ±1: one of `choices` is spread evenly over that range.
    """

    length: int
    observations: int
    actions: int
    choices: int = 0

    @classmethod
    def of(cls, length: int, observation_space: spaces.Box, action_space: spaces.Space) -> "History":
        if isinstance(action_space, spaces.Discrete):
            return cls(length, observation_space.shape[0], 1, int(action_space.n))
        return cls(length, observation_space.shape[0], spaces.flatdim(action_space))

    @property
    def size(self) -> int:
        return self.length * (self.observations + self.actions)

    def empty(self, lanes: int) -> Array:
        return np.zeros((lanes, self.size), np.float32)

    def inputs(self, observations: Array, past: Array) -> Array:
        return np.concatenate([observations, past], axis=1) if self.length else observations

    def after(self, past: Array, observations: Array, actions: Array) -> Array:
        """The past of the next step."""
        if not self.length:
            return past
        actions = actions[:, None] * (2 / (self.choices - 1)) - 1 if self.choices else actions.clip(-1, 1)
        kept = past[:, : self.size - self.observations - self.actions]
        return np.concatenate([observations, actions, kept], axis=1, dtype=np.float32)
