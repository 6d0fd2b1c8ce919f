"""What a trainer reports while it works: the learning curve, the progress bar and checkpoints."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from ofi_agents import runs
from ofi_agents.network import Network
from ofi_gym import files

_CURVE_POINTS = 100


class Trained(NamedTuple):
    network: Network
    reward_scale: float


class Progress:
    """The curve holds (steps, mean cost of the training episodes since the point before)."""

    def __init__(self, folder: Path, total: int, checkpoint_seconds: float, show: Callable[[int, float], None]) -> None:
        self.folder, self.total = folder, total
        self.checkpoint = folder / runs.CHECKPOINT
        self.logs = folder / "tensorboard"
        self.curve: list[list[float]] = []
        self.steps = self._reported = 0
        self._interval, self._show = checkpoint_seconds, show
        self._writer: SummaryWriter | None = None
        self._saved_at = self._started_at = time.monotonic()
        self._cost, self._episodes = 0.0, 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started_at

    def snapshot(self) -> dict[str, Any]:
        return {"curve": self.curve, "steps": self.steps, "seconds": self.seconds}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.curve, self.steps = snapshot["curve"], snapshot["steps"]
        self._started_at -= snapshot["seconds"]

    def training_seed(self, seed: int) -> int:
        """The environments' seed: far from the small ones that evaluations use, and new after a resume."""
        return 2**62 + int(np.random.SeedSequence([seed, self.steps]).generate_state(1, np.uint64)[0] >> 3)

    def add_episodes(self, total_cost: float, count: int) -> None:
        self._cost += total_cost
        self._episodes += count

    def reach(self, steps: int, save: Callable[[Path], None]) -> None:
        """Call this between updates. `save` writes a checkpoint, when one is due."""
        self.steps = steps
        if steps - self._reported >= self.total / _CURVE_POINTS or steps >= self.total:
            self._reported = steps
            if self._episodes:
                self._add_point()
            self._show(steps, self.curve[-1][1] if self.curve else math.nan)
        if time.monotonic() - self._saved_at >= self._interval and steps < self.total:
            with files.atomic_path(self.checkpoint) as scratch:
                save(scratch)
            self._saved_at = time.monotonic()

    def _add_point(self) -> None:
        cost = self._cost / self._episodes
        self.curve.append([self.steps, float(f"{cost:.7g}")])
        self._cost, self._episodes = 0.0, 0
        self._writer = self._writer or SummaryWriter(str(self.logs))
        self._writer.add_scalar("rollout/episode_cost", cost, self.steps)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
