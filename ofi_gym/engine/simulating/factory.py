"""The simulator that suits a problem: compiled if it has a `state_type`, and otherwise on arrays."""

from ofi_gym.engine.problem.codec import Codec
from ofi_gym.engine.simulating.arrays import ArraySimulator
from ofi_gym.engine.simulating.base import Simulator
from ofi_gym.engine.simulating.bookkeeping import NO_RESET
from ofi_gym.engine.simulating.compiled import CompiledSimulator


def make_simulator(
    codec: Codec, lanes: int, autoreset: int = NO_RESET, stride: int = 1, forced: bool = False
) -> Simulator:
    kind = ArraySimulator if codec.problem.state_type is None else CompiledSimulator
    return kind(codec, lanes, autoreset, stride, forced)
