"""How the outputs of `paired`'s network become the actions of a pair, and how the pair's costs reach the outputs."""

from dataclasses import dataclass, replace

import numpy as np

from ofi_agents.history import History, grid
from ofi_agents.network import Network

Array = np.ndarray

# The switch is tried both ways as if its logit were this multiple of its output.
_SHARPNESS = 10.0
# The logit settles at what switching saves, in units of this share of an episode's cost.
_TEMPERATURE = 0.0075
_LOGIT_AT_A_TIE = 0.15
# The switch is tried seldom, so the layers that it shares with the action must heed each trial more.
_SWITCH_WEIGHT = 4


@dataclass(frozen=True)
class Head:
    """The outputs are the action. `signs` has a row for each pair, of zeros where it is not shifted."""

    history: History
    pull: float

    @property
    def size(self) -> int:
        return self.history.actions

    def act(self, outputs: Array, signs: Array, sd: float, generator: np.random.Generator) -> tuple[Array, Array]:
        """The action of each lane, and the direction in which each output of the even lanes was tried."""
        shifts = np.array([[sd], [-sd]], np.float32) * signs[:, None]
        return (outputs.reshape(shifts.shape) + shifts).reshape(outputs.shape), signs

    def slopes(self, differences: Array, signs: Array, outputs: Array, episode_cost: float) -> Array:
        """The slope of the cost in each output. `episode_cost` is in the unit of the pairs' `differences`."""
        # Beyond the edge of the box there is no slope, so a weak pull keeps the network from being stranded there.
        return differences[:, None] * signs + self.pull * (outputs - outputs.clip(-1, 1))

    def finish(self, network: Network) -> Network:
        """Plain weights that act as an unshifted lane does."""
        return network


class Squashed(Head):
    def act(self, outputs: Array, signs: Array, sd: float, generator: np.random.Generator) -> tuple[Array, Array]:
        return super().act(np.tanh(outputs), signs, sd, generator)

    def slopes(self, differences: Array, signs: Array, outputs: Array, episode_cost: float) -> Array:
        return differences[:, None] * signs * (1 - np.tanh(outputs) ** 2)

    def finish(self, network: Network) -> Network:
        return replace(network, squashed=True)


class Grid(Head):
    """The choices are spread evenly over ±1, and the action is the nearest."""

    @property
    def cell(self) -> float:
        return 2 / (self.history.choices - 1)

    @property
    def least_shift(self) -> float:
        """A shift of over half a cell always gives the two lanes different rates."""
        return 0.55 * self.cell

    def act(self, outputs: Array, signs: Array, sd: float, generator: np.random.Generator) -> tuple[Array, Array]:
        taken = super().act(outputs, signs, max(sd, self.least_shift), generator)[0]
        return np.rint((taken[:, 0].clip(-1, 1) + 1) / self.cell).astype(np.int64), signs

    def finish(self, network: Network) -> Network:
        return nearest_point(network, self.history.choices)


def nearest_point(network: Network, count: int) -> Network:
    """A network that picks the point of a grid nearest to this one's output a. There a·c − c²/2 is largest."""
    points = grid(count).T
    return replace(network.followed_by(points, -(points[0] ** 2) / 2), discrete=True)


class Switched(Head):
    """Where a last output is positive, the action jumps to the top of its box."""

    @property
    def size(self) -> int:
        return self.history.actions + 1

    def act(self, outputs: Array, signs: Array, sd: float, generator: np.random.Generator) -> tuple[Array, Array]:
        logits, shifted = _SHARPNESS * outputs[:, -1].reshape(-1, 2), signs[:, 0].nonzero()[0]
        # The action learns only where it is used. Else it would learn to do the switch's work, with a blunter edge.
        used = logits[:, :1] <= 0
        logits[shifted] = logits[shifted, :1] + generator.logistic(size=(len(shifted), 2))
        on = logits > 0
        tried = np.zeros((len(signs), 1), np.float32)
        tried[shifted, 0] = on[shifted, 0] * 1.0 - on[shifted, 1]
        taken, signs = super().act(outputs[:, :-1], signs * (used & ~(on[:, :1] | on[:, 1:])), sd, generator)
        taken[on.ravel()] = 1
        return taken, np.hstack([signs, tried])

    def slopes(self, differences: Array, signs: Array, outputs: Array, episode_cost: float) -> Array:
        # Without doubt the switch grows certain early, and is never tried again.
        doubt = _TEMPERATURE * episode_cost * (_SHARPNESS * outputs[:, -1] - _LOGIT_AT_A_TIE)
        switch = (differences + doubt * signs[:, -1]) * signs[:, -1]
        rest = super().slopes(differences, signs[:, :-1], outputs[:, :-1], episode_cost)
        return np.hstack([rest, _SWITCH_WEIGHT * switch[:, None]])

    def finish(self, network: Network) -> Network:
        """relu(a + 1) − 1 + relu(10⁶·switch), which the box then clips."""
        gains, count = np.ones(self.size, np.float32), self.history.actions
        gains[-1] = 1e6
        opened = network.followed_by(np.diag(gains), np.append(np.ones(count), 0), "relu")
        return opened.followed_by(np.vstack([np.eye(count), np.ones(count)]), -np.ones(count))
