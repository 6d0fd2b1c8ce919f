"""The simulator of a compiled problem."""

import collections
import functools
import itertools
import numbers
from typing import Any

import numpy as np

from ofi_gym.engine.compiling import records
from ofi_gym.engine.compiling.intrinsics import BLOCK, CACHE_LINE
from ofi_gym.engine.problem.codec import Codec
from ofi_gym.engine.simulating import kernels, loops, reuse, threads
from ofi_gym.engine.simulating.base import Outcome, Simulator
from ofi_gym.engine.simulating.bookkeeping import COSTS
from ofi_gym.engine.simulating.loops import WIDTH

Array = np.ndarray

_NO_TICKETS, _NOTHING_WRITTEN = np.zeros(0, np.int64), np.zeros((0, 0), np.int16)
_named = functools.cache(functools.partial(collections.namedtuple, "Parameters"))


def _aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    memory = np.zeros(np.prod(shape) + 8)
    return memory[-memory.ctypes.data % CACHE_LINE // 8 :][: np.prod(shape)].reshape(shape)


class BlockSimulator(Simulator):
    def __init__(self, codec: Codec, lanes: int, autoreset: int, stride: int, forced: bool) -> None:
        super().__init__(codec, lanes, autoreset, stride, forced)
        idle = {name: records.fixed(value) for name, value in self.problem.idle_fields.items()}
        self._blank = records.blank(self.problem.state_type)._replace(**idle)
        self._kept = tuple(not isinstance(leaf, str) for leaf in records.leaves(self._blank))
        self._first_field, self._actions = COSTS + int(self.rules.parts), len(codec.rate_bounds)
        self._threads, self._needs_python = threads.thread_count(self.lanes), self.problem.needs_python
        self._blocks = _aligned_zeros(-(-self.lanes // BLOCK), self._first_field + sum(self._kept), WIDTH)
        rows = loops.RATES + self._actions + int(self.rules.shocks)
        self._works = _aligned_zeros(self._threads, rows, WIDTH)
        self._pools = []
        if self.lanes >= reuse.MANY_LANES:
            observations, rewards, flags, summary, final = self.new_arrays()
            arrays = (observations, rewards, flags, *[final] * self.rules.same_step)
            self._pools = [reuse.Pool(each.shape, each.dtype) for each in arrays]
            self._summaries = reuse.Pool(summary.shape, notes=(len(self._blocks), 1 + BLOCK))
        self._bind()

    def _bind(self) -> None:
        problem, codec, kind = self.problem, self.codec, type(self.problem)
        constants = problem.constants(codec)
        if constants is problem:
            numeric = {name: v for name, v in problem.parameters.items() if isinstance(v, numbers.Real)}
            constants = _named(tuple(numeric))(**numeric)
        self._plan = np.concatenate(
            [records.packed(self.rules), codec.rate_bounds.ravel(), codec.scaling.ravel(), records.packed(constants)]
        )
        self._address = loops.compile_passes(
            (kind.start, kind.step, kind.observe, kind.to_rate),
            records.shape_of(constants, quick=False),
            records.shape_of(constants, quick=True),
            records.shape_of(self._blank),
            records.shape_of((0.0,) * self._actions if codec.is_vector else 0.0),
            (self._kept, self._actions, int(self.rules.shocks), int(self.rules.parts), len(codec.names)),
        ).address
        self._fixed = (self._address, self._plan, self._blocks, self._works)
        self._alone = (self._address, self._plan, self._blocks[0], self._works[0])

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._bind()  # the address is that of one process

    @property
    def state(self) -> Any:
        rows, leaves = map(self.row, itertools.count(self._first_field)), records.leaves(self._blank)
        values = (np.full(self.lanes, float(leaf)) if isinstance(leaf, str) else next(rows) for leaf in leaves)
        return records.rebuilt(self._blank, values)

    @state.setter
    def state(self, state: Any) -> None:
        for index, values in enumerate(itertools.compress(records.leaves(state), self._kept), self._first_field):
            self.set_row(index, values)

    def row(self, index: int) -> Array:
        return self._blocks[:, index, : min(BLOCK, self.lanes)].flatten()[: self.lanes]

    def set_row(self, index: int, values: Any) -> None:
        padded = np.zeros(len(self._blocks) * BLOCK)
        padded[: self.lanes] = values
        self._blocks[:, index, :BLOCK] = padded.reshape(-1, BLOCK)

    def start(self, chosen: Array) -> Array:
        out = np.empty(self._shape, self.codec.dtype)
        kernels.start_lanes(*self._fixed, self._actions, chosen, out)
        return out

    def requested_rates(self, actions: Array) -> Array:
        if kernels.has_nan(actions):
            raise self.codec.bad_action()
        rates = np.empty(actions.shape)
        kernels.decode_lanes(self._address, self._plan, self._blocks, self._works, self._shape[1], actions, rates)
        return rates if self.codec.is_vector else rates[:, 0]

    def _prepare(self, actions: Array) -> None:
        self.state = self.problem.prepare(self.state, self.requested_rates(actions))

    def step_alone(self, actions: Array) -> tuple[Array, float]:
        if self._needs_python:
            self._prepare(actions)
        out = np.empty(self._shape, self._dtype)
        reward = kernels.step_alone(*self._alone, actions, out, self.flags, self.summary)
        if reward != reward:
            self.requested_rates(actions)  # it names a NaN action
        return out[0], reward

    def step(self, actions: Array) -> Outcome:
        if self._needs_python:
            self._prepare(actions)
        if self._pools:
            observations, rewards, flags, *finals = [pool.take()[0] for pool in self._pools]
            (summary, written), final = self._summaries.take(), finals[0] if finals else observations
        else:
            (observations, rewards, flags, summary, final), written = self.new_arrays(), _NOTHING_WRITTEN
        arguments = (*self._fixed, actions, observations, rewards, flags, summary, final, written)
        if self._threads == 1:
            endings = kernels.step_lanes(*arguments, _NO_TICKETS, _NO_TICKETS, 0)
        else:
            endings = threads.step_together(arguments, self.lanes, self._threads)
        if endings < 0:
            raise self.codec.bad_action()
        return tuple.__new__(Outcome, (observations, rewards, flags, summary.T, final, endings))
