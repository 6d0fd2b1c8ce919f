"""The state of a batch of episodes. Single and vector environments and `evaluate` all drive this."""

import math
import secrets
from typing import Any, NamedTuple

import numpy as np

from ofi_gym import checks, threads
from ofi_gym.codec import INVENTORY_HEADROOM, Codec
from ofi_gym.kernel import batch, expectation, lane
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.primitives import CACHE_LINE
from ofi_gym.model import Model
from ofi_gym.problem import X0_LIMITS, Y0_LIMITS

Array = np.ndarray

MAX_LANES = 2**24
MAX_SEED = 2**64 - 1
_NO_TICKETS = np.zeros(0, np.int64)


class Outcome(NamedTuple):
    """A step's fresh arrays.

    The rows of `flags` are terminated, truncated, and either. `summary` and `final_observations` mean
    something only where the last is set.
    """

    observations: Array
    rewards: Array
    flags: Array
    summary: Array
    final_observations: Array
    endings: int


def _aligned_zeros(rows: int, width: int, dtype: type) -> Array:
    """Eight-byte zeros that start on a cache line, so that no vector load straddles two."""
    block: Array = np.zeros(rows * width + 8, dtype)
    first = -block.ctypes.data % CACHE_LINE // 8
    return block[first : first + rows * width].reshape(rows, width)


