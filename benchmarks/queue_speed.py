"""The speed targets of `OFIQueue-v0`, and the time that its `dp` takes.

Usage: python benchmarks/queue_speed.py [stepping_speed] [solving]. The exit status is 1 if a target is missed.
"""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
from speed import Row, against_cartpole, report, seconds

import ofi_baselines

QUEUE = "OFIQueue-v0"


def stepping_speed() -> Iterator[Row]:
    """Random actions are the hard case: they end an episode every ten steps or so."""
    ratio, speed = against_cartpole(QUEUE, 1000)
    yield Row("queue, 1,024 envs / CartPole", ratio, ">=", 1.5, f"{speed:.0f}M steps/s")


def solving() -> Iterator[Row]:
    # At depth 20, the default `cancel` would make the probabilities sum above 1.
    for work, keywords, target in (("defaults", {}, 1), ("depth 20", {"depth": 20, "x0": 10, "cancel": 0.008}, 60)):
        taken = seconds(partial(ofi_baselines.make, "dp", gym.make(QUEUE, **keywords)))
        yield Row(f"dp of the queue, {work}, seconds", taken, "<=", target, "")


if __name__ == "__main__":
    report(stepping_speed, solving)
