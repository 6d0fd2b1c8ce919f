"""Whole episodes of a policy, for plots."""

from typing import Any, NamedTuple

import numpy as np

import ofi_gym
from ofi_gym.engine.envs.rendering import plotted

Array = np.ndarray


class _Path(NamedTuple):
    time: Array
    x: Array
    y: Array
    rate: Array
    cost: float


class Path(_Path):
    """An episode at the start of each step, and at its end, where the inventory x is gone and all else is repeated.

    `fields` holds the problem's plotted fields by their labels. With choices, `rate` is the number of the one made.
    """

    fields: dict[str, Array]


def sample_paths(policy: Any, env: Any, episodes: int, seed: int = 0) -> list[Path]:
    """The first episodes of `evaluate`, step by step."""
    steps: list[ofi_gym.Decisions] = []
    result, codec = ofi_gym.evaluate(policy, env, episodes, seed, on_step=steps.append), ofi_gym.codec_of(env)
    problem = codec.problem
    episode, step, x, y, rate = (np.concatenate(column) for column in zip(*steps, strict=True))
    labels = plotted(problem, steps[0].state)
    fields = {name: np.concatenate([getattr(each.state, name) for each in steps]) for name in labels}
    paths = []
    for k, rows in enumerate(np.split(np.argsort(episode, kind="stable"), np.cumsum(np.bincount(episode))[:-1])):
        time, rows = np.append(step[rows] * problem.step_length, result.horizons[k]), np.append(rows, rows[-1])
        path = Path(time, x[rows], y[rows], rate[rows], float(result.costs[k]))
        path.fields = {labels[name]: path.x if name == "x" else values[rows] for name, values in fields.items()}
        if "x" in labels and x.shape == rate.shape and problem.plotted:
            if not codec.choices:  # a deadline overrides the last request
                path.rate[-2:] = path.x[-1] / max(time[-1] - time[-2], 1e-300)
            path.x[-1] = 0.0
        paths.append(path)
    return paths
