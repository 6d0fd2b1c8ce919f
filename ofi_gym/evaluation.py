"""Run a policy for many episodes, on order flow that every policy shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ofi_gym import checks
from ofi_gym.codec import Codec
from ofi_gym.kernel import batch
from ofi_gym.kernel import layout as at
from ofi_gym.policies import Predict, as_predict, codec_of, fitted_to
from ofi_gym.simulator import MAX_LANES, MAX_SEED, Simulator

Array = np.ndarray

MAX_EPISODES = 100_000_000
# What `gym.make` adds by itself. They check calls, and change no observation, action or reward.
_INERT_WRAPPERS = (gym.wrappers.PassiveEnvChecker, gym.wrappers.OrderEnforcing)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Arrays with one entry per episode. An unfinished episode's figures include its forced sale."""

    horizons: Array
    costs: Array
    impact_costs: Array
    information_costs: Array
    risk_costs: Array
    unfinished: Array

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    @property
    def standard_error(self) -> float:
        return standard_error(self.costs)

    def __repr__(self) -> str:
        return (
            f"Evaluation(mean cost {self.mean:.4f} ± {self.standard_error:.4f}, {len(self.costs):,} episodes, "
            f"{self.unfinished.sum():,} unfinished)"
        )


def standard_error(samples: Array) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else math.nan


class Decisions(NamedTuple):
    """One step of a batch of episodes, in model units: the state before it, and the rate asked for."""

    episode: Array
    step: Array
    x: Array
    y: Array
    rate: Array


Observer = Callable[[Decisions], None]


def evaluate(
    policy: Any,
    env: Any,
    episodes: int = 100_000,
    seed: int = 0,
    *,
    batch_size: int = 8192,
    on_step: Observer | None = None,
) -> Evaluation:
    """The costs of a policy: anything with `predict`, or a function from observations to actions, in batches.

    The noise of episode k depends only on (seed, k, step), so results for one seed are paired. An episode
    that reaches the time limit is flagged, and charged for selling the rest at the top rate. A wrapped
    environment is stepped through its wrappers, one episode at a time. `on_step` sees every decision.
    """
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    batch_size = checks.integer("batch_size", batch_size, 1, MAX_LANES)
    codec = codec_of(env)
    predict = as_predict(fitted_to(policy, codec))
    wrapped = is_wrapped(env)
    summary, unfinished = np.empty((len(at.SUMMARY), episodes)), np.zeros(episodes, bool)
    if wrapped:
        _run_through_wrappers(predict, env, seed, summary, unfinished, on_step)
    else:
        if codec.problem.is_random:  # a policy that solves each market anew may ask for few at a time
            batch_size = min(batch_size, getattr(policy, "max_markets", batch_size))
        lanes = math.ceil(episodes / math.ceil(episodes / batch_size))
        _run_batched(predict, codec, lanes, seed, summary, unfinished, on_step)
    horizons, costs, impact, information, risk = summary
    return Evaluation(horizons, costs, impact, information, risk, unfinished)


def replay_starts(env: Any, episodes: int, seed: int) -> Array:
    """The index in the recorded flow at which each episode of `evaluate` starts."""
    lanes = min(episodes, 65_536)
    simulator = Simulator(codec_of(env), lanes, stride=lanes)
    simulator.seed(seed, np.arange(lanes))
    starts = []
    for _ in range(0, episodes, lanes):
        simulator.reset()
        starts.append(simulator.row(at.FLOW_START).astype(np.int64))
    return np.concatenate(starts)[:episodes]


def is_wrapped(env: Any) -> bool:
    """Whether a single environment has wrappers that matter. Batched ones that may have any are refused."""
    while type(env) in _INERT_WRAPPERS:
        env = env.env
    if isinstance(env, gym.Wrapper):
        return True
    if not isinstance(env, Codec) and "codec" not in vars(env):
        raise ValueError(
            f"evaluate cannot run episodes through {type(env).__name__}, and will not drop it. Pass a single "
            "environment from gym.make, with any wrappers on it, or put the transformation into the policy."
        )
    return False


def _report(on_step: Observer, simulator: Simulator, rates: Array, episodes: Array, wanted: int) -> None:
    keep = episodes < wanted
    columns = (episodes, simulator.row(at.STEP), simulator.row(at.X), simulator.row(at.Y), rates)
    on_step(Decisions(*(column[keep] for column in columns)))


def _run_batched(
    predict: Predict, codec: Codec, lanes: int, seed: int, summary: Array, unfinished: Array, on_step: Observer | None
) -> None:
    """Lane i runs episodes i, i + lanes, and so on. Surplus ones keep the batch's shape, and are dropped."""
    wanted = missing = len(unfinished)
    simulator = Simulator(codec, lanes, at.SAME_STEP, stride=lanes, force_sale=True)
    episodes = np.arange(lanes)
    simulator.seed(seed, episodes)
    observations, state, starting = simulator.reset(), None, np.ones(lanes, bool)
    while missing:
        actions, state = predict(observations, state, starting)
        actions = codec.checked_actions(actions, lanes)
        if on_step:
            if np.isnan(actions).any():
                raise codec.bad_action()
            _report(on_step, simulator, simulator.requested_rates(actions), episodes, wanted)
        outcome = simulator.step(actions)
        observations, starting = outcome.observations, outcome.flags[2]
        if outcome.endings:
            missing -= batch.file_endings(outcome.flags, outcome.summary, episodes, summary, unfinished)


def _run_through_wrappers(
    predict: Predict, env: gym.Env, seed: int, summary: Array, unfinished: Array, on_step: Observer | None
) -> None:
    """The cost is minus the return that comes out of the wrappers; the split is the model's own."""
    core: Any = env.unwrapped
    simulator, episode = core.simulator, 0

    def observer(actions: Array) -> None:
        if on_step:
            _report(on_step, simulator, simulator.requested_rates(actions), np.array([episode]), len(unfinished))

    core.on_action = observer if on_step else None
    try:
        for episode in range(len(unfinished)):
            observation, _ = env.reset(seed=seed if episode == 0 else None)
            state, steps, cost, ended = None, 0, 0.0, False
            while not ended:
                actions, state = predict(np.asarray(observation)[None], state, np.array([steps == 0]))
                action = np.reshape(actions, env.action_space.shape or ())[()]
                observation, reward, terminated, truncated, _ = env.step(action)
                steps, cost, ended = steps + 1, cost - float(reward), terminated or truncated
            summary[:, episode] = core.summary[:, 0]
            unfinished[episode] = simulator.row(at.X)[0] > 0
            if unfinished[episode]:
                so_far = simulator.state[at.IMPACT : at.RISK + 1, 0].sum()
                summary[:, episode] = _forced_sale(simulator, episode, on_step)
                cost += summary[1, episode] - so_far
            summary[1, episode] = cost
    finally:
        core.on_action = None


def _forced_sale(stalled: Simulator, episode: int, on_step: Observer | None) -> Array:
    """The summary of a lone episode, once its rest is sold at the top rate."""
    simulator = Simulator(stalled.codec, 1, force_sale=True)
    simulator.state[:], simulator.ids[:] = stalled.state, stalled.ids
    simulator.row(at.LAST_STEP)[:] = 0
    ignored = np.zeros(1, stalled.codec.dtype)
    while True:
        if on_step:
            _report(on_step, simulator, simulator.requested_rates(ignored), np.array([episode]), episode + 1)
        outcome = simulator.step(ignored)
        if outcome.endings:
            return outcome.summary[:, 0]