class Simulator:
    """Lanes that each run one episode after another.

    A lane has a seed and an episode number, which fix its randomness. Each start adds `stride` to the number.
    """

    def __init__(
        self, codec: Codec, lanes: int, autoreset: int = at.NO_RESET, stride: int = 1, force_sale: bool = False
    ) -> None:
        self.codec, self.problem = codec, codec.problem
        self.lanes = checks.integer("num_envs", lanes, 1, MAX_LANES)
        self.flow, flow_starts = self._flow()
        self.model = Model(
            codec, autoreset=autoreset, episode_stride=stride, force_sale=force_sale, flow_starts=flow_starts
        )
        # Rows a power of two apart would compete for the same cache sets.
        width = 1 if self.lanes == 1 else 8 * (self.lanes // 8 + 5)
        self.state = _aligned_zeros(at.STATE_ROWS, width, np.float64)
        self.state[at.GIVEN_IMPACT : at.GIVEN_RISK + 1] = math.nan
        self.ids = _aligned_zeros(3, width, np.uint64)
        self.seeded = False
        self._stride, self._keeps_final = stride, autoreset == at.SAME_STEP
        self._has_functions = self.problem.has_functions
        self._threads = threads.thread_count(self.lanes)
        self._shape = (self.lanes, len(codec.columns))

    def _flow(self) -> tuple[Array, int]:
        """A replay's start points followed by its values, and the count of the former."""
        replay, scales = self.problem.replay, self.codec.scales
        if replay is None:
            return np.zeros(0), 0
        forced_steps = math.ceil(checks.span(self.problem.x0)[1] / (scales.max_rate * self.problem.dt))
        starts = replay.starts(scales.steps + forced_steps)
        return np.concatenate([starts, replay.flow.values]), len(starts)

    def row(self, index: int) -> Array:
        return self.state[index, : self.lanes]

    def repeat_episodes(self) -> None:
        """Make the next start of each lane the episode that it is in."""
        self.ids[at.EPISODE] -= np.uint64(self._stride)

    def seed(self, seeds: Any, episodes: Any = 0, where: Any = slice(None)) -> None:
        """Make the next start of these lanes the given episode of the given seed."""
        self.ids[at.SEED, : self.lanes][where] = seeds
        before = np.asarray(episodes, np.int64) - self._stride
        self.ids[at.EPISODE, : self.lanes][where] = before.astype(np.uint64)

    def seed_lanes(self, seed: Any, mask: Array | None = None) -> None:
        """Gymnasium's convention: lane i gets seed + i, or its entry of a list, and None changes nothing."""
        if not self.seeded:
            self.seed(np.uint64(secrets.randbits(63)) + np.arange(self.lanes, dtype=np.uint64))
            self.seeded = True
        chosen = np.ones(self.lanes, bool) if mask is None else mask.copy()
        if isinstance(seed, list | tuple | np.ndarray):
            if len(seed) != self.lanes:
                raise ValueError(f"A list of seeds must have {self.lanes} entries, not {len(seed)}.")
            chosen &= [each is not None for each in seed]
            seeds = np.array([checks.integer("seed", each or 0, 0, MAX_SEED) for each in seed], np.uint64)
        elif seed is not None:
            seeds = np.uint64(checks.integer("seed", seed, 0, MAX_SEED)) + np.arange(self.lanes, dtype=np.uint64)
        else:
            return
        self.seed(seeds[chosen], where=chosen)

    def starts(self, options: dict[str, Any] | None, mask: Array | None = None) -> Array:
        """Check the options of a reset, and put them in the form that `reset` takes."""
        options = options or {}
        largest = checks.span(self.problem.x0)[1]
        limits = {"x0": (X0_LIMITS[0], INVENTORY_HEADROOM * largest), "y0": Y0_LIMITS}
        if self.problem.replay is not None:
            # The flow gives y0, and a larger order could outlast the day.
            limits = {"x0": (X0_LIMITS[0], largest)}
        checks.known_keys("reset option", options, limits)
        starts = np.full((3, self.lanes), math.nan)
        starts[0] = True if mask is None else mask
        for row, name in enumerate(limits, 1):
            value: Any = options.get(name)
            if np.shape(value) == (self.lanes,):
                starts[row] = [checks.number(name, each, *limits[name]) for each in options[name]]
            elif value is not None:
                starts[row] = checks.number(name, value, *limits[name])
        return starts

    def reset(self, starts: Array | None = None) -> Array:
        observations = np.empty(self._shape, self.codec.dtype)
        starts = self.starts(None) if starts is None else starts
        lane.reset_lanes(self.model.rules, self.state, self.ids, self.flow, starts, observations)
        return observations

    def requested_rates(self, actions: Array) -> Array:
        rates = np.empty(self.lanes)
        expectation.requested_rates(self.model.rules, self.state, actions, rates)
        return rates

    def evaluate_functions(self, actions: Array) -> None:
        """Put the values of the problem's own functions for the coming step where the kernel finds them."""
        if np.isnan(actions).any():
            raise self.codec.bad_action()
        # A lane that has ended takes no step, but its functions must still get a sensible argument.
        x = np.where(self.row(at.X) > 0, self.row(at.X), checks.span(self.problem.x0)[0])
        steps = np.where(self.row(at.X) > 0, self.row(at.STEP), 0.0)
        given = self.model.given(x, steps, self.requested_rates(actions))
        self.state[at.GIVEN_IMPACT : at.GIVEN_RISK + 1, : self.lanes] = given

    def step(self, actions: Array) -> Outcome:
        """Step every lane, on actions from `Codec.checked_actions`."""
        if self._has_functions:
            self.evaluate_functions(actions)
        lanes, dtype = self.lanes, self.codec.dtype
        observations = np.empty(self._shape, dtype)
        final = np.empty(self._shape, dtype) if self._keeps_final else observations
        rewards, flags, summary = np.empty(lanes), np.empty((3, lanes), bool), np.empty((5, lanes))
        arguments = (
            self.model.rules,
            self.state,
            self.ids,
            self.flow,
            actions,
            observations,
            rewards,
            flags,
            summary,
            final,
        )
        if self._threads == 1:
            endings = batch.step_lanes(*arguments, _NO_TICKETS, 0)
        else:
            endings = -1 if batch.has_nan(actions) else threads.step_together(arguments, lanes, self._threads)
        if endings < 0:
            raise self.codec.bad_action()
        return Outcome(observations, rewards, flags, summary, final, endings)
