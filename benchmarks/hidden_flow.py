"""The speed targets of `OFIHiddenFlow-v0`, and the time that `dp` takes under price risk.

Usage: python benchmarks/hidden_flow.py. The exit status is 1 if a target is missed.
"""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
from speed import ENV, Row, against_cartpole, report, side_by_side

import ofi_baselines

HIDDEN = "OFIHiddenFlow-v0"


def hidden_flow() -> Iterator[Row]:
    ratio, speed = against_cartpole(HIDDEN, 1000)
    yield Row("hidden flow, 1,024 envs / CartPole", ratio, ">=", 3, f"{speed:.0f}M steps/s")

    solves = (partial(ofi_baselines.Dp, gym.make(env_id)) for env_id in (HIDDEN, "OFIPriceRisk-v0", ENV))
    hidden, priced, plain = side_by_side(*solves, rounds=3)
    yield Row("dp, hidden flow / seen flow", hidden / plain, "<=", 3, f"{hidden:.2f} s")
    yield Row("dp, price risk / no deadline", priced / plain, "<=", 10, f"{priced:.1f} s")


if __name__ == "__main__":
    report(hidden_flow)
