"""PPO on groups of lanes that share their noise. SB3's archives name `GroupBuffer`, so it must stay in this module."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples

_SAMPLED = ("observations", "actions", "values", "log_probs", "advantages", "returns")


class GroupBuffer(RolloutBuffer):
    """A rollout in which each run of `group` lanes begins one and the same episode.

    A lane's advantage is taken less the mean of the others' at the same step. That mean does not depend on the lane's
    own action, so it adds no bias, and it holds the market's luck. A lane that outlasts all others has an advantage
    of 0 from then on. Only each lane's first episode is learnt from, as later ones are out of step with their group.
    """

    def __init__(self, *arguments: Any, group: int, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.group = group

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        first = self.episode_starts.cumsum(axis=0) == 1
        running = first.reshape(self.buffer_size, -1, self.group)
        own = self.advantages.reshape(running.shape) * running
        others = running.sum(axis=2, keepdims=True, dtype=np.float32) - running
        relative = own - (own.sum(axis=2, keepdims=True) - own) / np.maximum(others, 1)
        self.advantages = (relative * (others > 0)).reshape(first.shape)
        for name in _SAMPLED:
            setattr(self, name, getattr(self, name)[first])

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Batches of nearly equal size, since a small last one would make a very noisy step."""
        count = len(self.advantages)
        order = np.random.permutation(count)  # noqa: NPY002, as this is the generator that SB3 seeds
        for rows in np.array_split(order, -(-count // (batch_size or count))):
            yield self._get_samples(rows)
