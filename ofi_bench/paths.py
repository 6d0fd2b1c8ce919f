"""Whole episodes of a policy, for plots."""

from typing import Any, NamedTuple

import numpy as np

import ofi_gym

Array = np.ndarray


class Path(NamedTuple):
    """An episode at the start of each step, and at its end. Y's last entry repeats the one before."""

    time: Array
    x: Array
    y: Array
    rate: Array
    cost: float


def sample_paths(policy: Any, env: Any, episodes: int, seed: int = 0) -> list[Path]:
    """The first episodes of `evaluate`, step by step."""
    steps: list[ofi_gym.Decisions] = []
    result = ofi_gym.evaluate(policy, env, episodes, seed, on_step=steps.append)
    episode, step, x, y, rate = (np.concatenate(column) for column in zip(*steps, strict=True))
    dt = ofi_gym.codec_of(env).problem.dt
    paths = []
    for k, rows in enumerate(np.split(np.argsort(episode, kind="stable"), np.cumsum(np.bincount(episode))[:-1])):
        time = np.append(step[rows] * dt, result.horizons[k])
        rates = rate[rows]
        rates[-1] = x[rows[-1]] / max(time[-1] - time[-2], 1e-300)  # a deadline overrides the last request
        imbalance, rates = np.append(y[rows], y[rows[-1]]), np.append(rates, rates[-1])
        paths.append(Path(time, np.append(x[rows], 0.0), imbalance, rates, float(result.costs[k])))
    return paths
